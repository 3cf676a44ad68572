"""The methods that the benchmark compares. Each maximises over the unit cube."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from optuna.samplers import BaseSampler, RandomSampler, TPESampler
from scipy.optimize import minimize, shgo
from scipy.stats import qmc

from mmbo_bench.ablation import VARIANTS
from mmbo_bench.local_search import LocalSearch
from mmbo_tune.arrays import Array, top
from mmbo_tune.samplers.joint_posterior import JointPosteriorSampler
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.samplers.peers import gp_sampler

Evaluate: TypeAlias = Callable[[Array], float]


def _ablated(name: str, seed: int, threshold: float | None) -> BaseSampler:
    return VARIANTS[name](seed=seed, threshold=threshold)


def _paper(seed: int, threshold: float | None) -> BaseSampler:
    assert threshold is not None
    return JointPosteriorSampler(
        threshold=threshold, epsilon=0.1, min_distance=0.02, n_startup_trials=None, seed=seed
    )


ABLATIONS = {name: partial(_ablated, name) for name in VARIANTS}

#: Optuna samplers, from a seed and the threshold if they are told it.
SAMPLERS: dict[str, Callable[[int, float | None], BaseSampler]] = {
    "multimodal": lambda seed, threshold: MultimodalSampler(seed=seed, threshold=threshold),
    "paper": _paper,
    "random": lambda seed, _: RandomSampler(seed=seed),
    "tpe": lambda seed, _: TPESampler(seed=seed),
    "gp": lambda seed, _: gp_sampler(seed),
    **ABLATIONS,
}


def _shgo(evaluate: Evaluate, dimensions: int, budget: int, seed: int) -> None:
    """SciPy's shgo on a Sobol sample of about a third of the budget, then on ever more."""
    size = 2 ** round(np.log2(budget / 3))
    while True:
        shgo(lambda x: -evaluate(x), [(0, 1)] * dimensions, n=size, sampling_method="sobol")
        size *= 2


def _cobyqa(evaluate: Evaluate, dimensions: int, budget: int, seed: int) -> None:
    """Sobol for a third of the budget, then COBYQA from the best samples that lie apart."""
    engine = qmc.Sobol(dimensions, rng=seed)
    visited: list[Array] = []
    options = {"initial_tr_radius": 0.1, "final_tr_radius": 0.01}
    while True:
        points = np.vstack([engine.random(1) for _ in range(budget // 3)])
        values = np.array([evaluate(x) for x in points])
        for start in points[top(values, len(points))]:
            if all(np.linalg.norm(start - x) > 0.15 * np.sqrt(dimensions) for x in visited):
                bounds = [(0, 1)] * dimensions
                result = minimize(
                    lambda x: -evaluate(x), start, method="COBYQA", bounds=bounds, options=options
                )
                visited += [start, result.x]


def _local(rule: str, evaluate: Evaluate, dimensions: int, budget: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    LocalSearch(rule, evaluate, dimensions, rng).run(rng.random((3, dimensions)))


#: Methods that call the function themselves, until it raises at the end of the budget.
OPTIMISERS: dict[str, Callable[[Evaluate, int, int, int], None]] = {
    "shgo": _shgo,
    "cobyqa": _cobyqa,
    "gibo": partial(_local, "gibo"),
    "mpd": partial(_local, "mpd"),
}

DEFAULT_METHODS = ("multimodal", "paper", "random", "tpe", "gp", "shgo", "cobyqa")

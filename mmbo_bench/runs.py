"""One run of one method on one problem, and its score."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.samplers import BaseSampler

from mmbo_bench.methods import OPTIMISERS, SAMPLERS, Evaluate
from mmbo_bench.problems import Problem
from mmbo_bench.scoring import found_at, judged, real
from mmbo_tune.analysis.analysis import LIKELY
from mmbo_tune.arrays import Array
from mmbo_tune.reporting.views import find_optima


@dataclass(frozen=True)
class Conditions:
    """How a run is made.

    ``noise`` is a standard deviation, as a share of the span. With noise the budget is doubled,
    and optima are scored by position alone.
    """

    told: bool = True
    in_flight: int = 1
    noise: float = 0.0

    def budget_of(self, problem: Problem) -> int:
        """The number of trials."""
        return problem.budget * (2 if self.noise else 1)


@dataclass(frozen=True)
class Score:
    """The outcome of a run. ``precision`` is None if nothing was reported.

    ``found_at`` has, for each true optimum, the evaluation that found it, or None.
    ``claims`` has, for each candidate optimum, its probability and whether it is real.
    """

    problem: str
    method: str
    seed: int
    budget: int
    found_at: list[int | None]
    recall: float
    reported_recall: float
    precision: float | None
    found_global: bool
    claims: list[tuple[float, bool]]
    seconds: float


class _BudgetSpent(Exception):
    pass


def unit_space(dimensions: int) -> dict[str, BaseDistribution]:
    """The unit cube as an Optuna search space."""
    return {f"x{i}": FloatDistribution(0, 1) for i in range(dimensions)}


def study_of(points: Array, values: Array, sampler: BaseSampler | None = None) -> optuna.Study:
    """A study that already holds these results."""
    study = optuna.create_study(direction="maximize", sampler=sampler)
    space = unit_space(points.shape[1])
    for x, value in zip(points.tolist(), values.tolist(), strict=True):
        params = dict(zip(space, x, strict=True))
        study.add_trial(optuna.create_trial(params=params, distributions=space, value=value))
    return study


def spend(
    optimiser: Callable[[Evaluate], None], function: Evaluate, budget: int
) -> tuple[Array, Array]:
    """The first ``budget`` distinct points that an optimiser evaluates, and their values."""
    results: dict[tuple[float, ...], float] = {}
    calls = iter(range(100 * budget))

    def evaluate(x: Array) -> float:
        if len(results) == budget or next(calls, None) is None:
            raise _BudgetSpent
        x = np.clip(x, 0, 1)
        if tuple(x) not in results:
            results[tuple(x)] = function(x)
        return results[tuple(x)]

    with suppress(_BudgetSpent):
        optimiser(evaluate)
    return np.array(list(results)), np.array(list(results.values()))


def drive(
    study: optuna.Study, function: Evaluate, dimensions: int, count: int, in_flight: int = 1
) -> None:
    """Run trials, keeping ``in_flight`` of them asked for and not yet told."""
    space, running = unit_space(dimensions), deque[optuna.Trial]()
    for step in range(count + in_flight - 1):
        if step < count:
            running.append(study.ask(space))
        if step >= in_flight - 1:
            trial = running.popleft()
            study.tell(trial, function(np.array([trial.params[name] for name in space])))


def search(
    problem: Problem, method: str, seed: int, conditions: Conditions, budget: int
) -> tuple[optuna.Study, float | None]:
    """A method's study of so many trials, and the threshold that it was told."""
    dimensions, spread = problem.dimensions, conditions.noise * problem.span
    threshold = problem.threshold if conditions.told or method == "paper" else None
    rng = np.random.default_rng([seed, 1])

    def function(x: Array) -> float:
        return float(problem(x[None])[0] + spread * rng.standard_normal())

    if method in SAMPLERS:
        study = problem.new_study(SAMPLERS[method](seed, threshold))
        drive(study, function, dimensions, budget, conditions.in_flight)
    else:
        optimiser, study = OPTIMISERS[method], problem.new_study()
        results = spend(lambda f: optimiser(f, dimensions, budget, seed), function, budget)
        study.add_trials(study_of(*results).trials)
    return study, threshold


def run(problem: Problem, method: str, seed: int, conditions: Conditions) -> Score:
    """Run and score."""
    noisy = conditions.noise > 0
    budget = conditions.budget_of(problem)
    dimensions = problem.dimensions
    start = time.perf_counter()
    study, threshold = search(problem, method, seed, conditions, budget)
    seconds = time.perf_counter() - start

    points = np.array([[t.params[name] for name in unit_space(dimensions)] for t in study.trials])
    candidates = find_optima(study, threshold=threshold, min_probability=0)
    claimed = points[[optimum.trial.number for optimum in candidates]]
    probabilities = np.array([optimum.probability for optimum in candidates])
    reported = claimed[(probabilities >= LIKELY) | (np.arange(len(claimed)) == 0)]
    steps = found_at(problem, points, by_position=noisy)
    heights = problem(problem.optima)
    return Score(
        problem=problem.name,
        method=method,
        seed=seed,
        budget=budget,
        found_at=[int(step) if np.isfinite(step) else None for step in steps],
        recall=float(np.isfinite(steps).mean()),
        reported_recall=float(np.isfinite(found_at(problem, reported, by_position=noisy)).mean()),
        precision=float(real(problem, reported).mean()) if len(reported) else None,
        found_global=bool(np.isfinite(steps[heights >= heights[0] - 1e-6 * problem.span]).any()),
        claims=judged(problem, claimed, probabilities),
        seconds=seconds,
    )

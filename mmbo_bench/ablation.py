"""Our sampler with one part left out."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.warping import Warping
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.explore import JointImprovement
from mmbo_tune.search.propose import Policy


class ComposedSampler(MultimodalSampler):
    """``MultimodalSampler`` with another policy."""

    def __init__(self, policy: Policy, **options: Any) -> None:
        super().__init__(**options)
        self._policy = policy


class LinearSampler(MultimodalSampler):
    """``MultimodalSampler`` with a warping whose bends are too far away to matter."""

    @staticmethod
    def _warping_of(values: Array, typical: float, best: float, shape: Array) -> Warping:
        return Warping.of(values, typical, best, np.array([4.0, 4.0, 0.0]))


class _WithoutGradient(JointImprovement):
    def _log_joint(self, x: Array, incumbent: Array) -> Array:
        return log_expected_improvement(*self.state.model.objective.predict(x), incumbent)


class _WithoutHillValley(JointImprovement):
    def _hill_incumbents(self, x: Array) -> Array:
        return np.full(len(x), -np.inf)


class _WithoutLocalIncumbent(_WithoutHillValley):
    _nearby_incumbents = _WithoutHillValley._hill_incumbents


def _with(**changes: Any) -> Callable[..., MultimodalSampler]:
    return partial(ComposedSampler, Policy(**changes))


def _nothing(state: object) -> None:
    """An acquisition that never has anything to work on."""


VARIANTS: dict[str, Callable[..., MultimodalSampler]] = {
    "no-warping": LinearSampler,
    "no-fallbacks": _with(fallbacks=_nothing),
    "no-lattice": _with(lattice=_nothing),
    "no-refine": _with(refine=_nothing),
    "no-trust-region": _with(trust_region=_nothing, polish=_nothing),
    "no-polishing": _with(polish=_nothing),
    "no-joint-ei": _with(least_chance=np.inf),
    "no-variance": _with(least_chance=0.0),
    "no-local-incumbent": _with(explore=_WithoutLocalIncumbent),
    "no-hill-valley": _with(explore=_WithoutHillValley),
    "no-gradient": _with(explore=_WithoutGradient),
}

"""Refining the model's summits: learn where each top is, and then evaluate it."""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.domain.domain import on_bound
from mmbo_tune.peaks.regret import LocalRegret
from mmbo_tune.search.maximiser import Region
from mmbo_tune.search.state import SearchState

# Below the first regret, a trial at a summit is likely to be its last. Below the second, a summit
# that has its trial needs no more.
READY, SETTLED = 3.0, 1.8
# A trial must reduce the regret by this much, divided by the number of smooth columns, or ever
# smaller gains would use up the budget in one cell, or on one noisy ridge.
LEAST_REDUCTION = 0.15


def located_summit(state: SearchState, *, anyway: bool = False) -> Array | None:
    """The surest summit that has no trial, if it is ready or ``anyway``.

    Running trials will move a summit, so its regret is that before their results.
    """
    summits, heights, is_open = state.agenda
    if not is_open.any():
        return None
    waiting = state.model is not state.known
    regrets = LocalRegret.of(state.known, summits, heights) if waiting else state.regrets
    sizes = np.where(is_open, regrets.sizes, np.inf)
    return summits[sizes.argmin()] if anyway or sizes.min() < READY else None


@dataclass(frozen=True, eq=False)
class RegretReduction:
    """How much a trial tells of the ``chosen`` summits, weighted towards trials that are good."""

    state: SearchState
    chosen: Array

    @classmethod
    def of(cls, state: SearchState) -> "RegretReduction | None":
        """For the summits that are not settled, if there are any."""
        summits, _, is_open = state.agenda
        if not len(summits):
            return None
        chosen = state.regrets.sizes > np.where(is_open, READY, SETTLED)
        return cls(state, chosen) if chosen.any() else None

    @property
    def region(self) -> Region:
        """A trial on a wall sees to one side only, so only a summit there sends one to it."""
        centres = self.state.agenda[0][self.chosen]
        margin = self.state.margin * ~on_bound(centres).any(axis=0)
        return Region(centres, 1.0, margin=margin, rounds=0)

    def __call__(self, x: Array) -> Array:
        model = self.state.model
        reduction, mean = self.state.regrets.reduction(x, self.chosen)
        if reduction.max() * len(model.domain.smooth) < LEAST_REDUCTION:
            return np.full(len(x), -np.inf)
        return (
            np.log(reduction + 1e-12)
            + mean
            - model.warping.best_height
            + model.feasibility.log_probability(x)
        )

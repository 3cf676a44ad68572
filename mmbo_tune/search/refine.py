"""Refining the model's summits: learn where each top is, and then evaluate it."""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.tolerances import LEVEL
from mmbo_tune.search.maximiser import Region, way_back
from mmbo_tune.search.state import SearchState
from mmbo_tune.search.summits import LocalRegret, merit

# Below the first regret, a trial at a summit is likely to be its last. Below the second, a summit
# that has its trial needs no more.
READY, SETTLED = 3.0, 1.8
# A trial must reduce the regret by this much, divided by the number of smooth columns, or ever
# smaller gains would use up the budget in one cell, or on one noisy ridge.
LEAST_REDUCTION = 0.15


def located_summit(state: SearchState, *, anyway: bool = False) -> Array | None:
    """The untried summit with the least regret, or None unless that is ready or ``anyway``.

    Running trials will move a summit, so its regret is that before their results. Changes to the
    defaults that leave it level are put back.
    """
    summits, warped, untried = state.targets
    if not untried.any():
        return None
    regrets = LocalRegret.of(state.known, summits, warped) if state.has_pending else state.regrets
    sizes = np.where(untried, regrets.sizes, np.inf)
    if not (anyway or sizes.min() < READY):
        return None
    model, summit, warped_value = state.model, summits[sizes.argmin()], warped[sizes.argmin()]
    if not len(way := way_back(model, summit)) or not len(way := state.admissible(way)):
        return summit
    level = merit(model, way) >= warped_value - LEVEL * model.warping.span_at(warped_value)
    return np.vstack([summit, way[level]])[-1]


@dataclass(frozen=True, eq=False)
class RegretReduction:
    """How much a trial tells of the ``chosen`` summits, weighted towards trials that are good."""

    state: SearchState
    chosen: Array

    @classmethod
    def of(cls, state: SearchState) -> "RegretReduction | None":
        """The acquisition for the summits that are not settled, or None if all are."""
        if not len(state.targets.points):
            return None
        chosen = state.regrets.sizes > np.where(state.targets.untried, READY, SETTLED)
        return cls(state, chosen) if chosen.any() else None

    @property
    def region(self) -> Region:
        """The chosen summits' surroundings, short of each bound that none of them is on."""
        centres = self.state.targets.points[self.chosen]
        margin = self.state.margin * ~self.state.model.domain.on_bound(centres).any(axis=0)
        return Region(centres, 1.0, margin=margin, rounds=0)

    def __call__(self, x: Array) -> Array:
        model = self.state.model
        reduction, mean = self.state.regrets.reduction(x, self.chosen)
        if reduction.max() * len(model.domain.smooth) < LEAST_REDUCTION:
            return np.full(len(x), -np.inf)
        shortfall = model.warping.warped_best - mean
        return np.log(reduction + 1e-12) - shortfall + model.feasibility.log_probability(x)

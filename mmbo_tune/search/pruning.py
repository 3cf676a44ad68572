"""Whether a running trial is worth its remaining steps.

A trial's *gain* is what its result is expected to add, in spans. A step's *price* is the gain that
it would bring if it were spent on a new trial.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.model.costs import Costs
from mmbo_tune.model.curves import CurveModel
from mmbo_tune.model.feasibility import Feasibility
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.surrogate import Context, valley_depth
from mmbo_tune.model.tolerances import LEVEL, LITTLE, VALLEY
from mmbo_tune.model.value import warped_median
from mmbo_tune.search.propose import HILL
from mmbo_tune.search.scenarios import FINE_CAPS, Scenarios
from mmbo_tune.search.state import RECENT
from mmbo_tune.space.domain import Domain

# A trial is compared with this many others: the latest for the price, and the nearest for its hill.
PEERS = 8
# A new trial can be stopped too, and so is expected to take only this share of a full training.
# A running trial has the same advantage at first, and loses it as it passes the rungs.
NEW_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class PruningRule:
    """The models that a decision rests on. At least one trial must be eligible."""

    domain: Domain
    observations: Observations
    curves: CurveModel
    costs: Costs
    bannable: Array | None

    def is_hopeless(self, row: int) -> bool:
        """Whether the trial's gain for each remaining step is below the price of a step.

        The price falls with each trial in a row that is pruned, so that some always finish.
        """
        observations, status = self.observations, self.observations.status
        steps = observations.curves.steps
        done, lengths = steps[row], steps[status == Status.COMPLETE]
        ended = np.flatnonzero(np.isin(status, (Status.COMPLETE, Status.PRUNED)))
        pruned_in_a_row = (status[ended[::-1]] == Status.COMPLETE).argmax()
        if done >= lengths.max() or pruned_in_a_row >= RECENT:
            return False
        if self._shows_a_category(row) or self.curves.is_leading(observations, row):
            return False
        if (forecast := self.curves.forecast_from(observations, row)) is None:
            return False
        if self.curves.is_warming_up(observations, row):
            return False
        peers = np.r_[ended, row][-PEERS:]
        promised = self.curves.forecasts_before(observations.points[peers], peers)
        *before, gain = self._gains(np.r_[peers, row], *np.hstack([promised, forecast]))
        length = np.median(lengths[lengths > done])
        price = max(float(np.mean(before)), LEVEL) / length * (1 - pruned_in_a_row / RECENT) ** 2
        return bool(gain / (length - done) < price / NEW_SHARE ** (np.log(done) / np.log(length)))

    def _shows_a_category(self, row: int) -> bool:
        """Whether a trial is needed to show if one of its categories starts slowly and ends well.

        That is so until a trial with it is complete. If the first one stalls, the next is taken
        instead: a whole curve that never trained would make all of the category look poor.
        """
        points, status = self.observations.points, self.observations.status
        active = self.domain.active(points)
        alike = ((points == points[row]) & active)[:, active[row] & ~self.domain.ordered]
        unknown = ~alike[status == Status.COMPLETE].any(axis=0)
        if self.curves.is_stalled(self.observations, row):
            unknown &= alike[status == Status.PRUNED].any(axis=0)
        return bool(unknown.any())

    def _gains(self, rows: Array, mean: Array, sd: Array) -> Array:
        """Each row's scenario EI, plus the worth of another hill times the chance of its top."""
        observations, eligible = self.observations, np.flatnonzero(self.observations.eligible)
        points, x, curves = observations.points[eligible], observations.points[rows], self.curves
        # The span is that of the final results, and not of the early levels.
        typical = min(warped_median(curves.mean, self.domain), curves.warping.warped_best - LITTLE)
        warping = curves.warping.spanning(float(curves.warping.to_objective(typical)))
        warped = warping.to_model(observations.values[eligible])
        # Constraints are known only at a trial's end, so they have no model here.
        model = Context(self.domain, warping, Feasibility(observations), self.costs, self.bannable)
        scenarios = Scenarios(model, points, self.costs.expected(eligible), warped, FINE_CAPS)
        # A trial's own hill holds those of the nearest and the best trials that no valley parts.
        nearest = self.domain.squared_distances(x, points).argsort(axis=1)[:, :PEERS]
        others = np.c_[nearest, np.full(len(x), warped.argmax())]
        depths = valley_depth(curves.mean, self.domain, warping, x[:, None], points[others])
        on_hill = np.zeros((len(points), len(x)), dtype=bool)
        on_hill[others, np.arange(len(x))[:, None]] = depths < VALLEY
        hills = scenarios.best_allowed(on_hill)[1]
        tops = ndtr((mean - hills) / sd) * (hills < warped.max())
        return scenarios.gains(x, mean, sd).sum(axis=1) + HILL * tops

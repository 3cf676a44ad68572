"""Whether a running trial is worth its remaining steps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array, squared_distances, top
from mmbo_tune.domain.domain import Domain
from mmbo_tune.model.costs import Costs
from mmbo_tune.model.curves import CurveModel, at_end
from mmbo_tune.model.feasibility import Feasibility
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.tolerances import LEVEL, LITTLE
from mmbo_tune.peaks.restrictions import FINE_CAPS, Restrictions
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.propose import HILL

# What so many of the latest trials promised, before their curves were seen, sets a step's price.
RECENT = 8
# That price falls with each trial that is pruned, and is nothing after so many in a row.
LONGEST_DROUGHT = 20
# A new trial can be stopped too, and so is expected to take only this share of a full training.
# A running trial has the same advantage at first, and loses it as it passes the rungs.
NEW_SHARE = 0.3
# A trial's own hill is sought among so many of the nearest complete trials.
NEAREST = 8


@dataclass(frozen=True, eq=False)
class Outlook:
    """The models that a decision rests on. At least one trial must be eligible."""

    domain: Domain
    observations: Observations
    curves: CurveModel
    costs: Costs
    bannable: Array | None

    @property
    def feasibility(self) -> Feasibility:
        """Constraints are known only at a trial's end, and are left to the sampler."""
        return Feasibility(self.observations)

    def is_hopeless(self, row: int) -> bool:
        """Whether the trial's expected gain for each remaining step is below a new trial's."""
        observations, status = self.observations, self.observations.status
        lengths, done = (
            observations.curves.steps[status == Status.COMPLETE],
            observations.curves.steps[row],
        )
        ended = np.flatnonzero(np.isin(status, (Status.COMPLETE, Status.PRUNED)))
        drought = (status[ended[::-1]] == Status.COMPLETE).argmax()
        if done >= lengths.max() or drought >= LONGEST_DROUGHT:
            return False
        if (forecast := self.curves.forecast_from(observations, row)) is None:
            return False
        recent = np.r_[ended[-RECENT + 1 :], row]
        mean, sd = self.curves.forecasts_before(observations.points[recent], recent)
        gains = self._gains(np.r_[recent, row], np.r_[mean, forecast[0]], np.r_[sd, forecast[1]])
        length = np.median(lengths[lengths > done])
        price = max(gains[:-1].mean(), LEVEL) / length * (1 - drought / LONGEST_DROUGHT) ** 2
        progress = np.log(done) / np.log(length)
        return bool(gains[-1] / (length - done) < price / NEW_SHARE**progress)

    def _gains(self, rows: Array, mean: Array, sd: Array) -> Array:
        """Scenario EI, plus the worth of another hill times the chance of becoming its top."""
        observations, warping = self.observations, self.curves.warping
        eligible = np.flatnonzero(observations.eligible)
        points, x = observations.points[eligible], observations.points[rows]
        heights, costs = (
            warping.to_model(observations.values[eligible]),
            self.costs.expected(eligible),
        )
        best = heights.argmax()
        floor = min(
            np.median(self.curves.gp.mean(at_end(self.domain.probes()[:64]))), heights[best]
        )
        # With few caps, each small shift of one would seem to call for a new model just below it.
        restrictions = Restrictions.around(self, points[best], costs[best], FINE_CAPS)
        allowed = np.where(restrictions.allow(points, costs), heights[:, None], floor)
        leads = mean[:, None] - np.maximum(allowed.max(axis=0), floor)
        gains = np.exp(
            log_expected_improvement(leads, np.broadcast_to(sd[:, None], leads.shape), 0.0)
        )
        span = max(heights[best] - floor, LITTLE)
        hills = np.maximum(self._hill_heights(x, points, heights), floor)
        tops = ndtr((mean - hills) / sd) * (hills < heights[best])
        return np.asarray(
            (restrictions.chances(x) * gains) @ restrictions.weights / span + HILL * tops
        )

    def _hill_heights(self, x: Array, points: Array, heights: Array) -> Array:
        """The best complete trial, of the nearest and the highest, with no valley up to each x."""
        nearest = squared_distances(x, points).argsort(axis=1)[:, :NEAREST]
        others = np.c_[nearest, np.tile(top(heights, 1), (len(x), 1))]
        shares = np.linspace(0, 1, 5)[:, None]
        paths = x[:, None, None] + shares * (points[others] - x[:, None])[:, :, None]
        along = self.curves.gp.mean(at_end(paths))
        depth = along[..., [0, -1]].min(axis=-1) - along.min(axis=-1)
        return np.where(depth < 2 * LITTLE, heights[others], -np.inf).max(axis=1)

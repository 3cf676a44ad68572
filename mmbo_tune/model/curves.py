"""One model of all learning curves: a process over the parameters and the log of the step.

It holds each trial's *level*, a mean of recent reports, at a few rungs, and each complete trial's
result at the far end. So it forecasts the result of a running trial, and of a pruned one. Compare
MOBSTER (Klein et al. 2020).
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import linregress

from mmbo_tune.arrays import Array
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.gp_fit import Fitter
from mmbo_tune.model.observations import RUNGS, Observations, Status
from mmbo_tune.model.screening import below_cliff
from mmbo_tune.model.tolerances import FEWEST_TRIALS, LITTLE
from mmbo_tune.model.value import fit_warped, length_factors_for
from mmbo_tune.model.warping import Warping
from mmbo_tune.space.domain import Domain

# This many trials must run to the end before a curve means anything.
FEWEST_COMPLETE = 2
# Reports of another quantity than the result are of use if the two correlate this well, and chance
# would make them do so less often than the second number.
LEAST_CORRELATION, BY_CHANCE = 0.8, 0.01
# To stay fast, the model holds about this many of the latest complete and pruned trials.
MOST_COMPLETE, MOST_PRUNED = 48, 128
#: Along a curve, and for a cost, a model expects length scales this many times the usual.
GENTLE = 3.0


@dataclass(frozen=True, eq=False)
class CurveModel:
    """``owners`` has the row behind each of the process's points, in order.

    ``line`` is the slope and intercept that turn a level into a value.
    """

    gp: GaussianProcess
    warping: Warping
    owners: Array
    line: tuple[float, float]

    def mean(self, x: Array) -> Array:
        """The expected final warped value at each point."""
        return self.gp.mean(at_end(x))

    def bounded(self, warped: Array) -> Array:
        """The warped values, kept between the lowest that was seen and one sd above the highest."""
        return np.clip(warped, self.gp.values.min(), self.gp.values.max() + 1)

    def forecast_from(self, observations: Observations, row: int) -> tuple[Array, Array] | None:
        """The mean and sd of a running trial's warped result. None if it has no recent level."""
        if np.isnan(observations.curves.last[row]):
            return None
        points, levels, _ = _rung_points(observations, np.array([row]), self.line)
        gp = self.gp.extended(points, self.bounded(self.warping.to_model(levels)))
        return gp.predict(at_end(observations.points[[row]]))

    def forecasts(self, x: Array) -> tuple[Array, Array]:
        """The expected result at each point as a value, and the value that is one sd better."""
        mean, sd = self.gp.predict(at_end(x))
        mean = self.bounded(mean)
        return self.warping.to_objective(mean), self.warping.to_objective(mean + sd)

    def is_leading(self, observations: Observations, row: int) -> bool:
        """Whether a running trial is ahead of all the others at its last rung.

        A model of few curves cannot know that one which is ahead does not fall back.
        """
        levels = self.line[0] * observations.curves.at_rungs
        others = np.where(np.isnan(levels), -np.inf, levels)[np.arange(len(levels)) != row]
        rung = np.searchsorted(RUNGS, observations.curves.steps[row], side="right") - 1
        return bool(levels[row, rung] > others[:, rung].max())

    def is_stalled(self, observations: Observations, row: int) -> bool:
        """Whether a trial is at its second rung or later, and no better than at its first."""
        curves = observations.curves
        rise = self.line[0] * (curves.last[row] - curves.at_rungs[row, 0])
        return bool(curves.steps[row] >= RUNGS[1] and rise <= 0)

    def is_warming_up(self, observations: Observations, row: int) -> bool:
        """Whether all curves still look alike at a running trial's last rung, and its own does too.

        That is so while their levels differ by little of the way that is left to the best result.
        """
        curves, (slope, intercept) = observations.curves, self.line
        rung = np.searchsorted(RUNGS, curves.steps[row], side="right") - 1
        levels = slope * np.r_[curves.at_rungs[:, rung], curves.last[row]] + intercept
        usual = np.nanmedian(levels)
        spread = max(np.nanmax(levels) - usual, usual - levels[-1])
        return bool(spread < LITTLE * (observations.values[observations.eligible].max() - usual))

    def forecasts_before(self, x: Array, rows: Array) -> tuple[Array, Array]:
        """The mean and sd of the warped result at each point, given the trials before each row."""
        return self.gp.predict_early(at_end(x), np.searchsorted(self.owners, rows))


def at_end(x: Array) -> Array:
    """The points with one more column, for progress, which stands at the end of training."""
    return np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)


def fit_curves(fitter: Fitter, domain: Domain, observations: Observations) -> CurveModel | None:
    """The model of the curves, or None while the reports cannot be related to the results."""
    complete, pruned = (observations.status == s for s in (Status.COMPLETE, Status.PRUNED))
    if (line := _line(observations.only(complete))) is None:
        return None
    rows = np.union1d(_latest(complete, MOST_COMPLETE), _latest(pruned, MOST_PRUNED))
    points, levels, owners = _rung_points(observations, rows, line)
    results, first = observations.values[complete], levels[np.unique(owners, return_index=True)[1]]
    typical = min(np.median(np.r_[first[:FEWEST_TRIALS], results[:FEWEST_TRIALS]]), results.max())
    if (bad := below_cliff(levels, np.arange(len(levels)))).any():
        levels = np.where(bad, levels[~bad].min(), levels)
    best, total = max(results.max(), levels.max()), int((complete | pruned).sum())
    length_factors = np.r_[length_factors_for(domain, len(rows)), GENTLE]
    scale = float(typical), float(best), total
    gp, warping = fit_warped(fitter, points, levels, *scale, length_factors, domain.periodic)
    return CurveModel(gp, warping, owners, line)


def _latest(chosen: Array, most: int) -> Array:
    """The last chosen rows. Old ones go a quarter at a time, so the factor can mostly be kept."""
    rows, step = np.flatnonzero(chosen), most // 4
    return rows[max(len(rows) - most, 0) // step * step :]


def _line(complete: Observations) -> tuple[float, float] | None:
    """The slope and intercept from last levels to results, or None if they are unrelated."""
    curves = complete.curves
    known = ~np.isnan(curves.last) & (np.abs(complete.values) < 1e100)
    levels, results = curves.last[known], complete.values[known]
    if len(levels) < FEWEST_COMPLETE:
        return None
    if curves.returned[known].mean() > 0.5:
        return 1.0, 0.0
    if len(levels) < 2 * FEWEST_COMPLETE or not (np.ptp(levels) and np.ptp(results)):
        return None
    fit = linregress(levels, results)
    related = abs(fit.rvalue) >= LEAST_CORRELATION and fit.pvalue < BY_CHANCE
    return (fit.slope, fit.intercept) if related else None


def _rung_points(
    observations: Observations, rows: Array, line: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """The points of these rows' curves, their levels as values, and the row of each."""
    curves, complete = observations.curves, observations.status[rows] == Status.COMPLETE
    steps = curves.steps[rows]
    # The last report takes the place of a rung that is less than half a rung before it.
    skipped = np.sqrt(RUNGS[1]) * np.array(RUNGS) > steps[:, None]
    at_rungs = np.where(skipped, np.nan, curves.at_rungs[rows])
    counts = np.c_[np.tile(RUNGS, (len(rows), 1)), steps]
    levels = line[0] * np.c_[at_rungs, curves.last[rows]] + line[1]
    progress = observations.progress(counts)
    levels[complete, -1], progress[complete, -1] = observations.values[rows[complete]], 1.0
    trial, rung = np.nonzero(~np.isnan(levels))
    points = np.c_[observations.points[rows[trial]], progress[trial, rung]]
    return points, levels[trial, rung], rows[trial]

"""One model of all learning curves: a process over the parameters and the log of the step.

It holds each trial's level at a few rungs, and each complete trial's result at the far end. So it
forecasts the result of a running trial, and of a pruned one. Compare MOBSTER (Klein et al. 2020).
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import linregress

from mmbo_tune.arrays import Array
from mmbo_tune.domain.domain import Domain
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.model.observations import RUNGS, Observations, Status
from mmbo_tune.model.screening import diverged
from mmbo_tune.model.value import fit_warped, stretch_for
from mmbo_tune.model.warping import Warping

# So many trials must run to the end before a curve means anything.
FEWEST_COMPLETE = 2
# Rungs before this share of a full training are not read.
EARLIEST = 1 / 81
# Reports of another quantity than the result are of use if the two correlate this well.
LEAST_CORRELATION = 0.8
# The model holds about so many of the latest complete and pruned trials.
MOST_COMPLETE, MOST_PRUNED = 48, 128


@dataclass(frozen=True, eq=False)
class CurveModel:
    """``owners`` has the row behind each of the process's points, in order.

    ``line`` is the slope and intercept that turn a reported level into the result's units.
    """

    gp: GaussianProcess
    warping: Warping
    owners: Array
    line: tuple[float, float]

    def forecast_from(self, observations: Observations, row: int) -> tuple[float, float] | None:
        """The mean and sd of a running trial's final height. None if its last rung has no level."""
        points, levels, _ = _rung_points(observations, np.array([row]), self.line)
        reached = np.searchsorted(RUNGS, observations.curves.steps[row], side="right")
        if not len(levels) or np.isnan(observations.curves.at_rungs[row, reached - 1]):
            return None
        heights = np.clip(
            self.warping.to_model(levels), self.gp.values.min(), self.gp.values.max() + 1
        )
        mean, sd = self.gp.extended(points, heights).predict(at_end(observations.points[[row]]))
        return mean.item(), sd.item()

    def forecasts_before(self, x: Array, rows: Array) -> tuple[Array, Array]:
        """The mean and sd at each point, given only the trials before each of these rows."""
        return self.gp.predict_early(at_end(x), np.searchsorted(self.owners, rows))


def at_end(x: Array) -> Array:
    """Points with a last column that stands for the end of training."""
    return np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)


def fit_curves(fitter: Fitter, domain: Domain, observations: Observations) -> CurveModel | None:
    """None while the reports cannot be related to the results."""
    complete = observations.status == Status.COMPLETE
    if (line := _line(observations.only(complete))) is None:
        return None
    pruned = np.flatnonzero(observations.status == Status.PRUNED)
    # Old trials go in batches, so that the factor can mostly be extended.
    done = np.flatnonzero(complete)
    done = done[max(len(done) - MOST_COMPLETE, 0) // 16 * 16 :]
    pruned = pruned[max(len(pruned) - MOST_PRUNED, 0) // 32 * 32 :]
    points, levels, owners = _rung_points(observations, np.union1d(done, pruned), line)
    results = observations.values[complete]
    best = float(results.max())
    first = levels[np.unique(owners, return_index=True)[1]]
    typical = min(float(np.median(np.r_[first[:12], results[:12]])), best)
    if (bad := diverged(levels, np.arange(len(levels)))).any():
        levels = np.where(bad, levels[~bad].min(), levels)
    stretch = np.r_[stretch_for(domain, len(done) + len(pruned)), 3.0]
    total = int(np.isin(observations.status, (Status.COMPLETE, Status.PRUNED)).sum())
    gp, warping = fit_warped(
        fitter, points, levels, typical, max(best, levels.max()), total, stretch
    )
    return CurveModel(gp, warping, owners, line)


def _line(complete: Observations) -> tuple[float, float] | None:
    """The slope and intercept from last levels to results, or None if they are unrelated."""
    curves = complete.curves
    known = ~np.isnan(curves.last) & (np.abs(complete.values) < 1e100)
    levels, results = curves.last[known], complete.values[known]
    if len(levels) < FEWEST_COMPLETE:
        return None
    # An objective that returns its last or its best step is nearly the identity.
    if np.median(np.abs(levels - results)) <= np.nanstd(np.c_[levels, curves.at_rungs[known]]) / 2:
        return 1.0, 0.0
    if len(levels) < 2 * FEWEST_COMPLETE or not (np.ptp(levels) and np.ptp(results)):
        return None
    fit = linregress(levels, results)
    return (fit.slope, fit.intercept) if abs(fit.rvalue) >= LEAST_CORRELATION else None


def _rung_points(
    observations: Observations, rows: Array, line: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """The points of these rows' curves, their levels in the result's units, and their rows."""
    curves, complete = observations.curves, observations.status[rows] == Status.COMPLETE
    longest, steps = curves.steps[observations.status == Status.COMPLETE].max(), curves.steps[rows]
    # The last report takes the place of a rung just before it.
    skipped = (np.array(RUNGS) < EARLIEST * longest) | (1.5 * np.array(RUNGS) > steps[:, None])
    at_rungs = np.where(skipped, np.nan, curves.at_rungs[rows])
    counts = np.c_[np.tile(RUNGS, (len(rows), 1)), steps]
    levels = line[0] * np.c_[at_rungs, curves.last[rows]] + line[1]
    progress = observations.progress(counts)
    levels[complete, -1], progress[complete, -1] = observations.values[rows[complete]], 1.0
    trial, rung = np.nonzero(~np.isnan(levels))
    points = np.c_[observations.points[rows[trial]], progress[trial, rung]]
    return points, levels[trial, rung], rows[trial]

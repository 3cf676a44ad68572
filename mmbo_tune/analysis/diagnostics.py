"""Checks behind the notes: which parameters may still improve a top, and whether results shift."""

from typing import NamedTuple

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.gp import inverse_of
from mmbo_tune.model.observations import Status
from mmbo_tune.model.posterior import Posterior, summary
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH, GOOD, LITTLE, RADIUS, VALLEY
from mmbo_tune.space.axes import ticks_of
from mmbo_tune.space.domain import Domain

# The effect at a bound is that of a step of about this share of the range.
INWARDS = 0.2
# A shift must be this many standard errors, with at least so many results on each side of it.
SHIFT_SCORE, FEWEST_BESIDE = 4.5, 5


def _lines(domain: Domain, points: Array, index: int) -> Array:
    """Each point moved along one axis, in steps of about ``RADIUS``: shape (m, steps, d)."""
    return domain.along(points, index, ticks_of(domain.axes[index], round(1 / RADIUS) + 1))


def open_axes(posterior: Posterior, point: Array) -> Array:
    """The axes along which alone a better value is likeliest, from the likeliest down.

    They are those with at least half of the highest chance.
    """
    model, domain = posterior.mode, posterior.mode.domain
    chances = np.zeros(len(domain.parameter_axes))
    for index in range(len(chances)):
        line = np.vstack([point, _lines(domain, point[None], index)[0]])
        draws = model.warping.to_model(posterior.draws(line, detailed=False))
        wins = (draws - draws[:, :1] > model.tolerance(draws[:, 0].mean())).mean(axis=0)
        wins *= model.feasibility.violation(line) == 0
        chances[index] = wins.max() * domain.free(point)[domain.slices[index].start]
    return top(chances, int((chances >= chances.max() / 2).sum()))


def presses_on_bound(posterior: Posterior, point: Array, index: int) -> bool:
    """Whether a point that lies on a bound of this axis clearly loses by a step inwards."""
    model, column = posterior.mode, posterior.mode.domain.slices[index].start
    line = _lines(model.domain, point, index)
    gaps = np.abs(line[:, column] - point[column])
    inner = line[np.where(gaps > RADIUS, np.abs(gaps - INWARDS), np.inf).argmin()]
    draws = posterior.draws(np.array([point, inner]), detailed=model.at_face_value)
    loss, least, _ = summary(np.subtract(*posterior.in_spans(draws).T))
    return bool(least > 0 and loss > GOOD)


def idle_axes(model: Surrogate) -> list[int]:
    """The axes along which the mean changes little beside the data's sd, from the best trials."""
    domain, result = model.domain, []
    points = model.objective.points[top(model.warped, min(len(model.rows), 2 * BATCH) // 4)]
    for index in range(len(domain.parameter_axes)):
        lines = _lines(domain, points[domain.free(points)[:, domain.slices[index].start]], index)
        level = len(lines) and np.ptp(model.objective.mean(lines), axis=1).max() < LITTLE
        if level and all((c.mean(lines) <= 0).all() for c in model.feasibility.constraints):
            result.append(index)
    return result


class Shift(NamedTuple):
    """The first row after a shift, and whether the values rose."""

    row: int
    rose: bool


def find_shift(model: Surrogate) -> Shift | None:
    """The likeliest step in the prior mean over the order of the trials, if it is significant.

    Each place for the step is scored by generalised least squares, beside the constant mean.
    """
    gp, complete = model.objective, model.observations.status[model.rows] == Status.COMPLETE
    before = np.cumsum(complete) - complete
    places = np.flatnonzero(
        complete & (np.minimum(before, complete.sum() - before) >= FEWEST_BESIDE)
    )
    if not len(places):
        return None
    # For the step s that is 1 from each row on: sᵀ K⁻¹ 1, sᵀ K⁻¹ s, and sᵀ K⁻¹ (y − μ₀).
    sums = inverse_of(gp.factor)[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
    precision = np.maximum(sums.diagonal() - sums[0] ** 2 / sums[0, 0], 1e-12)[places]
    sizes = gp.weights[::-1].cumsum()[::-1][places] / precision
    best = (scores := np.abs(sizes) * np.sqrt(precision)).argmax()
    span = model.warping.warped_best - model.warping.warped_typical
    if scores[best] < SHIFT_SCORE or abs(sizes[best]) < VALLEY * span:
        return None
    return Shift(int(model.rows[places[best]]), bool(sizes[best] > 0))

"""Which parameters may still improve a top that is not pinned down, and which do nothing."""

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.domain.axes import ticks_of
from mmbo_tune.domain.domain import Domain
from mmbo_tune.inference.posterior import Posterior
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH, LITTLE, RADIUS
from mmbo_tune.peaks.local import tolerance


def _lines(domain: Domain, points: Array, index: int) -> Array:
    """Each point moved along one axis, in steps of about ``RADIUS``: shape (m, steps, d)."""
    columns = ticks_of(domain.axes[index], round(1 / RADIUS) + 1)
    lines = np.repeat(domain.opened(points)[:, None], len(columns), axis=1)
    lines[:, :, domain.slices[index]] = columns
    return domain.ruled(lines)


def open_axes(posterior: Posterior, point: Array) -> Array:
    """The axes along which alone a better value is likeliest, from the likeliest down.

    They are those with at least half of the highest chance.
    """
    model, domain = posterior.mode, posterior.mode.domain
    chances = np.zeros(len(domain.parameter_axes))
    for index in range(len(chances)):
        line = np.vstack([point, _lines(domain, point[None], index)[0]])
        draws = model.warping.to_model(posterior.draws(line, detailed=False))
        wins = (draws - draws[:, :1] > tolerance(model, draws[:, 0].mean())).mean(axis=0)
        wins *= model.feasibility.violation(line) == 0
        chances[index] = wins.max() * domain.free(point)[domain.slices[index].start]
    return top(chances, int((chances >= chances.max() / 2).sum()))


def idle_axes(model: Surrogate) -> list[int]:
    """The axes along which the mean changes little beside the heights' sd, from the best trials."""
    domain, result = model.domain, []
    points = model.objective.points[top(model.heights, min(len(model.rows), 2 * BATCH) // 4)]
    for index in range(len(domain.parameter_axes)):
        lines = _lines(domain, points[domain.free(points)[:, domain.slices[index].start]], index)
        level = len(lines) and np.ptp(model.objective.mean(lines), axis=1).max() < LITTLE
        if level and all((c.mean(lines) <= 0).all() for c in model.feasibility.constraints):
            result.append(index)
    return result

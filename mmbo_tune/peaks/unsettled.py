"""Which parameters may still improve a top that is not pinned down, and which do nothing."""

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array, top
from mmbo_tune.domain.axes import ticks_of
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import GOOD
from mmbo_tune.peaks.local import tolerance

TICKS = 21


def open_axes(model: Surrogate, point: Array) -> Array:
    """The axes along which alone a better value is likeliest, from the likeliest down.

    They are those with at least half of the highest chance.
    """
    chances = np.zeros(len(model.domain.parameter_axes))
    for index in range(len(chances)):
        axis, part = model.domain.axes[index], model.domain.slices[index]
        columns = ticks_of(axis, TICKS)
        line = np.repeat(model.domain.opened(point[None]), 1 + len(columns), axis=0)
        line[1:, part] = columns
        line = model.domain.ruled(line)
        mean, variance, shared = (a[0] for a in model.objective.star(line[None]))
        spread = np.sqrt(np.maximum(variance + variance[0] - 2 * shared, 1e-12))
        wins = ndtr((mean - mean[0] - tolerance(model, mean[0])) / spread)
        chances[index] = (
            wins * (model.feasibility.violation(line) == 0)
        ).max() * model.domain.free(point)[part.start]
    return top(chances, int((chances >= chances.max() / 2).sum()))


def idle_axes(model: Surrogate) -> list[int]:
    """The axes along which the mean hardly changes, from any of the best trials."""
    domain, result = model.domain, []
    points = model.objective.points[top(model.heights, min(max(len(model.rows) // 4, 3), 16))]
    for index, part in enumerate(domain.slices[: len(domain.parameter_axes)]):
        columns, starts = (
            ticks_of(domain.axes[index], 7),
            points[domain.free(points)[:, part.start]],
        )
        lines = np.repeat(domain.opened(starts)[:, None], len(columns), axis=1)
        lines[:, :, part] = columns
        if len(starts):
            heights = model.objective.mean(domain.ruled(lines))
            failing = any((limit.mean(lines) > 0).any() for limit in model.feasibility.constraints)
            if np.ptp(heights, axis=1).max() < 2 * GOOD * model.warping.whole_span and not failing:
                result.append(index)
    return result

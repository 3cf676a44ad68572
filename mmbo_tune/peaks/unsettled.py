"""Which parameters of a top that is not pinned down may still improve it."""

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.axes import ticks_of
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.peaks.local import tolerance

TICKS = 21


def open_axes(model: Surrogate, point: Array) -> Array:
    """The axes along which alone a better value is likeliest, from the likeliest down.

    They are those with at least half of the highest chance.
    """
    chances = np.zeros(len(model.domain.axes) - model.domain.eras)
    for index in range(len(chances)):
        axis, part = model.domain.axes[index], model.domain.slices[index]
        columns = ticks_of(axis, TICKS)
        line = np.repeat(model.domain.opened(point[None]), 1 + len(columns), axis=0)
        line[1:, part] = columns
        line = model.domain.ruled(line)
        mean, variance, shared = (a[0] for a in model.objective.star(line[None]))
        spread = np.sqrt(np.maximum(variance + variance[0] - 2 * shared, 1e-12))
        wins = ndtr((mean - mean[0] - tolerance(model, mean[0])) / spread)
        chances[index] = (wins * (model.violation(line) == 0)).max() * model.domain.free(point)[
            part.start
        ]
    return top(chances, int((chances >= chances.max() / 2).sum()))

"""How much of the objective's variation each parameter accounts for."""

import numpy as np
from scipy.stats import qmc

from mmbo_tune.arrays import Array
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH

# So many pairs of points give each share to about 0.02. Sobol's sequence needs a power of two.
PAIRS = 256


def total_effects(model: Surrogate) -> Array:
    """Each parameter's expected total Sobol index, scaled to a sum of 1; all 0 if it is level.

    It is the mean squared change when that parameter alone is drawn anew (Jansen 1999), so a
    parameter is credited with its interactions, and with the parameters that it switches on. The
    changes are in the objective's units, between values that are kept among those seen.

    A search leaves most of the space untried, where the posterior mean alone would credit a few
    parameters with everything. So each change also has the posterior's doubt about it.
    """
    domain, warping, gp = model.domain.since_last_edit(), model.warping, model.objective
    unit = qmc.Sobol(2 * len(domain.axes), rng=np.random.default_rng(0)).random(PAIRS)
    first, second = (domain.place(half, bare=True) for half in np.hsplit(unit, 2))
    start, signs = domain.ruled(first), np.resize([1, -1], PAIRS)
    base = gp.mean(start)

    def spans(heights: Array) -> Array:
        values = warping.to_objective(np.clip(heights, gp.values.min(), gp.values.max()))
        return (values - warping.best) / warping.unit

    def effect(axis: int) -> float:
        moved = domain.ruled(np.where(domain.axis_of == axis, second, first))
        _, variance, shared = gp.star(np.stack([start, moved], axis=1)[: 2 * BATCH])
        half = signs * np.sqrt(max((variance.sum(axis=1) - 2 * shared[:, 1]).mean(), 0.0)) / 2
        return float(np.square(spans(gp.mean(moved) + half) - spans(base - half)).mean())

    effects = np.array([effect(axis) for axis in range(len(domain.parameter_axes))])
    return effects / (effects.sum() or 1.0)

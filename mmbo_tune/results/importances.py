"""How much of the objective's variation each parameter accounts for."""

import numpy as np
from scipy.stats import qmc

from mmbo_tune.arrays import Array
from mmbo_tune.model.surrogate import Surrogate

# So many pairs of points give each share to about 0.01. Sobol's sequence needs a power of two.
PAIRS = 512


def total_effects(model: Surrogate) -> Array:
    """Each parameter's total Sobol index under the posterior mean, scaled to a sum of 1.

    It is the variance that is lost if that parameter alone is fixed (Jansen 1999), so a parameter
    is credited with its interactions, and with the parameters that it switches on. The mean is in
    the objective's units, and kept among the values seen. All are 0 if it is level.
    """
    domain, warping, seen = model.domain.since_last_edit(), model.warping, model.objective.values
    unit = qmc.Sobol(2 * len(domain.axes), rng=np.random.default_rng(0)).random(PAIRS)
    first, second = (domain.place(half, bare=True) for half in np.hsplit(unit, 2))

    def spans_at(x: Array) -> Array:
        heights = np.clip(model.objective.mean(domain.ruled(x)), seen.min(), seen.max())
        return (warping.to_objective(heights) - warping.best) / warping.unit

    base, axes = spans_at(first), range(len(domain.parameter_axes))
    moved = (spans_at(np.where(domain.axis_of == axis, second, first)) for axis in axes)
    effects = np.array([np.square(values - base).mean() for values in moved])
    return effects / (effects.sum() or 1.0)

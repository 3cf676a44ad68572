"""Which settings are outliers: a Gibbs sweep over their kinds, with f integrated out.

Given the others, a setting's mean is normal about its leave-one-out prediction. With P = K⁻¹
and w = P (y − μ₀), its residual is wᵢ / Pᵢᵢ and its variance 1 / Pᵢᵢ (Rasmussen and Williams,
equation 5.12). A change of kind changes one diagonal entry of K, and so P by a term of rank one.
"""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.gp.posterior import inverse_of
from mmbo_tune.inference.density import KINDS, Density

# Much detail is a peak or a pit that the settings nearby have missed. It is about this wide, so
# it grows unlikely where they are closer than that.
DETAIL_WIDTH = 0.3


def sweep(density: Density, theta: Array, kinds: Array, rng: np.random.Generator | None) -> Array:
    """New kinds, each in turn drawn given the others, or without ``rng`` the most probable."""
    runs, kinds = density.runs, kinds.copy()
    gp = density.process(theta, density.terms(theta, kinds))
    options = density.terms(theta, np.arange(len(KINDS))[:, None])
    unseen = 1e-9 - np.expm1(-np.square(density.neighbours[1] / DETAIL_WIDTH))
    scores = np.log(KINDS[:, 2:] * np.where(KINDS[:, :1], unseen, 1.0)) - options.scatter
    scores[(KINDS[:, 1] > 0) & density.exact] = -np.inf
    scores[1:, runs.forecast] = -np.inf
    scores += rng.gumbel(size=scores.shape) if rng else 0.0  # the largest sum is then a draw

    precision = inverse_of(gp.factor)
    diagonal, weights = precision.diagonal().copy(), gp.weights.copy()
    columns, factors, start = np.empty((0, len(runs))), np.empty(0), 0
    while True:
        variances = np.maximum(1 / diagonal - gp.noises, 0.0) + options.total
        fits = np.log(variances) + np.square(weights / diagonal) / variances
        chosen = (scores - 0.5 * fits).argmax(axis=0)
        # Most settings keep their kind, so go straight to the next that does not.
        if not len(changed := start + np.flatnonzero(chosen[start:] != kinds[start:])):
            return kinds
        i, start = changed[0], changed[0] + 1
        kinds[i], change = chosen[i], options.total[chosen[i], i] - gp.noises[i]
        column = precision[i] - (factors * columns[:, i]) @ columns
        factor = change / max(1 + change * diagonal[i], 1e-12)
        weights -= factor * weights[i] * column
        diagonal = np.maximum(diagonal - factor * column**2, 1e-12)
        columns, factors = np.vstack([columns, column]), np.append(factors, factor)

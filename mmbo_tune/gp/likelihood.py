"""How probable some hyperparameters are, for points in the unit cube and standardised values.

The vector θ holds, in this order:

    d   log length scales
    3   log variances of the kernel's parts
    1   the log noise variance
    1   the log of the length scale that the d are expected to share
    m   slopes of the log noise variance, along each of m features of a point
    k   the shape of the map that standardises the values
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array, squared_distances
from mmbo_tune.gp.blend import Blend, parts_of
from mmbo_tune.gp.mean import PriorMean
from mmbo_tune.gp.posterior import inverse_of, stable_cholesky

#: From k numbers, each standard normal beforehand: the values, and the log of the map's slope at
#: each. Fitting the map with the kernel is the warped process of Snelson et al. (NIPS 2003).
Warp: TypeAlias = Callable[[Array], tuple[Array, Array]]

# The prior on the shared length in two dimensions: median, and spread of its logarithm. It grows
# with √d, as distances do.
SHARED_LENGTH = (0.15, 0.5)
# Each log length differs from it as Student's t with this spread and freedom: narrow, to steady
# the first fits, and heavy-tailed, so that a parameter that does nothing can get a very long one.
OWN_LENGTH = (0.5, 4.0)
# Mean and standard deviation of the normal priors on log variances, and on a slope of the noise.
SIGNAL_PRIOR, NOISE_PRIOR, SLOPE_PRIOR = (-1.0, 3.0), (-9.0, 5.0), (0.0, 5.0)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Data for a fit. ``stretch`` multiplies each column's expected length scale.

    The prior is multiplied by the noise variance to the power ``caution``, so that the fit has
    as much noise as the data allow, and not as little. ``falling`` is as for ``PriorMean``.
    ``errors`` are variances that some values are known to have, beside the noise.
    """

    points: Array
    warp: Warp
    shapes: int
    stretch: Array
    features: Array
    caution: float = 0.0
    falling: Array | None = None
    errors: Array | float = 0.0

    def split(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """The length scales, the parts' variances, each point's noise variance, and the shape."""
        d, m = self.points.shape[1], self.features.shape[1]
        noise = np.exp(np.minimum(theta[d + 3] + self.features @ theta[d + 5 : d + 5 + m], 5.0))
        return np.exp(theta[:d]), np.exp(theta[d : d + 3]), noise, theta[d + 5 + m :]

    def kernel(self, theta: Array) -> Blend:
        """The kernel of θ."""
        lengths, variances, _, _ = self.split(theta)
        total = float(variances.sum())
        shares = tuple((variances / total).tolist())
        return Blend(variance=total, length_scale=tuple(lengths.tolist()), shares=shares)

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """The centre and spread of the prior on θ."""
        shared = np.log(SHARED_LENGTH[0] * np.sqrt(len(self.stretch) / 2))
        rows = [(shared + np.log(factor), OWN_LENGTH[0]) for factor in self.stretch]
        rows += [*[SIGNAL_PRIOR] * 3, NOISE_PRIOR, (shared, SHARED_LENGTH[1])]
        rows += [SLOPE_PRIOR] * self.features.shape[1] + [(0.0, 1.0)] * self.shapes
        centre, spread = np.transpose(rows)
        return centre, spread

    def evidence_loss(self, theta: Array) -> tuple[float, Array, Array]:
        """−log p(y | θ) at the best prior mean, up to a constant; its gradient and curvature."""
        lengths, variances, noise, shape = self.split(theta)
        values, log_slopes = self.warp(shape)
        x = self.points / lengths
        *parts, slope = parts_of(squared_distances(x, x), tuple(variances), sloped=True)
        matrix = parts[0] + parts[1]
        matrix += parts[2]
        matrix.flat[:: len(values) + 1] += noise + self.errors
        factor = stable_cholesky(matrix)
        inverse = inverse_of(factor)
        mean = PriorMean(falling=self.falling)
        solved = (terms := mean.basis(self.points)) @ inverse
        mean, row_sums = mean.fitted(solved @ terms.T, solved @ values), solved[0]
        residual = values - mean(self.points)
        w = inverse @ residual
        loss = 0.5 * residual @ w + np.log(factor.diagonal()).sum() - log_slopes.sum() + mean.loss

        # d(loss) = ½ tr(K⁻¹ dK) − ½ wᵀ dK w (Rasmussen and Williams, equation 5.9).
        pull, column = slope * w, w[:, None]
        noises = noise[:, None] * np.c_[np.ones(len(w)), np.zeros(len(w)), self.features]
        by_length = x**2 * pull.sum(axis=1, keepdims=True) - 2 * x * (pull @ x) + pull @ x**2
        # dK w and tr(K⁻¹ dK), for each entry of θ that K depends on.
        pushes = np.column_stack([by_length, *(part @ w for part in parts), noises * column])
        slope *= inverse
        by_length = 2 * (slope.sum(axis=1) @ x**2 - (x * (slope @ x)).sum(axis=0))
        by_part = [np.vdot(inverse, part) for part in parts]
        traces, step = np.concatenate([by_length, by_part, inverse.diagonal() @ noises]), 1e-6
        moved = [self.warp(shape + shift) for shift in step * np.eye(self.shapes)]
        shifts = np.reshape([(v - values) / step for v, _ in moved], (self.shapes, len(w))).T
        by_shape = w @ shifts - [(s - log_slopes).sum() / step for _, s in moved]

        # The curvature is the average information of Gilmour et al. (Biometrics 1995).
        basis = np.hstack([pushes, -shifts])
        solved = inverse @ basis - np.outer(row_sums, row_sums @ basis) / row_sums.sum()
        curvature, size = 0.5 * basis.T @ solved, len(traces)
        curvature[size:, size:] *= 2
        return float(loss), np.r_[0.5 * (traces - w @ pushes), by_shape], curvature

    def loss(self, theta: Array) -> tuple[float, Array, Array]:
        """The negative log posterior, its gradient, and a positive estimate of its curvature."""
        loss, gradient, curvature = self.evidence_loss(theta)
        (centre, spread), d, freedom = self.prior, self.points.shape[1], OWN_LENGTH[1]
        standardise = np.diag(1 / spread)
        standardise[:d, d + 4] = -1 / spread[:d]
        z = standardise @ (theta - centre)
        loss -= self.caution * theta[d + 3]
        gradient[d + 3] -= self.caution
        tail, weights = 1 + z[:d] ** 2 / freedom, np.ones(len(z))
        loss += 0.5 * (freedom + 1) * np.log(tail).sum() + 0.5 * z[d:] @ z[d:]
        weights[:d] = (1 + 1 / freedom) / tail
        weighted = standardise.T * weights
        return loss, gradient + weighted @ z, curvature + weighted @ standardise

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
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array, squared_distances
from mmbo_tune.gp.blend import Blend, parts_of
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
SIGNAL_PRIOR, NOISE_PRIOR, SLOPE_PRIOR = (-1.0, 3.0), (-9.0, 5.0), (0.0, 2.5)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Data for a fit. ``stretch`` multiplies each column's expected length scale."""

    points: Array
    warp: Warp
    shapes: int
    stretch: Array
    features: Array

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

    def prior(self) -> tuple[Array, Array]:
        """The centre and spread of the prior on θ."""
        shared = np.log(SHARED_LENGTH[0] * np.sqrt(len(self.stretch) / 2))
        rows = [(shared + np.log(factor), OWN_LENGTH[0]) for factor in self.stretch]
        rows += [*[SIGNAL_PRIOR] * 3, NOISE_PRIOR, (shared, SHARED_LENGTH[1])]
        rows += [SLOPE_PRIOR] * self.features.shape[1] + [(0.0, 1.0)] * self.shapes
        centre, spread = np.transpose(rows)
        return centre, spread

    def evidence_loss(self, theta: Array) -> tuple[float, Array]:
        """−log p(y | θ) at the best constant mean, up to a constant, and its gradient in θ."""
        lengths, variances, noise, shape = self.split(theta)
        values, log_slopes = self.warp(shape)
        scaled = self.points / lengths
        parts = parts_of(squared_distances(scaled, scaled))
        matrix, slope = (
            variances[0] * parts[0][i] + variances[1] * parts[1][i] + variances[2] * parts[2][i]
            for i in (0, 1)
        )
        matrix.flat[:: len(values) + 1] += noise
        factor = stable_cholesky(matrix)
        inverse = inverse_of(factor)
        row_sums = inverse.sum(axis=1)
        residual = values - row_sums @ values / row_sums.sum()
        weights = inverse @ residual
        loss = 0.5 * residual @ weights + np.log(factor.diagonal()).sum() - log_slopes.sum()

        # d(loss) = ½ tr(W dK), with W = K⁻¹ − wwᵀ (Rasmussen and Williams, equation 5.9).
        inverse -= np.outer(weights, weights)
        slope *= inverse
        by_length = slope.sum(axis=1) @ scaled**2 - (scaled * (slope @ scaled)).sum(axis=0)
        by_variance = 0.5 * variances * [np.vdot(inverse, value) for value, _ in parts]
        by_noise = 0.5 * noise * inverse.diagonal()
        step = 1e-6
        moved = [self.warp(shape + shift) for shift in step * np.eye(self.shapes)]
        by_shape = [(weights @ (v - values) - (s - log_slopes).sum()) / step for v, s in moved]
        gradient = by_length, by_variance, [by_noise.sum(), 0], by_noise @ self.features, by_shape
        return float(loss), np.concatenate(gradient)

    def loss(self, theta: Array, centre: Array, spread: Array) -> tuple[float, Array]:
        """The negative log posterior under this prior, and its gradient."""
        loss, gradient = self.evidence_loss(theta)
        d, freedom = self.points.shape[1], OWN_LENGTH[1]
        offset = theta - centre
        offset[:d] -= offset[d + 4]
        z = offset / spread
        tail = 1 + z[:d] ** 2 / freedom
        loss += 0.5 * (freedom + 1) * np.log(tail).sum() + 0.5 * z[d:] @ z[d:]
        pull = z / spread
        pull[:d] *= (1 + 1 / freedom) / tail
        pull[d + 4] -= pull[:d].sum()
        return loss, gradient + pull

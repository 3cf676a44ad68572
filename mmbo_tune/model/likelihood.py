"""How probable some hyperparameters are, for points in the unit cube and standardised values.

The vector θ holds, in this order:

    d   log length scales
    5   logs of the kernel's further ``NUMBERS``
    1   the log noise variance
    1   the log of the length scale that the d are expected to share
    k   the shape of the map that standardises the values
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array, squared_distances
from mmbo_tune.kernels import Kernel
from mmbo_tune.model.blend import NUMBERS, kernel_of, parts_of, spectrum_of
from mmbo_tune.model.effects import Basis
from mmbo_tune.model.gp import GaussianProcess, PriorMean, inverse_of, stable_cholesky
from mmbo_tune.space.axes import Columns, embedded, folded

#: From k numbers, each standard normal beforehand: the values, and the log of the map's slope at
#: each. Fitting the map with the kernel is the warped process of Snelson et al. (NIPS 2003).
Warp: TypeAlias = Callable[[Array], tuple[Array, Array]]

# The prior on the shared length in two dimensions: median, and spread of its logarithm. It grows
# with √d, as distances do.
SHARED_LENGTH = (0.15, 0.5)
# Each log length differs from it as Student's t with this spread and freedom: narrow, to steady
# the first fits, and heavy-tailed, so that a parameter that does nothing can get a very long one.
OWN_LENGTH = (0.5, 4.0)
# Mean and standard deviation of the normal priors on log variances.
SIGNAL_PRIOR, NOISE_PRIOR = (-1.0, 3.0), (-9.0, 5.0)
# The same for the main effects' log variance, and for the log of their sharpness.
EFFECT_PRIORS = (0.0, 2.5), (0.0, 0.7)
LENGTH_BOUNDS, SIGNAL_BOUNDS, SHARPNESS_BOUNDS = (0.005, 100.0), (1e-5, 1e4), (0.01, 1000.0)
#: The bounds of the noise variance.
LEAST_NOISE, MOST_NOISE = 1e-8, 2.0
#: The step of a finite difference in θ.
STEP = 1e-6


def negative_log_evidence(
    points: Array,
    lengths: Array,
    numbers: Array,
    noises: Array,
    values: Array,
    by_noise: Array,
    by_value: Array,
    falling: Array | None = None,
    periodic: Columns = (),
    basis: Basis | None = None,
) -> tuple[float, Array, Array]:
    """−log p(values) at the best prior mean, up to a constant, with its gradient and curvature.

    The derivatives are in the d log lengths, the logs of the kernel's ``numbers``, then j that move
    the noise variances by the columns of ``by_noise`` (n, j), and k that move the values by those
    of ``by_value`` (n, k).
    """
    x = embedded(points, periodic, 1 / lengths) if periodic else points / lengths
    *parts, slope = parts_of(squared_distances(x, x), tuple(numbers), sloped=True)
    matrix = parts[0] + parts[1]
    matrix += parts[2]
    if basis:
        features, spectra = basis(points), spectrum_of(basis, lengths, numbers)
        scaled = features * np.sqrt(spectra[0]).repeat(2)
        matrix += scaled @ scaled.T
    matrix.flat[:: len(values) + 1] += noises
    factor = stable_cholesky(matrix)
    inverse = inverse_of(factor)
    mean = PriorMean(falling=falling)
    solved = (terms := mean.basis(points)) @ inverse
    mean, row_sums = mean.fitted(solved @ terms.T, solved @ values), solved[0]
    residual = values - mean(points)
    w = inverse @ residual
    loss = 0.5 * residual @ w + np.log(factor.diagonal()).sum() + mean.loss

    # d(loss) = ½ tr(K⁻¹ dK) − ½ wᵀ dK w (Rasmussen and Williams, equation 5.9).
    pull = slope * w
    by_length = x**2 * pull.sum(axis=1, keepdims=True) - 2 * x * (pull @ x) + pull @ x**2
    # dK w and tr(K⁻¹ dK), for each number that K depends on.
    by_parts = (part @ w for part in parts)
    later = np.c_[np.zeros((len(w), 2)), by_noise * w[:, None]]
    pushes = np.column_stack([folded(by_length, periodic), *by_parts, later])
    slope *= inverse
    by_length = 2 * (slope.sum(axis=1) @ x**2 - (x * (slope @ x)).sum(axis=0))
    by_part = [np.vdot(inverse, part) for part in parts]
    traces = np.concatenate(
        [folded(by_length, periodic), by_part, [0, 0], inverse.diagonal() @ by_noise]
    )
    if basis:
        moved = [*basis.columns, len(lengths) + 3, len(lengths) + 4]
        pushes[:, moved] += _by_effects(features * (w @ features), *spectra)
        traces[moved] += _by_effects(np.einsum("nf,nf->f", inverse @ features, features), *spectra)

    # The curvature is the average information of Gilmour et al. (Biometrics 1995).
    moves = np.hstack([pushes, -by_value])
    solved = inverse @ moves - np.outer(row_sums, row_sums @ moves) / row_sums.sum()
    curvature, size = 0.5 * moves.T @ solved, len(traces)
    curvature[size:, size:] *= 2
    return float(loss), np.r_[0.5 * (traces - w @ pushes), w @ by_value], curvature


def _by_effects(by_feature: Array, spectrum: Array, by_length: Array) -> Array:
    """Derivatives in the features' weights, as those in the log lengths, variance and sharpness."""
    by_weight = by_feature.reshape(*by_feature.shape[:-1], *spectrum.shape, 2)
    lengths = np.einsum("...ebk,eb->...e", by_weight, by_length)
    variance = by_feature @ spectrum.repeat(2)
    return np.concatenate([lengths, np.stack([variance, -lengths.sum(axis=-1) / 2], axis=-1)], -1)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Data for a fit. ``length_factors`` multiply each column's expected length scale.

    ``falling`` is as for ``PriorMean``. ``errors`` are variances that some values are known to
    have, beside the noise. With a ``basis``, the kernel has main effects.
    """

    points: Array
    warp: Warp
    shapes: int
    length_factors: Array
    falling: Array | None = None
    errors: Array | float = 0.0
    periodic: Columns = ()
    basis: Basis | None = None

    @classmethod
    def unwarped(
        cls, points: Array, values: Array, factors: Array | float = 1.0, periodic: Columns = ()
    ) -> "Likelihood":
        """The data for values that are standardised already."""
        fixed = values, np.zeros(len(values))
        return cls(
            points, lambda _: fixed, 0, np.ones(points.shape[1]) * factors, periodic=periodic
        )

    def split(self, theta: Array) -> tuple[Array, Array, float, Array]:
        """The length scales, the kernel's numbers, the noise variance, and the shape."""
        d = self.points.shape[1]
        sizes = np.exp(theta[: d + NUMBERS + 1])
        return sizes[:d], sizes[d:-1], sizes[-1], theta[d + NUMBERS + 2 :]

    def kernel(self, theta: Array) -> Kernel:
        """The kernel of θ."""
        return kernel_of(*self.split(theta)[:2], self.periodic, self.basis)

    def process(self, theta: Array, values: Array) -> GaussianProcess:
        """The posterior under θ, for these warped ``values``."""
        condition = partial(GaussianProcess.condition, self.kernel(theta), self.points, values)
        noise = self.split(theta)[2]
        return condition(noise=noise, prior_mean=None, falling=self.falling, errors=self.errors)

    def bounds(self, least_noise: float = LEAST_NOISE) -> Array:
        """The least and the most of each number in θ."""
        (centre, spread), d = self.prior, self.points.shape[1]
        bounds = np.column_stack([centre - 2.5 * spread, centre + 2.5 * spread])
        rows = [*[LENGTH_BOUNDS] * d, *[SIGNAL_BOUNDS] * 4, SHARPNESS_BOUNDS]
        bounds[: len(rows) + 2] = np.log([*rows, (least_noise, MOST_NOISE), LENGTH_BOUNDS])
        return bounds

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """The centre and spread of the prior on θ."""
        shared = np.log(SHARED_LENGTH[0] * np.sqrt(len(self.length_factors) / 2))
        rows = [(shared + np.log(factor), OWN_LENGTH[0]) for factor in self.length_factors]
        rows += [*[SIGNAL_PRIOR] * 3, *EFFECT_PRIORS, NOISE_PRIOR, (shared, SHARED_LENGTH[1])]
        centre, spread = np.transpose(rows + [(0.0, 1.0)] * self.shapes)
        return centre, spread

    def evidence_loss(self, theta: Array) -> tuple[float, Array, Array]:
        """−log p(y | θ) at the best prior mean, up to a constant; its gradient and curvature."""
        lengths, numbers, noise, shape = self.split(theta)
        (values, log_slopes), n = self.warp(shape), len(self.points)
        moved = [self.warp(shape + shift) for shift in STEP * np.eye(self.shapes)]
        by_value = np.reshape([(v - values) / STEP for v, _ in moved], (self.shapes, n)).T
        by_noise = np.tile([noise, 0.0], (n, 1))  # the shared length acts through the prior alone
        terms = np.full(n, noise) + self.errors, values, by_noise, by_value
        loss, gradient, curvature = negative_log_evidence(
            self.points, lengths, numbers, *terms, self.falling, self.periodic, self.basis
        )
        gradient[len(theta) - self.shapes :] -= [(s - log_slopes).sum() / STEP for _, s in moved]
        return loss - float(log_slopes.sum()), gradient, curvature

    @cached_property
    def _standardise(self) -> Array:
        """The matrix that turns θ, less the prior's centre, into independent standard numbers."""
        spread, d = self.prior[1], self.points.shape[1]
        matrix = np.diag(1 / spread)
        matrix[:d, d + NUMBERS + 1] = -1 / spread[:d]
        return matrix

    def prior_loss(self, theta: Array) -> tuple[float, Array, Array]:
        """−log p(θ), up to a constant; its gradient, and a positive estimate of its curvature."""
        d, freedom = self.points.shape[1], OWN_LENGTH[1]
        z = self._standardise @ (theta - self.prior[0])
        tail, weights = 1 + z[:d] ** 2 / freedom, np.ones(len(z))
        weights[:d] = (1 + 1 / freedom) / tail
        weighted = self._standardise.T * weights
        loss = 0.5 * (freedom + 1) * np.log(tail).sum() + 0.5 * z[d:] @ z[d:]
        return loss, weighted @ z, weighted @ self._standardise

    def loss(self, theta: Array) -> tuple[float, Array, Array]:
        """The sum of the two losses, with its gradient and curvature."""
        evidence, prior = self.evidence_loss(theta), self.prior_loss(theta)
        return evidence[0] + prior[0], evidence[1] + prior[1], evidence[2] + prior[2]

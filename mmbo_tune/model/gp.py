"""The joint posterior of a function and its gradient (Theorem 1 of the paper).

Symbols and shapes:

    X   (n, d)             observed points
    y   (n,)               observed values
    μ₀                     the prior mean, which is constant in the paper
    L   (n, n)             lower Cholesky factor of K = k(X, X) + noise
    x   (m, d)             query points
    A   (m, 1 + d, n)      Cov((f, ∇f)(x), f(X))
    K₀  (m, 1 + d, 1 + d)  prior covariance of (f, ∇f)(x)

The posterior has mean (μ₀, ∇μ₀)(x) + A K⁻¹ (y − μ₀(X)) and covariance K₀ − A K⁻¹ Aᵀ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dtrtrs

from mmbo_tune.arrays import Array, batches
from mmbo_tune.kernels import Kernel

# The mean and sd of the normal prior on the depth, for values with an sd of 1.
DEPTH_PRIOR = (1.0, 0.2)
# Rounding leaves variances of about this share of the prior's, of either sign.
VARIANCE_FLOOR = 1e-14
# Predictions are made in blocks of this many covariances. Larger ones cost page faults.
BLOCK = 60_000


@dataclass(frozen=True, eq=False)
class PriorMean:
    """μ₀(x) = c − β Σⱼ wⱼ (2xⱼ − 1)², with the ``level`` c, ``depth`` β and ``falling`` weights w.

    A process is least sure in the corners, so under a constant mean a search spends its trials
    there. But in a very wide range the good settings lie well inside. The weights say in which
    columns that is expected, and are None for a constant mean. The depth is fitted. Compare Snoek
    et al. (arXiv 1502.05700) and Siivola et al. (arXiv 1704.00963).
    """

    level: float = 0.0
    depth: float = 0.0
    falling: Array | None = None

    def basis(self, x: Array) -> Array:
        """The terms that c and β multiply, shape (2, m)."""
        fall = 0.0 if self.falling is None else np.square(2 * x - 1) @ self.falling
        return np.stack([np.ones(len(x)), np.zeros(len(x)) - fall])

    def __call__(self, x: Array) -> Array | float:
        """μ₀ at points of any leading shape."""
        if self.falling is None:
            return self.level
        return self.level - self.depth * (np.square(2 * x - 1) @ self.falling)

    def gradient(self, x: Array) -> Array | float:
        """∇μ₀, in the shape of the points."""
        return 0.0 if self.falling is None else (4 - 8 * x) * (self.depth * self.falling)

    def fitted(self, gram: Array, moments: Array) -> "PriorMean":
        """The most probable c and β ≥ 0, by generalised least squares.

        For the ``basis`` B at the observed points, ``gram`` is B K⁻¹ Bᵀ and ``moments`` is B K⁻¹ y.
        """
        (mean, sd), share, depth = DEPTH_PRIOR, gram[0, 1] / gram[0, 0], 0.0
        if self.falling is not None:
            precision = max(gram[1, 1] - share * gram[0, 1], 0.0) + sd**-2
            depth = max(float((moments[1] - share * moments[0] + mean / sd**2) / precision), 0.0)
        return replace(self, level=float(moments[0] / gram[0, 0] - share * depth), depth=depth)

    @property
    def loss(self) -> float:
        """The negative log prior of the depth, up to a constant."""
        mean, sd = DEPTH_PRIOR
        return 0.0 if self.falling is None else 0.5 * ((self.depth - mean) / sd) ** 2


def stable_cholesky(matrix: Array, scale: float | None = None) -> Array:
    """The lower Cholesky factor, with the least jitter (relative to ``scale``) that works."""
    shifted = matrix
    for power in range(-13, 2):
        factor, failed = dpotrf(shifted.T, lower=True)
        if not failed:
            return factor
        size = matrix.diagonal().max(initial=1e-300) if scale is None else scale
        shifted = matrix + 10.0**power * size * np.eye(len(matrix))
    raise LinAlgError("The kernel does not give a covariance matrix.")


def inverse_of(factor: Array) -> Array:
    """K⁻¹ from the lower Cholesky factor of K."""
    lower = dpotri(factor, lower=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse


@dataclass(frozen=True)
class Joint:
    """Gaussians over (f, ∇f): ``mean`` is (m, 1 + d), ``covariance`` (m, 1 + d, 1 + d)."""

    mean: Array
    covariance: Array

    def along(self, columns: Array) -> "Joint":
        """Keep the value and only these components of the gradient."""
        keep = np.r_[0, 1 + columns]
        return Joint(self.mean[:, keep], self.covariance[:, keep[:, None], keep])


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A Gaussian process conditioned on data. Build one with ``condition``."""

    kernel: Kernel
    noise: float
    prior_mean: PriorMean
    points: Array
    values: Array
    factor: Array
    noises: Array

    @classmethod
    def condition(
        cls,
        kernel: Kernel,
        points: Array,
        values: Array,
        *,
        noise: Array | float,
        prior_mean: float | None,
        falling: Array | None = None,
        errors: Array | float = 0.0,
    ) -> "GaussianProcess":
        """Observe ``values`` with this noise variance. ``prior_mean=None`` estimates the mean.

        ``falling`` is as for ``PriorMean``. If each point has its own noise, later observations are
        expected to have the median. ``errors`` are further variances of these values alone.
        """
        matrix = kernel(points, points)
        matrix.flat[:: len(points) + 1] += noise + errors
        noises, factor = np.full(len(points), noise + errors), stable_cholesky(matrix)
        mean = PriorMean(prior_mean or 0.0, falling=falling)
        usual = float(np.median(noise) if np.ndim(noise) else noise)
        model = cls(kernel, usual, mean, points, values, factor, noises)
        return model.with_values(values) if prior_mean is None else model

    def with_values(self, values: Array) -> "GaussianProcess":
        """Other values at the same points, with the prior mean fitted to them."""
        whitened = self._whiten(np.vstack([self.prior_mean.basis(self.points), values]))
        products = whitened[:2] @ whitened.T
        mean = self.prior_mean.fitted(products[:, :2], products[:, 2])
        return replace(self, values=values, prior_mean=mean)

    def lowered(self, amount: float) -> "GaussianProcess":
        """The process of f less this amount."""
        mean = replace(self.prior_mean, level=self.prior_mean.level - amount)
        return replace(self, values=self.values - amount, prior_mean=mean)

    def extended(self, points: Array, values: Array) -> "GaussianProcess":
        """Observe more points by bordering the factor, in O(n²) a point."""
        if not len(points):
            return self
        border = self._whiten(self.kernel(points, self.points))
        block = self.kernel(points, points) + self.noise * np.eye(len(points))
        corner = stable_cholesky(block - border @ border.T, float(block.max()))
        known = len(self.points)
        factor = np.empty((known + len(points),) * 2, order="F")
        factor[:known, :known], factor[:known, known:] = self.factor, 0.0
        factor[known:] = np.hstack([border, corner])
        noises = np.r_[self.noises, np.full(len(points), self.noise)]
        points, values = np.vstack([self.points, points]), np.r_[self.values, values]
        return replace(self, points=points, values=values, factor=factor, noises=noises)

    @cached_property
    def residuals(self) -> Array:
        """y − μ₀."""
        return self.values - self.prior_mean(self.points)

    @cached_property
    def weights(self) -> Array:
        """K⁻¹ (y − μ₀)."""
        return dpotrs(self.factor, self.residuals, lower=True)[0]

    @property
    def loss(self) -> float:
        """−log p(y), with the prior mean's own loss, up to a constant."""
        misfit = 0.5 * self.residuals @ self.weights + self.prior_mean.loss
        return float(misfit + np.log(self.factor.diagonal()).sum())

    def smoothed(self) -> Array:
        """The posterior mean at the observed points, which takes no kernel."""
        return self.values - self.noises * self.weights

    def loo_residuals(self) -> tuple[Array, Array]:
        """Each value less its prediction from all the others, and that prediction's sd."""
        precision = inverse_of(self.factor).diagonal()
        return self.weights / precision, precision**-0.5

    def innovations(self) -> Array:
        """Each value less its ``forecasts`` entry, in sds of that forecast."""
        return self._whiten(self.residuals)

    def forecasts(self) -> Array:
        """The mean at each observed point, given only the observations before it."""
        return self.values - np.diag(self.factor) * self.innovations()

    def _whiten(self, rows: Array) -> Array:
        """Apply L⁻¹ along the last axis."""
        flat = rows.reshape(-1, len(self.points)).T
        solved = dtrtrs(self.factor, flat, lower=True)[0] if flat.size else flat
        return solved.T.reshape(rows.shape)

    def mean(self, x: Array) -> Array:
        """The posterior mean at points of any leading shape."""
        flat = x.reshape(-1, x.shape[-1])
        blocks = batches(len(flat), len(self.points), BLOCK)
        parts = [self.kernel.weighted(flat[block], self.points, self.weights) for block in blocks]
        return self.prior_mean(x) + np.concatenate(parts).reshape(x.shape[:-1])

    def mean_and_gradient(self, x: Array) -> tuple[Array, Array]:
        """The posterior means of f, shape (m,), and of ∇f, shape (m, d)."""
        value, gradient = self.kernel.combine(x, self.points, self.weights)
        return self.prior_mean(x) + value, self.prior_mean.gradient(x) + gradient

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The posterior mean and standard deviation of f, each of shape (m,)."""
        mean, variance = np.empty(len(x)), np.empty(len(x))
        for part in batches(len(x), len(self.points), BLOCK):
            cross = self.kernel(x[part], self.points)
            mean[part] = cross @ self.weights
            whitened = self._whiten(cross)
            variance[part] = np.einsum("mn,mn->m", whitened, whitened)
        return self.prior_mean(x) + mean, self._sd(x, variance)

    def _sd(self, x: Array, explained: Array) -> Array:
        """The posterior sd at points where the observations explain so much variance."""
        variance = self.kernel.paired(x, x) - explained
        return np.sqrt(np.maximum(variance, VARIANCE_FLOOR * self.kernel.variance))

    def predict_early(self, x: Array, counts: Array) -> tuple[Array, Array]:
        """``predict``, given for each point only the first ``counts`` observations."""
        early = np.arange(len(self.points)) < counts[:, None]
        whitened = self._whiten(self.kernel(x, self.points)) * early
        sd = self._sd(x, np.square(whitened).sum(axis=1))
        return self.prior_mean(x) + whitened @ self.innovations(), sd

    def covariance(self, x: Array) -> tuple[Array, Array]:
        """For g groups of points (g, m, d): the means, and the covariances within each group."""
        cross = self.kernel(x.reshape(-1, x.shape[-1]), self.points).reshape(*x.shape[:2], -1)
        mean, whitened = self.prior_mean(x) + cross @ self.weights, self._whiten(cross)
        if x.shape[1] < 3:
            prior = self.kernel.paired(x[:, :, None], x[:, None])
        else:
            prior = np.array([self.kernel(group, group) for group in x])
        return mean, prior - whitened @ whitened.transpose(0, 2, 1)

    def star(self, x: Array) -> tuple[Array, Array, Array]:
        """For groups of points (m, k, d): means, variances, and covariances with each first."""
        cross = self.kernel(x.reshape(-1, x.shape[-1]), self.points).reshape(*x.shape[:2], -1)
        whitened = self._whiten(cross)
        variance = self._sd(x, np.einsum("mkn,mkn->mk", whitened, whitened)) ** 2
        shared = self.kernel.paired(x, x[:, :1]) - np.einsum("mkn,mn->mk", whitened, whitened[:, 0])
        return self.prior_mean(x) + cross @ self.weights, variance, shared

    def joint(self, x: Array) -> Joint:
        """The posterior of (f, ∇f) at each point: Theorem 1."""
        cross = self.kernel.cross(x, self.points)
        mean = cross @ self.weights
        mean[:, 0] += self.prior_mean(x)
        mean[:, 1:] += self.prior_mean.gradient(x)
        whitened = self._whiten(cross)
        return Joint(mean, self.kernel.prior(x) - whitened @ whitened.transpose(0, 2, 1))

    def lookahead(self, x: Array, others: Array) -> tuple[Array, Array, Array]:
        """The mean and sd of f at k others, and Cov(∇f(x), f(others)), of shape (m, d, k)."""
        cross = self.kernel(others, self.points)
        at_x, whitened = self._whiten(self.kernel.cross(x, self.points)[:, 1:]), self._whiten(cross)
        shared = self.kernel.cross(x, others)[:, 1:] - at_x @ whitened.T
        sd = self._sd(others, np.square(whitened).sum(axis=1))
        return self.prior_mean(others) + cross @ self.weights, sd, shared

    def hessian(self, x: Array, columns: Array) -> Array:
        """The mean's second derivatives along k columns, by central differences: (m, k, k)."""
        step = 1e-3
        shifts = step * np.eye(x.shape[1])[columns]
        shifted = x[:, None] + np.stack([shifts, -shifts])[:, None]
        gradients = self.mean_and_gradient(shifted.reshape(-1, x.shape[1]))[1]
        result = np.subtract(*gradients.reshape(shifted.shape))[:, :, columns] / (2 * step)
        return (result + result.transpose(0, 2, 1)) / 2

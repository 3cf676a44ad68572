"""Maximum a posteriori hyperparameters, for points in the unit cube and standardised values.

The vector θ holds logarithms: d length scales, the signal variance, the noise variance.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize

from mmbo_tune.arrays import Array, evenly_spaced, squared_distances
from mmbo_tune.gp.posterior import GaussianProcess, stable_cholesky
from mmbo_tune.kernels import Matern52, SquaredExponential, Stationary

# Prior median length scale in two dimensions. It grows with √d, as distances do.
TYPICAL_LENGTH = {Matern52: 0.25, SquaredExponential: 0.15}
# The prior on a log length scale is Student's t: narrow, to steady the first fits, and
# heavy-tailed, so that a parameter that does nothing can get a very long one.
LENGTH_SPREAD, LENGTH_FREEDOM = 0.5, 4.0
# Mean and standard deviation of the normal priors on the two log variances.
SIGNAL_PRIOR = (0.0, 1.5)
NOISE_PRIOR = (-9.0, 5.0)
LENGTH_BOUNDS = (np.log(0.005), np.log(100.0))
SIGNAL_BOUNDS = (np.log(1e-4), np.log(1e4))
LEAST_NOISE, MOST_NOISE = 1e-8, 2.0
# A fit costs O(n³) an iteration, and a few hundred points settle d + 2 numbers.
FIT_POINTS = 300
# Refit once the data have grown by this share: at every trial at first, then ever more rarely.
REFIT_GROWTH = 0.04


def prior_of(family: type[Stationary], stretch: Array) -> tuple[Array, Array]:
    """The centre and spread of the prior on θ. ``stretch`` multiplies each typical length."""
    centres = np.log(TYPICAL_LENGTH[family] * np.sqrt(len(stretch) / 2) * stretch)
    lengths = [(centre, LENGTH_SPREAD) for centre in centres]
    mean, spread = np.transpose([*lengths, SIGNAL_PRIOR, NOISE_PRIOR])
    return mean, spread


def fresh_starts(family: type[Stationary], stretch: Array) -> list[Array]:
    """Three ways to read the same data: as noisy, as wiggly and exact, and as a polynomial."""
    lengths = prior_of(family, stretch)[0][:-2]
    return [np.r_[lengths, 0, -4], np.r_[lengths - 0.7, 0, -9], np.r_[lengths + 1.3, 6, -9]]


def negative_log_evidence(
    theta: Array, family: type[Stationary], points: Array, values: Array
) -> tuple[float, Array]:
    """−log p(y | θ) at the best constant mean, up to a constant, and its gradient in θ."""
    signal, noise = np.exp(theta[-2:])
    scaled = points / np.exp(theta[:-2])
    correlation, slope = family.profile(squared_distances(scaled, scaled))
    matrix = signal * correlation
    matrix.flat[:: len(points) + 1] += noise
    factor = stable_cholesky(matrix)
    lower = dpotri(factor, lower=True)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(points) + 1] /= 2
    row_sums = inverse.sum(axis=1)
    residual = values - row_sums @ values / row_sums.sum()
    weights = inverse @ residual
    loss = 0.5 * residual @ weights + np.log(np.diag(factor)).sum()

    # d(loss) = ½ tr(W dK), with W = K⁻¹ − wwᵀ (Rasmussen and Williams, equation 5.9).
    inverse -= np.outer(weights, weights)
    pull = inverse * slope
    by_length = signal * (pull.sum(axis=1) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0))
    by_variance = 0.5 * signal * np.vdot(inverse, correlation), 0.5 * noise * np.trace(inverse)
    return float(loss), np.concatenate([by_length, by_variance])


def fit_family(
    family: type[Stationary],
    points: Array,
    values: Array,
    stretch: Array,
    start: Array,
    least_noise: float,
) -> tuple[float, Array]:
    """The least negative log posterior that L-BFGS-B reaches from ``start``, and its θ."""
    mean, spread = prior_of(family, stretch)

    def loss(theta: Array) -> tuple[float, Array]:
        value, gradient = negative_log_evidence(theta, family, points, values)
        z = (theta - mean) / spread
        tail = 1 + z[:-2] ** 2 / LENGTH_FREEDOM
        prior = 0.5 * (LENGTH_FREEDOM + 1) * np.log(tail).sum() + 0.5 * z[-2:] @ z[-2:]
        z[:-2] *= (1 + 1 / LENGTH_FREEDOM) / tail
        return value + prior, gradient + z / spread

    bounds = [*[LENGTH_BOUNDS] * points.shape[1], SIGNAL_BOUNDS, np.log([least_noise, MOST_NOISE])]
    options = {"maxfun": 60, "ftol": 1e-4, "gtol": 0.05}
    result = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return float(result.fun), result.x


@dataclass
class Fitter:
    """Fits a growing data set, reusing the last hyperparameters and factor where it can.

    It is only a cache: a new one gives an equally good model.
    """

    families: tuple[type[Stationary], ...] = (Matern52, SquaredExponential)
    least_noise: float = LEAST_NOISE
    _thetas: dict[type[Stationary], Array] = field(default_factory=dict)
    _model: GaussianProcess | None = None
    _fitted_at: int = 0
    _restarted_at: int = 0

    def __call__(
        self, points: Array, values: Array, total: int | None = None, stretch: Array | float = 1.0
    ) -> GaussianProcess:
        """The posterior under the most probable kernel.

        ``points`` are drawn from ``total``. ``stretch`` multiplies each column's prior length.
        """
        total = total or len(points)
        last = self._model
        if last is not None and last.points.shape[1] != points.shape[1]:
            last, self._thetas = None, {}
        if last is None or abs(total - self._fitted_at) > REFIT_GROWTH * self._fitted_at:
            kernel, noise = self._refit(points, values, total, np.ones(points.shape[1]) * stretch)
            model = GaussianProcess.condition(kernel, points, values, noise=noise, prior_mean=None)
        elif np.array_equal(last.points, points[: (known := len(last.points))]):
            model = last.extended(points[known:], values[known:]).with_values(values, None)
        else:
            model = GaussianProcess.condition(
                last.kernel, points, values, noise=last.noise, prior_mean=None
            )
        self._model = model
        return model

    def warm_copy(self) -> "Fitter":
        """A fitter that will refit at once, starting from these hyperparameters."""
        return replace(self, _model=None)

    def _refit(
        self, points: Array, values: Array, total: int, stretch: Array
    ) -> tuple[Stationary, float]:
        subset = evenly_spaced(len(points), FIT_POINTS)
        data = points[subset], values[subset], stretch
        # A warm start can stay in a mode that later data refute, so start afresh now and then.
        restart = not self._thetas or total > 1.25 * self._restarted_at
        fits = {}
        for family in self.families:
            starts = fresh_starts(family, stretch)
            if self._thetas:
                starts = [self._thetas[family], *starts[1:] * restart]
            tries = [fit_family(family, *data, start, self.least_noise) for start in starts]
            fits[family] = min(tries, key=lambda fit: fit[0])
        self._thetas = {family: theta for family, (_, theta) in fits.items()}
        self._fitted_at = total
        if restart:
            self._restarted_at = total
        best = min(fits, key=lambda family: fits[family][0])
        *lengths, signal, noise = np.exp(self._thetas[best]).tolist()
        return best(variance=signal, length_scale=tuple(lengths)), noise

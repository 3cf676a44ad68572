"""Maximum a posteriori hyperparameters for a growing data set."""

from dataclasses import dataclass, field, replace

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced, squared_distances
from mmbo_tune.gp.descent import descend
from mmbo_tune.gp.likelihood import SIGNAL_PRIOR, Likelihood, Warp
from mmbo_tune.gp.posterior import GaussianProcess

LENGTH_BOUNDS, SIGNAL_BOUNDS, NOISE_BOUNDS = (0.005, 100.0), (1e-5, 1e4), (1e-8, 2.0)
# A fit costs O(n³) an iteration, and a few hundred points settle so few numbers.
FIT_POINTS = 256
# Refit once the data have grown by the first share: at every trial at first, then ever more
# rarely. A warm start can stay in a mode that later data refute, so start afresh at the second.
REFIT_GROWTH, RESTART_GROWTH = 0.06, 0.4
# Ways to read the same data, as shifts from the prior's centre of the log lengths, the three log
# variances and the log noise: as noisy, as fine ripples in a bowl, and as a polynomial.
STARTS = ((0.5, 0, 0, 0, 5), (-0.9, 0, -3, 1, 0), (1.5, 6, -3, 0, 0))


@dataclass
class Fitter:
    """Fits a growing data set, reusing the last hyperparameters and factor where it can.

    It is only a cache: a new one gives an equally good model. With ``heteroscedastic``, the noise
    may rise and fall across the cube. ``loss`` is the last fit's negative log posterior, and
    ``shape`` that of its map. ``patience`` multiplies the time between refits. A fresh fit with
    more than ``suspect_noise`` is also tried with hills so fine that they fall between most of the
    points.
    """

    least_noise: float = NOISE_BOUNDS[0]
    most_points: int = FIT_POINTS
    heteroscedastic: bool = False
    patience: float = 1.0
    suspect_noise: float = 0.4
    caution: float = 0.0
    most_noise: float = NOISE_BOUNDS[1]
    loss: float = field(default=np.inf, init=False)
    shape: Array = field(default_factory=lambda: np.empty(0), init=False)
    _theta: Array | None = None
    _model: GaussianProcess | None = None
    _fitted_at: int = 0
    _restarted_at: int = 0

    def __call__(
        self, points: Array, values: Array, total: int | None = None, stretch: Array | float = 1.0
    ) -> GaussianProcess:
        """The posterior under the most probable kernel.

        ``points`` are drawn from ``total``. ``stretch`` multiplies each column's prior length.
        """
        fixed = values, np.zeros(len(values))
        return self.warped(points, lambda _: fixed, np.empty((len(STARTS), 0)), total, stretch)

    def warped(
        self,
        points: Array,
        warp: Warp,
        shapes: Array,
        total: int | None,
        stretch: Array | float,
        falling: Array | None = None,
        errors: Array | float = 0.0,
    ) -> GaussianProcess:
        """The same for values that a map gives. ``shapes`` has a shape for each of ``STARTS``.

        ``falling`` and ``errors`` are as for ``Likelihood``.
        """
        total, last = total or len(points), self._model
        if last is not None and last.points.shape[1] != points.shape[1]:
            last = self._theta = None
        stretch, features = np.ones(points.shape[1]) * stretch, self._features(points)
        data = Likelihood(
            points, warp, shapes.shape[1], stretch, features, self.caution, falling, errors
        )
        due = abs(total - self._fitted_at) > self.patience * REFIT_GROWTH * self._fitted_at
        if last is None or due:
            last, self._theta = None, self._refit(data, shapes, total)
        assert self._theta is not None
        self.shape = data.split(self._theta)[-1]
        values, known = warp(self.shape)[0], 0 if last is None else len(last.points)
        uneven = self.heteroscedastic or np.any(errors)
        if last and not uneven and np.array_equal(last.points, points[:known]):
            self._model = last.extended(points[known:], values[known:]).with_values(values)
        else:
            self._model = _conditioned(data, self._theta, values)
        return self._model

    def with_caution(self, caution: float) -> "Fitter":
        """A fitter that stays with this one's reading of the data, and allows it more noise."""
        return replace(self, caution=caution, suspect_noise=np.inf, _model=None)

    def with_noise(self, noise: float) -> "Fitter":
        """A fitter that stays with this one's reading of the data, at this noise variance."""
        return replace(self.with_caution(self.caution), least_noise=noise, most_noise=noise)

    def _features(self, points: Array) -> Array:
        centred = 2 * points - 1
        return np.hstack([centred, centred**2 - 1 / 3]) if self.heteroscedastic else points[:, :0]

    def _refit(self, data: Likelihood, shapes: Array, total: int) -> Array:
        rows, d = evenly_spaced(len(data.points), self.most_points), data.points.shape[1]

        def warp(shape: Array) -> tuple[Array, Array]:
            values, log_slopes = data.warp(shape)
            return values[rows], log_slopes[rows]

        some = replace(data, points=data.points[rows], warp=warp, features=data.features[rows])
        some = replace(some, errors=np.broadcast_to(data.errors, len(data.points))[rows])
        centre, bounds = some.prior[0], _bounds(some, (self.least_noise, self.most_noise))

        def best_of(starts: list[Array], steps: int) -> tuple[float, Array]:
            return min((descend(some.loss, s, bounds, steps) for s in starts), key=lambda f: f[0])

        starts = [] if self._theta is None else [self._theta]
        if self.heteroscedastic and not starts:
            self._restarted_at, starts = total, [_noisy_start(some, shapes[-1], bounds)]
        if not starts or total > (1 + self.patience * RESTART_GROWTH) * self._restarted_at:
            self._restarted_at, rest = total, np.zeros(data.features.shape[1])
            shifts = [
                np.r_[[s[0]] * d, s[1:], s[0], rest, k] for s, k in zip(STARTS, shapes, strict=True)
            ]
            starts.append(best_of([centre + shift for shift in shifts], 4)[1])
        self.loss, theta = best_of(starts, 20 if self._model is None else 3 * len(starts))
        if self._restarted_at == total and some.split(theta)[2].mean() > self.suspect_noise:
            fine = best_of([_fine_start(some)], 6)
            self.loss, theta = min((self.loss, theta), fine, key=lambda f: f[0])
        self._fitted_at = total
        return theta


def fit_quickly(points: Array, values: Array) -> GaussianProcess:
    """A rough fit to a few points, from one start."""
    fixed = values, np.zeros(len(values))
    data = Likelihood(points, lambda _: fixed, 0, np.ones(points.shape[1]), points[:, :0])
    theta = descend(data.loss, data.prior[0], _bounds(data, NOISE_BOUNDS), 5)[1]
    return _conditioned(data, theta, values)


def _conditioned(data: Likelihood, theta: Array, values: Array) -> GaussianProcess:
    kernel, noise = data.kernel(theta), data.split(theta)[2]
    return GaussianProcess.condition(
        kernel,
        data.points,
        values,
        noise=noise,
        prior_mean=None,
        falling=data.falling,
        errors=data.errors,
    )


def _fine_start(data: Likelihood) -> Array:
    """A θ with little noise, whose lengths are the usual gap between neighbouring points."""
    squares = squared_distances(data.points, data.points) + np.eye(len(data.points))
    theta, d = data.prior[0].copy(), data.points.shape[1]
    theta[:d] = theta[d + 4] = np.log(np.sqrt(squares.min(axis=1)).mean() + 1e-9)
    return theta


def _noisy_start(data: Likelihood, shape: Array, bounds: Array) -> Array:
    """A θ whose noise explains all that it can, because long lengths and the shape were held.

    Left free, the lengths shrink to fit a noisy region before the noise has learnt where that is.
    """
    theta, d = data.prior[0].copy(), data.points.shape[1]
    held = np.r_[:d, len(theta) - len(shape) : len(theta)]
    theta[held] = np.r_[theta[:d] + STARTS[0][0], shape]
    theta[d + 3], bounds = SIGNAL_PRIOR[0], bounds.copy()
    bounds[held] = theta[held, None]
    return descend(data.loss, theta, bounds, 8)[1]


def _bounds(data: Likelihood, noise: tuple[float, float]) -> Array:
    (centre, spread), d = data.prior, data.points.shape[1]
    bounds = np.column_stack([centre - 2.5 * spread, centre + 2.5 * spread])
    bounds[: d + 5] = np.log([*[LENGTH_BOUNDS] * d, *[SIGNAL_BOUNDS] * 3, noise, LENGTH_BOUNDS])
    return bounds

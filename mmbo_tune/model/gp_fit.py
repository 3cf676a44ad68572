"""Maximum a posteriori hyperparameters for a growing data set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced, squared_distances
from mmbo_tune.model.blend import NUMBERS
from mmbo_tune.model.chain import Fit
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.likelihood import LEAST_NOISE, Likelihood
from mmbo_tune.space.axes import Columns, embedded

# A step moves no coordinate further than this, and one that promises less than this is not taken.
LONGEST_STEP, LEAST_GAIN = 2.0, 0.05
# A fit costs O(n³) an iteration, and a few hundred points settle so few numbers.
FIT_POINTS = 256
# Refit once the data have grown by the first share: at every trial at first, then ever more
# rarely. A warm start can stay in a mode that later data refute, so start afresh at the second.
REFIT_GROWTH, RESTART_GROWTH = 0.06, 0.4
# Ways to read the same data, as shifts from the prior's centre of the log lengths, the kernel's
# numbers and the log noise: as noisy, as fine ripples in a bowl, and as a polynomial.
STARTS = ((0.5, 0, 0, 0, -1, 0, 5), (-0.9, 0, -3, 1, 0, 0, 0), (1.5, 6, -3, 0, 0, 0, 0))
# The same for a rival shape of the map, under which the values are smooth and a little noisy.
RIVAL_START = (1.0, 2, -1, 0, 0, 0, 4)
# A fresh fit with more noise than this is also tried with hills that fall between the points.
SUSPECT_NOISE = 0.4


def descend(
    loss: Callable[[Array], tuple[float, Array, Array]], start: Array, bounds: Array, steps: int
) -> tuple[float, Array]:
    """The least loss and its place after ``steps`` of damped Newton descent within the bounds.

    The ``loss`` supplies a positive curvature. SciPy's bounded methods learn that anew at every
    call, which takes them three times as many evaluations of a likelihood.
    """
    low, high = bounds.T
    x, damping = np.clip(start, low, high), 0.0
    value, gradient, curvature = loss(x)
    for _ in range(steps):
        free = ~(((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))
        matrix = curvature[free][:, free]
        matrix.flat[:: len(matrix) + 1] += damping * (1 + matrix.diagonal())
        step = np.zeros(len(x))
        step[free] = np.clip(-np.linalg.solve(matrix, gradient[free]), -LONGEST_STEP, LONGEST_STEP)
        if abs(step @ gradient) < 2 * LEAST_GAIN:
            break
        trial = np.clip(x + step, low, high)
        if (result := loss(trial))[0] < value:
            x, (value, gradient, curvature), damping = trial, result, damping / 4
        else:
            damping = 4 * damping + 0.3
    return value, x


@dataclass
class Fitter:
    """Fits a growing data set, reusing the last hyperparameters and factor where it can.

    It is only a cache: a new one gives an equally good model. ``fit`` is the last one, and
    ``shape`` that of its map. ``patience`` multiplies the time between refits.
    """

    least_noise: float = LEAST_NOISE
    patience: float = 1.0
    shape: Array = field(default_factory=lambda: np.empty(0), init=False)
    fit: Fit | None = field(default=None, init=False)
    _model: GaussianProcess | None = None
    _fitted_at: int = 0
    _restarted_at: int = 0

    def __call__(
        self,
        points: Array,
        values: Array,
        total: int | None = None,
        length_factors: Array | float = 1.0,
        periodic: Columns = (),
    ) -> GaussianProcess:
        """The posterior under the most probable kernel.

        ``points`` are drawn from ``total``. ``length_factors`` multiply the prior's lengths.
        """
        data = Likelihood.unwarped(points, values, length_factors, periodic)
        return self.warped(data, np.empty((len(STARTS), 0)), total or len(points))

    def warped(
        self, data: Likelihood, shapes: Array, total: int, rival: Array | None = None
    ) -> GaussianProcess:
        """The same for values that a map gives. ``shapes`` has a shape for each of ``STARTS``.

        A ``rival`` shape stands for another kind of map by its last number. Its fit counts only if
        that stays over half as large, so the mere offer of it changes no other fit.
        """
        points, last = data.points, self._model
        if last is not None and last.points.shape[1] != points.shape[1]:
            last = self.fit = None
        due = abs(total - self._fitted_at) > self.patience * REFIT_GROWTH * self._fitted_at
        if last is None or self.fit is None or due:
            last, self.fit = None, Fit(data, self._refit(data, shapes, rival, total))
        self.fit = replace(self.fit, data=data)
        self.shape = data.split(theta := self.fit.theta)[-1]
        values, known = data.warp(self.shape)[0], 0 if last is None else len(last.points)
        if last and not np.any(data.errors) and np.array_equal(last.points, points[:known]):
            self._model = last.extended(points[known:], values[known:]).with_values(values)
        else:
            self._model = data.process(theta, values)
        return self._model

    def _refit(self, data: Likelihood, shapes: Array, rival: Array | None, total: int) -> Array:
        rows, d = evenly_spaced(len(data.points), FIT_POINTS), data.points.shape[1]

        def warp(shape: Array) -> tuple[Array, Array]:
            values, log_slopes = data.warp(shape)
            return values[rows], log_slopes[rows]

        errors = np.broadcast_to(data.errors, len(data.points))[rows]
        some = replace(data, points=data.points[rows], warp=warp, errors=errors)
        centre, bounds = some.prior[0], some.bounds(self.least_noise)

        def best_of(starts: list[Array], steps: int) -> tuple[float, Array]:
            return min((descend(some.loss, s, bounds, steps) for s in starts), key=lambda f: f[0])

        def start_at(shifts: Sequence[float], shape: Array) -> Array:
            return centre + np.r_[[shifts[0]] * d, shifts[1:], shifts[0], shape]

        starts = [] if self.fit is None else [self.fit.theta]
        if not starts or total > (1 + self.patience * RESTART_GROWTH) * self._restarted_at:
            self._restarted_at = total
            starts.append(best_of(list(map(start_at, STARTS, shapes)), 4)[1])
        fits = [best_of(starts, 20 if self._model is None else 3 * len(starts))]
        if self._restarted_at == total:
            if some.split(fits[0][1])[2] > SUSPECT_NOISE:
                fits.append(best_of([_fine_start(some)], 6))
            if rival is not None:
                fit = best_of([start_at(RIVAL_START, rival)], 12 if self._model is None else 7)
                fits += [fit] if fit[1][-1] > rival[-1] / 2 else []
        self._fitted_at = total
        return min(fits, key=lambda fit: fit[0])[1]


def fit_quickly(points: Array, values: Array) -> GaussianProcess:
    """A rough fit to a few points, from one start."""
    data = Likelihood.unwarped(points, values)
    theta = descend(data.loss, data.prior[0], data.bounds(), 5)[1]
    return data.process(theta, values)


def _fine_start(data: Likelihood) -> Array:
    """A θ with little noise, whose lengths are the usual gap between neighbouring points."""
    x = embedded(data.points, data.periodic)
    squares = squared_distances(x, x) + np.eye(len(x))
    theta, d = data.prior[0].copy(), data.points.shape[1]
    theta[:d] = theta[d + NUMBERS + 1] = np.log(np.sqrt(squares.min(axis=1)).mean() + 1e-9)
    return theta

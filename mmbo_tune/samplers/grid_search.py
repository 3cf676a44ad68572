"""The paper's search: the highest joint acquisition on a grid, away from earlier points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import cast

import numpy as np
from scipy.linalg import khatri_rao, solve_triangular
from scipy.spatial import KDTree

from mmbo_tune.arrays import Array, batches
from mmbo_tune.errors import InputError
from mmbo_tune.history.history import History
from mmbo_tune.kernels import Kernel, SquaredExponential, Stationary
from mmbo_tune.model.gp import GaussianProcess, Joint
from mmbo_tune.model.gp_fit import Fitter
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.search.acquisition import Acquisition, log_joint_acquisition
from mmbo_tune.space.axes import Ordered, ticks_of
from mmbo_tune.space.parameter import Choice, Parameter
from mmbo_tune.space.pool import Pool
from mmbo_tune.space.space import Space

# Each cell keeps a covariance of (1 + d)² numbers; this many take 320 MB.
MOST_NUMBERS = 40_000_000
# An update smaller than this share of the prior's standard deviation is skipped.
NEGLIGIBLE = 1e-9
# Without ``grid_size``, the grid has about this many cells, and at most this many ticks an axis.
DEFAULT_CELLS, DEFAULT_TICKS = 10_000, 200
# In a conditional space, each choice is among this many cells of the grid, drawn at random.
SAMPLED_CELLS = 2000


def check_grid(sizes: Sequence[int]) -> None:
    """Refuse a grid that is too large for memory, before any of it is built."""
    most = MOST_NUMBERS // (1 + len(sizes)) ** 2
    if math.prod(sizes) > most:
        raise InputError(
            f"A candidate grid of {math.prod(sizes):,} points is too large: with {len(sizes)} "
            f"parameters the limit is {most:,}. Lower grid_size, or use MultimodalSampler."
        )


@dataclass(frozen=True)
class GridMethod:
    """The options of ``JointPosteriorSampler``, which describes them."""

    kind: Acquisition
    threshold: float
    epsilon: float
    kernel: Kernel | None = None
    prior_mean: float = 0.0
    noise: float = 0.0
    min_distance: float = 0.0
    grid_size: int | None = None

    def __call__(self, joint: Joint) -> Array:
        """The logarithm of the acquisition at each point."""
        return log_joint_acquisition(self.kind, joint, self.threshold, self.epsilon)


class Grid:
    """The joint posterior and its score on every cell, kept current one observation at a time."""

    def __init__(self, ticks: Sequence[Array], criterion: GridMethod) -> None:
        check_grid([len(axis) for axis in ticks])
        self.ticks, self.criterion = ticks, criterion
        self.points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))
        size, width = len(self.points), 1 + len(ticks)
        self._joint = Joint(np.empty((size, width)), np.empty((size, width, width)))
        self._scores = np.empty(size)
        self._model: GaussianProcess | None = None

    def scores(self, model: GaussianProcess) -> Array:
        """The log acquisition of every cell under ``model``."""
        last, self._model = self._model, model
        if last is not None and _continues(last, model):
            for count in range(len(last.points), len(model.points)):
                self._observe(model, count + 1)
        else:
            for part in batches(len(self.points), model.points.size + len(model.points)):
                self._keep(part, model.joint(self.points[part]))
        return self._scores

    def near(self, points: Array, distance: float) -> Array:
        """Which cells are one of the points, or are closer to one than ``distance``."""
        result = np.zeros([len(axis) for axis in self.ticks], dtype=bool)
        # The allowance keeps a cell at exactly the distance, whatever the rounding.
        limit = max(distance * (1 - 1e-9), 1e-9 * min(np.ptp(axis) for axis in self.ticks))
        for point in points:
            gaps = [np.abs(axis - x) for axis, x in zip(self.ticks, point, strict=True)]
            squares = reduce(np.add.outer, [gap[gap < limit] ** 2 for gap in gaps])
            result[np.ix_(*[gap < limit for gap in gaps])] |= squares < limit**2
        return result.ravel()

    def _observe(self, model: GaussianProcess, count: int) -> None:
        """Add observation number ``count``. With w = A L⁻ᵀ e, the covariance loses w wᵀ."""
        last = np.eye(1, count, count - 1)[0]
        weights = solve_triangular(model.factor[:count, :count], last, lower=True, trans="T")
        surprise = weights @ model.residuals[:count]
        w = self._combine(model, model.points[:count], weights)
        least = NEGLIGIBLE * np.sqrt(model.kernel.variance) / max(abs(surprise), 1.0)
        changed = np.flatnonzero((np.abs(w) > least).any(axis=0))
        for part in batches(len(changed), 8 * len(w) ** 2):
            cells = changed[part]
            v = w[:, cells].T
            covariance = self._joint.covariance[cells] - v[:, :, None] * v[:, None]
            self._keep(cells, Joint(self._joint.mean[cells] + surprise * v, covariance))

    def _keep(self, cells: Array | slice, joint: Joint) -> None:
        self._joint.mean[cells], self._joint.covariance[cells] = joint.mean, joint.covariance
        self._scores[cells] = self.criterion(joint)

    def _combine(self, model: GaussianProcess, data: Array, weights: Array) -> Array:
        """A @ weights on every cell, shape (1 + d, cells)."""
        kernel, dimensions = model.kernel, len(self.ticks)
        if not isinstance(kernel, SquaredExponential) or dimensions not in (2, 3):
            parts = batches(len(self.points), len(data))
            rows = [np.column_stack(kernel.combine(self.points[p], data, weights)) for p in parts]
            return np.vstack(rows).T
        # This kernel is a product over the axes, so one matrix product covers the whole grid.
        kernels = [SquaredExponential(length_scale=length) for length in kernel.lengths(dimensions)]
        factors = [k.cross(self.ticks[i][:, None], data[:, [i]]) for i, k in enumerate(kernels)]
        result = np.empty((1 + dimensions, len(self.points)))
        for row in range(1 + dimensions):
            *others, last = [f[:, int(row == 1 + axis)] for axis, f in enumerate(factors)]
            result[row].flat = reduce(khatri_rao, others) @ (kernel.variance * weights * last).T
        return result


def _continues(last: GaussianProcess, model: GaussianProcess) -> bool:
    """Whether ``model`` is ``last`` with more observations."""
    known = len(last.points)
    return (
        model.kernel is last.kernel
        and (model.noise, model.prior_mean.level) == (last.noise, last.prior_mean.level)
        and np.array_equal(model.points[:known], last.points)
        and np.array_equal(model.values[:known], last.values)
    )


def tick_counts(space: Space, grid_size: int | None) -> list[int]:
    """Ticks an axis. Categories keep all theirs, and the other axes share what is left."""
    parameters = list(space.parameters.values())
    counts, cells = [0] * len(parameters), float(DEFAULT_CELLS)
    order = sorted(range(len(parameters)), key=lambda i: parameters[i].axis.size)
    for done, index in enumerate(order):
        share = min(max(round(cells ** (1 / (len(order) - done))), 3), DEFAULT_TICKS)
        size = parameters[index].axis.size
        whole = isinstance(parameters[index], Choice)
        counts[index] = int(size if whole else min(size, grid_size or share))
        cells /= counts[index]
    return counts


def _own_units(parameter: Parameter, columns: Array) -> Array:
    if not isinstance(parameter, Choice):
        values = parameter.at(columns[:, 0])
        return np.log(values) if parameter.log else values
    axis = parameter.axis
    levels = axis.level(columns[:, 0]) if isinstance(axis, Ordered) else 1.0 * columns.argmax(1)
    return np.array(parameter.choices, float)[levels.astype(int)] if parameter.numeric else levels


class GridChooser:
    """The best cell of a grid over one space, or the best row of a table."""

    def __init__(self, method: GridMethod, space: Space, sign: float) -> None:
        counts = tick_counts(space, method.grid_size)
        if space.domain.is_plain and not isinstance(space.domain, Pool):
            check_grid(counts)
        self._method, self._space, self._sign = method, space, sign
        self._columns = list(map(ticks_of, space.domain.axes, counts))
        self._ticks = list(map(_own_units, space.parameters.values(), self._columns))
        self._criterion = replace(method, threshold=sign * method.threshold)
        self._fitter = Fitter()
        self._grid: Grid | None = None

    def _model(self, observations: Observations) -> GaussianProcess:
        """The posterior after the complete trials. A kernel is fitted in standard units."""
        method, complete = self._method, observations.status == Status.COMPLETE
        x, values = self._coordinates(observations.points[complete]), observations.values[complete]
        if method.kernel is not None:
            mean, noise = self._sign * method.prior_mean, method.noise
            return GaussianProcess.condition(method.kernel, x, values, noise=noise, prior_mean=mean)
        low, widths = np.transpose([(axis.min(), np.ptp(axis)) for axis in self._ticks])
        spread = float(values.std()) or 1.0
        fitted = self._fitter((x - low) / widths, (values - values.mean()) / spread)
        unit = cast(Stationary, fitted.kernel)
        lengths = tuple(unit.lengths(len(widths)) * widths)
        kernel = replace(unit, variance=unit.variance * spread**2, length_scale=lengths)
        noise = fitted.noise * spread**2
        return GaussianProcess.condition(kernel, x, values, noise=noise, prior_mean=None)

    def surface(self, history: History) -> tuple[Grid, Array, Array]:
        """The grid, its log acquisition, and which of its cells keep the minimum distance."""
        if self._grid is None:
            self._grid = Grid(self._ticks, self._criterion)
        scores = self._grid.scores(self._model(history.observations))
        tried = self._coordinates(history.observations.points)
        return self._grid, scores, ~self._grid.near(tried, self._method.min_distance)

    def _coordinates(self, points: Array) -> Array:
        pairs = zip(self._space.parameters.values(), self._space.columns.values(), strict=True)
        return np.column_stack([_own_units(p, points[:, part]) for p, part in pairs])

    def _points(self, cells: Array) -> Array:
        levels = np.unravel_index(cells, [len(axis) for axis in self._ticks])
        return np.hstack([c[level] for c, level in zip(self._columns, levels, strict=True)])

    def __call__(self, history: History, rng: np.random.Generator) -> Array | None:
        """The best cell at a distance from all trials or, when there is none, the best untried."""
        domain, tried = history.space.domain, history.observations.points
        row_of = history.observations.row_of
        if isinstance(domain, Pool):
            return self._best_listed(history, domain.points[row_of(domain.points) < 0])
        if not domain.is_plain:
            # A grid over the parameters of every branch would be huge, and mostly repeats.
            picks = [ticks[rng.integers(len(ticks), size=SAMPLED_CELLS)] for ticks in self._columns]
            cells = domain.ruled(np.hstack([*picks, np.ones((SAMPLED_CELLS, domain.edits))]))
            untried = cells[row_of(cells) < 0]
            return self._best_listed(history, untried) if len(untried) else None
        grid, scores, free = self.surface(history)
        if not free.any():
            free = ~grid.near(self._coordinates(tried), 0.0)
        cells = np.flatnonzero(free)
        return self._points(cells[[scores[cells].argmax()]])[0] if len(cells) else None

    def _best_listed(self, history: History, untried: Array) -> Array:
        """The same choice where the candidates are listed."""
        model, criterion = self._model(history.observations), self._criterion
        x, candidates = self._coordinates(history.observations.points), self._coordinates(untried)
        parts = list(batches(len(candidates), x.size + len(x)))
        scores = np.concatenate([criterion(model.joint(candidates[part])) for part in parts])
        free = KDTree(x).query(candidates)[0] >= self._method.min_distance * (1 - 1e-9)
        return untried[np.where(free, scores, -np.inf).argmax() if free.any() else scores.argmax()]

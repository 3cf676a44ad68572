"""The paper's choice of the next point, in the parameters' own units."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from mmbo_tune.arrays import Array, batches
from mmbo_tune.domain.axes import Ordered, ticks_of
from mmbo_tune.domain.pool import Pool
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.kernels import Kernel, Stationary
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.samplers.grid import Criterion, Grid, check_grid
from mmbo_tune.space.parameter import Choice, Parameter
from mmbo_tune.space.space import Space
from mmbo_tune.trials.history import History

# Without ``grid_size``, the grid has about this many cells, and at most this many ticks an axis.
DEFAULT_CELLS, DEFAULT_TICKS = 10_000, 200
# In a conditional space, each choice is among this many cells of the grid, drawn at random.
SAMPLED_CELLS = 2000


@dataclass(frozen=True, kw_only=True)
class GridMethod:
    """The paper's settings, as ``JointPosteriorSampler`` describes them."""

    criterion: Criterion
    kernel: Kernel | None
    prior_mean: float
    noise: float
    min_distance: float
    grid_size: int | None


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
        self._criterion = replace(method.criterion, threshold=sign * method.criterion.threshold)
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

"""The paper's method as published."""

from collections.abc import Collection
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from mmbo_tune.arrays import Array, batches
from mmbo_tune.errors import InputError, check_integer, check_number
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.kernels import Kernel, Stationary
from mmbo_tune.search.acquisition import VALUE_FACTORS, Acquisition
from mmbo_tune.search.domain import Continuous, Lookup, Ordered
from mmbo_tune.search.evidence import Status
from mmbo_tune.search.grid import Criterion, Grid, check_grid
from mmbo_tune.search.pool import Pool
from mmbo_tune.study.base_sampler import Chooser, ModelSampler
from mmbo_tune.study.history import History
from mmbo_tune.study.parameter import Choice, Parameter
from mmbo_tune.study.space import Distributions, ListedSpace, Space

# Without ``grid_size``, the grid has about this many cells, and at most this many ticks an axis.
DEFAULT_CELLS, DEFAULT_TICKS = 10_000, 200


class JointPosteriorSampler(ModelSampler):
    """Joint EI or joint PI on a candidate grid, after Mei et al. (ECAI 2023).

    Lengths are in the parameters' own units: the natural logarithm for a log scale, and the rank
    for a category that is not a number. Constraints are not modelled.

    Args:
        acquisition: ``"ei"`` or ``"pi"``.
        kernel: A kernel from ``mmbo_tune.kernels``. If None, one is fitted with its mean and noise.
        threshold: The paper's ξ, in the objective's units.
        epsilon: The paper's ε: a gradient component within ±ε counts as flat.
        min_distance: No trial comes closer than this to an earlier one while there is room.
        grid_size: Ticks on each axis. An axis with fewer levels uses them all.
        prior_mean: The prior mean for a given kernel, in the objective's units.
        noise: The noise variance for a given kernel.
        n_startup_trials, seed, search_space, deterministic_objective, unordered: As for
            ``MultimodalSampler``.
    """

    def __init__(
        self,
        *,
        acquisition: Acquisition = "ei",
        kernel: Kernel | None = None,
        threshold: float,
        epsilon: float,
        min_distance: float,
        grid_size: int | None = None,
        prior_mean: float = 0.0,
        noise: float = 1e-6,
        n_startup_trials: int | None = 3,
        seed: int | None = None,
        search_space: Distributions | None = None,
        deterministic_objective: bool = False,
        unordered: Collection[str] = (),
    ) -> None:
        if acquisition not in tuple(VALUE_FACTORS):
            raise InputError(f'acquisition must be "ei" or "pi", not {acquisition!r}.')
        if kernel is not None and not isinstance(kernel, Kernel):
            raise InputError(f"kernel must be None or from mmbo_tune.kernels, not {kernel!r}.")
        check_number("threshold", threshold)
        check_number("epsilon", epsilon, above=0)
        check_number("min_distance", min_distance, least=0)
        check_number("prior_mean", prior_mean)
        check_number("noise", noise, least=0)
        if grid_size is not None:
            check_integer("grid_size", grid_size, least=2)
        super().__init__(
            threshold=threshold,
            n_startup_trials=n_startup_trials,
            seed=seed,
            search_space=search_space,
            deterministic_objective=deterministic_objective,
            unordered=unordered,
        )
        self._criterion = Criterion(acquisition, threshold, epsilon)
        self._kernel, self._prior_mean, self._noise = kernel, prior_mean, noise
        self._min_distance, self._grid_size = min_distance, grid_size
        if search_space and not isinstance(search_space, ListedSpace):
            check_grid(_tick_counts(Space(search_space, unordered), grid_size))

    def _chooser(self, space: Space, sign: float) -> Chooser:
        return GridChooser(self, space, sign)


def _tick_counts(space: Space, grid_size: int | None) -> list[int]:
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


def _tick_columns(parameter: Parameter, count: int) -> Array:
    axis, even = parameter.axis, np.linspace(0, 1, count)
    if isinstance(axis, Continuous):
        return even[:, None]
    thinned = isinstance(axis, Ordered) and count < axis.size
    return axis.columns(np.unique(cast(Ordered, axis).level(even)) if thinned else np.arange(count))


def _own_units(parameter: Parameter, columns: Array) -> Array:
    if not isinstance(parameter, Choice):
        values = parameter.at(columns[:, 0])
        return np.log(values) if parameter.log else values
    axis = parameter.axis
    levels = axis.level(columns[:, 0]) if isinstance(axis, Ordered) else columns.argmax(axis=1)
    return np.array(parameter.choices if parameter.numeric else range(axis.size), float)[
        levels.astype(int)
    ]


class GridChooser:
    """The paper's choice of the next point in one space."""

    def __init__(self, sampler: JointPosteriorSampler, space: Space, sign: float) -> None:
        counts = _tick_counts(space, sampler._grid_size)
        if not isinstance(space.domain, Pool):
            check_grid(counts)
        self._sampler, self._space, self._sign = sampler, space, sign
        parameters = list(space.parameters.values())
        self._columns = list(map(_tick_columns, parameters, counts))
        self._ticks = list(map(_own_units, parameters, self._columns))
        self._criterion = replace(sampler._criterion, threshold=sign * sampler._criterion.threshold)
        self._fitter = Fitter()
        self._grid: Grid | None = None

    def _model(self, x: Array, values: Array) -> GaussianProcess:
        sampler = self._sampler
        if sampler._kernel is not None:
            mean = self._sign * sampler._prior_mean
            return GaussianProcess.condition(
                sampler._kernel, x, values, noise=sampler._noise, prior_mean=mean
            )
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
        x, complete = (
            self._coordinates(history.evidence.points),
            history.evidence.status == Status.COMPLETE,
        )
        scores = self._grid.scores(self._model(x[complete], history.evidence.values[complete]))
        return self._grid, scores, ~self._grid.near(x, self._sampler._min_distance)

    def _coordinates(self, points: Array) -> Array:
        pairs = zip(self._space.parameters.values(), self._space.domain.slices, strict=True)
        return np.column_stack([_own_units(p, points[:, part]) for p, part in pairs])

    def _points(self, cells: Array) -> Array:
        levels = np.unravel_index(cells, [len(axis) for axis in self._ticks])
        return np.hstack([c[level] for c, level in zip(self._columns, levels, strict=True)])

    def __call__(self, history: History, rng: np.random.Generator) -> Array | None:
        """The best cell at a distance from all trials or, when there is none, the best untried."""
        domain, tried = history.space.domain, history.evidence.points
        if isinstance(domain, Pool):
            return self._best_listed(history, domain.points[Lookup(tried)(domain.points) < 0])
        grid, scores, free = self.surface(history)
        if not free.any():
            free = ~grid.near(self._coordinates(tried), 0.0)
        cells = np.flatnonzero(free)
        return self._points(cells[[scores[cells].argmax()]])[0] if len(cells) else None

    def _best_listed(self, history: History, untried: Array) -> Array:
        """The same choice where the candidates are the rows of a table."""
        evidence, criterion = history.evidence, self._criterion
        x, candidates = self._coordinates(evidence.points), self._coordinates(untried)
        complete = evidence.status == Status.COMPLETE
        model = self._model(x[complete], evidence.values[complete])
        parts = list(batches(len(candidates), x.size + len(x)))
        scores = np.concatenate([criterion(model.joint(candidates[part])) for part in parts])
        free = KDTree(x).query(candidates)[0] >= self._sampler._min_distance * (1 - 1e-9)
        return untried[np.where(free, scores, -np.inf).argmax() if free.any() else scores.argmax()]

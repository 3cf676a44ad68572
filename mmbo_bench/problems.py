"""Benchmark problems on the unit cube, with their true optima."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import optuna
from optuna.samplers import BaseSampler
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.stats import qmc

from mmbo_bench import functions, molecule
from mmbo_tune.arrays import Array, top
from mmbo_tune.history.options import Options
from mmbo_tune.history.stored import write_options
from mmbo_tune.space.axes import embedded, wrapped


@dataclass(frozen=True, eq=False)
class Problem:
    """A function to maximise over a box. ``bar=None`` sets the threshold at its median.

    ``shortfall`` is by how much a trial may miss an optimum's value, if not by the usual share.
    The two ends of each ``periodic`` column are one point.
    """

    name: str
    function: Callable[[Array], Array]
    box: Sequence[tuple[float, float]]
    budget: int
    bar: float | None = None
    shortfall: float | None = None
    periodic: Sequence[int] = ()

    @property
    def dimensions(self) -> int:
        """The number of parameters."""
        return len(self.box)

    @property
    def active(self) -> Array:
        """The columns that matter, and so count in distances."""
        return np.arange(self.dimensions)

    def places(self, unit: Array) -> Array:
        """Points of the unit cube, in coordinates where their distances are Euclidean."""
        return embedded(unit[:, self.active], self.periodic)

    def new_study(self, sampler: BaseSampler | None = None) -> optuna.Study:
        """An empty study, which knows the periodic parameters."""
        study = optuna.create_study(direction="maximize", sampler=sampler)
        write_options(study, Options(periodic=tuple(f"x{column}" for column in self.periodic)))
        return study

    def in_box(self, unit: Array) -> Array:
        """Points of the unit cube in the function's own units."""
        low, high = np.transpose(self.box)
        return low + unit * (high - low)

    def __call__(self, unit: Array) -> Array:
        """The values at points of the unit cube, shape (m, d)."""
        return self.function(self.in_box(unit))

    def _sample(self) -> Array:
        return qmc.Sobol(self.dimensions, rng=0).random_base2(14)

    @cached_property
    def median(self) -> float:
        """The median value over the box."""
        return float(np.median(self(self._sample())))

    @property
    def threshold(self) -> float:
        """Optima below this value are not counted."""
        return self.median if self.bar is None else self.bar

    @property
    def span(self) -> float:
        """The global maximum less the median."""
        return float(self(self.maxima[:1])[0]) - self.median

    @cached_property
    def maxima(self) -> Array:
        """All local maxima, highest first, by bounded local search from many starts."""
        # Stretching the sample puts starts on the faces, edges and corners too.
        points = np.unique(np.clip(1.1 * self._sample() - 0.05, 0, 1), axis=0)
        values = self(points)
        neighbours = KDTree(points).query(points, k=4 * self.dimensions + 4)[1]
        starts = points[values >= values[neighbours].max(axis=1)]
        ends = np.array([self._climb(start, float(values.std())) for start in starts])
        # A search that starts on a saddle stays there.
        nudges = 1e-3 * np.vstack([np.eye(self.dimensions), -np.eye(self.dimensions)])
        nudged = (np.clip(wrapped(ends + nudge, self.periodic), 0, 1) for nudge in nudges)
        ends = ends[np.all([self(others) <= self(ends) for others in nudged], axis=0)]
        kept: list[Array] = []
        for end in ends[top(self(ends), len(ends))]:
            gaps = (wrapped(end - other, self.periodic, -0.5) for other in kept)
            if all(np.linalg.norm(gap) > 0.01 for gap in gaps):
                kept.append(end)
        return np.array(kept)

    def _climb(self, start: Array, spread: float) -> Array:
        # L-BFGS-B's first step has length 1. In hundredths, that stays on the start's own hill.
        result = minimize(
            lambda x: -self(x[None] / 100)[0] / spread,
            100 * start,
            bounds=[(None, None) if i in self.periodic else (0, 100) for i in range(len(start))],
            method="L-BFGS-B",
            jac="3-point",
            options={"ftol": 1e-15, "gtol": 1e-9},
        )
        return wrapped(result.x / 100, self.periodic)

    @property
    def optima(self) -> Array:
        """The local maxima above the threshold, highest first."""
        return self.maxima[self(self.maxima) > self.threshold]


PROBLEMS = {
    problem.name: problem
    for problem in [
        Problem("paper1d", functions.paper1d, [(0, 1)], 20, 12),
        Problem("griewank2d", functions.griewank, [(-5, 5)] * 2, 43, 1.5),
        Problem("shubert2d", functions.shubert, [(-2, 0)] * 2, 43, 0),
        Problem("griewank3d", functions.griewank, [(-5, 5)] * 3, 120, 1.5),
        Problem("himmelblau", functions.himmelblau, [(-6, 6)] * 2, 50),
        Problem("camel", functions.camel, [(-1.9, 1.9), (-1.1, 1.1)], 50),
        Problem("branin", functions.branin, [(-5, 10), (0, 15)], 40),
        Problem("rastrigin", functions.rastrigin, [(0, 1)] * 2, 80),
        Problem("styblinski4d", functions.styblinski_tang, [(-5, 5)] * 4, 200),
        Problem("hartmann6d", functions.hartmann6, [(0, 1)] * 6, 150, 1),
    ]
}
#: Not among the default ten. The first two have far more hills than trials, and only their global
#: optima count. Hexane's good minima lie below 2 kcal/mol.
FURTHER_PROBLEMS = {
    problem.name: problem
    for problem in [
        Problem("shubert-wide", functions.shubert_minima, [(-10, 10)] * 2, 1000, 186, 0.1),
        Problem("rastrigin-wide", functions.rastrigin_bowl, [(-5.12, 5.12)] * 2, 300, -0.5, 0.1),
        Problem("hexane", molecule.stability, [(-180, 180)] * 3, 150, -2.0, periodic=[0, 1, 2]),
    ]
}

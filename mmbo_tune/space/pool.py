"""Domains in which only listed points exist: a lattice with holes, or scattered results."""

import math
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.space.domain import Domain, Lookup

# An exact neighbour search takes quadratic time in many dimensions, so large pools approximate.
MOST_EXACT_ROWS = 5000
# A lattice that is mostly holes was planned so if its points have this many neighbours each, and
# hardly any has none. A search leaves its early trials alone, where they would pass for peaks.
LATTICE_NEIGHBOURS, MOST_ALONE = 1.5, 0.02
# A lattice that is filled to the first share was planned. The second will do if its points seldom
# stand alone, unless it has a level for most rows, as a float that was drawn at random does.
FULL, PARTLY_FULL = 0.6, 0.25


class Pool(Domain):
    """A lattice of which only ``points`` exist. A hole is nobody's neighbour."""

    def __init__(self, lattice: Domain, points: Array) -> None:
        super().__init__(lattice.axes, lattice.rules)
        self.points, self.row_of = points, Lookup(points)
        self.smooth, self.discrete = np.empty(0, dtype=int), np.arange(self.width)

    @property
    def cell_count(self) -> float:
        """The number of cells, holes included."""
        cells = super().cells(100 * len(self.points)) if self.rules else None
        return math.prod(axis.size for axis in self.axes) if cells is None else len(cells)

    def place(self, unit: Array, *, bare: bool = False) -> Array:
        wanted = super().place(unit, bare=bare)
        return (
            wanted if bare else self.points[self.squared_distances(wanted, self.points).argmin(1)]
        )

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self.points[rng.integers(len(self.points), size=count)]

    def probes(self) -> Array:
        return self.sample(np.random.default_rng(0), len(self._probes))

    def cells(self, most: float = math.inf) -> Array | None:
        return self.points if len(self.points) <= most else None

    def snap(self, points: Array) -> Array:
        return points

    def holds(self, points: Array) -> Array:
        return self.row_of(points) >= 0

    def neighbours(
        self, points: Array, fills: Array | None = None, goals: Array | None = None
    ) -> tuple[Array, Array]:
        moved, exists = super().neighbours(points, fills, goals)
        return moved, exists & self.holds(moved)


class Scatter(Pool):
    """Points on no lattice. The neighbours of one are its nearest others."""

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.embedded(self.points))

    def neighbours(
        self, points: Array, fills: Array | None = None, goals: Array | None = None
    ) -> tuple[Array, Array]:
        # On a slope half of all neighbours are higher, so with this many, hardly one point of
        # the pool is left looking like a peak.
        enough = 2 * len(self.axes) + 2 * math.ceil(math.log2(len(self.points)))
        count = min(enough, max(len(self.points) // 3, 2), len(self.points) - 1)
        slack = 0 if len(self.points) <= MOST_EXACT_ROWS else max(self.width - 4, 0) / 4
        rows = self._tree.query(self.embedded(points), k=range(1, count + 2), eps=slack)[1]
        return self.points[rows], rows != self.row_of(points)[:, None]


def pool_of(lattice: Domain, points: Array) -> Pool:
    """A lattice if most of these distinct points have neighbours on it, or else a scatter."""
    if all(math.isfinite(axis.size) for axis in lattice.axes):
        pool = Pool(lattice, points)
        exists = pool.neighbours(points[evenly_spaced(len(points), 200)])[1]
        counts = exists.sum(axis=1)
        fill, alone = len(points) / min(pool.cell_count, 1e300), (counts == 0).mean()
        drawn = max((axis.size for axis in lattice.axes), default=0) > FULL * len(points)
        dense = fill > FULL or (
            fill >= PARTLY_FULL and (len(points) < 8 or not (drawn or alone > 0.1))
        )
        if dense or (counts.mean() >= LATTICE_NEIGHBOURS and alone <= MOST_ALONE):
            return pool
    return Scatter(lattice, points)

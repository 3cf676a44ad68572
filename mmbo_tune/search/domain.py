"""Where the search may go, and what a move is.

A point is a row in the unit cube. A continuous or ordered axis takes one column, and an unordered
axis one column for each category, of which exactly one is 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mmbo_tune.arrays import Array

# With more levels than this, one step is too small a move to tell a peak from a slope.
MOST_LATTICE_LEVELS = 128
# Categories lie √2 apart, where an interval's usual length scale would make them all unrelated.
# They mostly share the shape of the objective, so a model expects lengths this many times as long.
CATEGORY_STRETCH = 3.0


@dataclass(frozen=True)
class Continuous:
    """An interval."""

    size = math.inf
    width = 1

    def place(self, unit: Array) -> Array:
        """Columns for numbers that are uniform on [0, 1)."""
        return unit[:, None]


@dataclass(frozen=True)
class Ordered:
    """Evenly spaced levels or, if ``first`` is given, the integers from it on a log scale."""

    size: int
    first: int | None = None
    width = 1

    def position(self, level: Array) -> Array:
        """The coordinate of each level."""
        if self.first is None:
            return level / (self.size - 1)
        return np.log1p(level / self.first) / np.log1p((self.size - 1) / self.first)

    def level(self, position: Array) -> Array:
        """The nearest level to each coordinate."""
        if self.first is None:
            level = position * (self.size - 1)
        else:
            level = self.first * np.expm1(position * np.log1p((self.size - 1) / self.first))
        return np.clip(np.round(level), 0, self.size - 1)

    def columns(self, level: Array) -> Array:
        """Columns for level numbers."""
        return self.position(level)[:, None]

    def place(self, unit: Array) -> Array:
        """Columns for numbers that are uniform on [0, 1)."""
        return self.columns(self.level(unit) if self.first else np.floor(unit * self.size))

    def moves(self, columns: Array) -> tuple[Array, Array]:
        """One step down and up, shape (m, 2, 1), and whether each exists."""
        levels = self.level(columns) + np.array([-1, 1])
        inside = np.clip(levels, 0, self.size - 1)
        return self.position(inside)[:, :, None], inside == levels


@dataclass(frozen=True)
class Unordered:
    """Categories, each one move from every other."""

    size: int

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.size

    def columns(self, level: Array) -> Array:
        """Columns for category numbers."""
        return (level[:, None] == np.arange(self.size)).astype(float)

    def place(self, unit: Array) -> Array:
        """Columns for numbers that are uniform on [0, 1)."""
        return self.columns(np.floor(unit * self.size))

    def moves(self, columns: Array) -> tuple[Array, Array]:
        """Every other category, shape (m, size − 1, size), and that each exists."""
        levels = (columns.argmax(axis=1)[:, None] + np.arange(1, self.size)) % self.size
        return np.eye(self.size)[levels], np.ones(levels.shape, dtype=bool)


Axis = Continuous | Ordered | Unordered


def ticks_of(axis: Axis, count: int) -> Array:
    """Columns for at most ``count`` even steps along an axis, or for every unordered category."""
    even = np.linspace(0, 1, count)
    if isinstance(axis, Continuous):
        return even[:, None]
    if isinstance(axis, Ordered) and count < axis.size:
        return axis.columns(np.unique(axis.level(even)))
    return axis.columns(np.arange(axis.size))


@cache
def _multipliers(count: int) -> Array:
    return np.random.default_rng(0).integers(1 << 62, size=count) * 2 + 1


def keys_of(points: Array) -> Array:
    """A 64-bit hash of each point, equal for points that agree to ten digits."""
    return np.round(points * 1e10).astype(np.int64) @ _multipliers(points.shape[-1])


def on_bound(points: Array) -> Array:
    """Which coordinates are at a bound of the cube."""
    return np.abs(points - 0.5) > 0.499


class Lookup:
    """Finds points among the rows of an array."""

    def __init__(self, points: Array) -> None:
        self._keys, self._rows = np.unique(keys_of(points), return_index=True)

    def __call__(self, points: Array) -> Array:
        """The first row that equals each point, or −1."""
        keys = keys_of(points)
        if not len(self._keys):
            return np.full(keys.shape, -1)
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[at] == keys, self._rows[at], -1)


class Domain:
    """The product of some axes."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        ends = np.cumsum([0, *(axis.width for axis in axes)]).tolist()
        self.slices = tuple(map(slice, ends[:-1], ends[1:]))
        self.width: int = ends[-1]
        sizes = [axis.size for axis in axes]
        self.size: float = math.inf if math.inf in sizes else math.prod(sizes)
        self._lattice: list[tuple[Ordered | Unordered, slice]] = []
        smooth = []
        for axis, part in zip(axes, self.slices, strict=True):
            if isinstance(axis, Continuous) or axis.size > MOST_LATTICE_LEVELS * axis.width:
                smooth.append(part.start)
            else:
                self._lattice.append((axis, part))
        #: Columns along which gradients are used, and those along which differences are.
        self.smooth = np.array(smooth, dtype=int)
        self.discrete = np.setdiff1d(np.arange(self.width), self.smooth)
        stretches = [CATEGORY_STRETCH if isinstance(axis, Unordered) else 1.0 for axis in axes]
        #: For each column, the factor on the length scale that a model expects.
        self.stretch = np.repeat(stretches, [axis.width for axis in axes])

    def place(self, unit: Array) -> Array:
        """Points for rows of uniform numbers, one number an axis."""
        parts = [axis.place(unit[:, i]) for i, axis in enumerate(self.axes)]
        return np.hstack([unit[:, :0], *parts])

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Uniform random points."""
        return self.place(rng.random((count, len(self.axes))))

    def cells(self) -> Array:
        """Every point of a finite domain."""
        levels = np.indices([int(axis.size) for axis in self.axes])
        parts = [
            axis.columns(level.ravel())
            for axis, level in zip(self.axes, levels, strict=True)
            if not isinstance(axis, Continuous)
        ]
        return np.hstack([np.empty((int(self.size), 0)), *parts])

    def snap(self, points: Array) -> Array:
        """Clip to the cube, and move ordered columns to their nearest level."""
        points = np.clip(points, 0.0, 1.0)
        for axis, part in zip(self.axes, self.slices, strict=True):
            if isinstance(axis, Ordered):
                points[..., part] = axis.position(axis.level(points[..., part]))
        return points

    def neighbours(self, points: Array) -> tuple[Array, Array]:
        """Points one discrete move away, shape (m, k, width), and whether each exists, (m, k)."""
        groups = [np.empty((len(points), 0, self.width))]
        exists = [np.empty((len(points), 0), dtype=bool)]
        for axis, part in self._lattice:
            columns, valid = axis.moves(points[:, part])
            moved = np.repeat(points[:, None], columns.shape[1], axis=1)
            moved[:, :, part] = columns
            groups.append(moved)
            exists.append(valid)
        return np.concatenate(groups, axis=1), np.concatenate(exists, axis=1)

"""The kinds of parameter, as columns of the unit cube.

A continuous or ordered axis takes one column, and an unordered axis one column for each category,
of which exactly one is 1.

In a *periodic* column, 0 and 1 are one point. It is bent into a circle of circumference 1 in a
plane. Distances there are chords, which agree with the arcs between near points. A kernel of chords
is still a kernel, as one of arcs need not be (MacKay 1998).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array

# With more levels than this, one step is too small a move to tell a peak from a slope.
MOST_LATTICE_LEVELS = 128
Columns: TypeAlias = Sequence[int]
TURN = 2 * np.pi


@dataclass(frozen=True)
class Continuous:
    """An interval. One on a log scale spans some ``decades``, or powers of ten.

    The two ends of a ``periodic`` one are one point.
    """

    decades: float = 0.0
    periodic: bool = False
    size = math.inf
    width = 1

    def place(self, unit: Array) -> Array:
        """Columns for numbers that are uniform on [0, 1)."""
        return unit[:, None]


@dataclass(frozen=True)
class Ordered:
    """Evenly spaced levels or, if ``first`` is given, the integers from it on a log scale.

    On a ``periodic`` axis, the first level follows the last.
    """

    size: int
    first: int | None = None
    periodic: bool = False
    width = 1

    def position(self, level: Array) -> Array:
        """The coordinate of each level."""
        if self.first is None:
            return level / (self.size if self.periodic else max(self.size - 1, 1))
        return np.log1p(level / self.first) / np.log1p(max(self.size - 1, 1) / self.first)

    def level(self, position: Array) -> Array:
        """The nearest level to each coordinate."""
        if self.periodic:
            return np.round(position * self.size) % self.size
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

    def moves(self, columns: Array, goals: Array | None = None) -> tuple[Array, Array]:
        """One step down and up, shape (m, 2, 1), and whether each exists."""
        levels = self.level(columns) + np.array([-1, 1])
        if self.periodic:
            levels %= self.size
        inside = np.clip(levels, 0, self.size - 1)
        return self.position(inside)[:, :, None], inside == levels


@dataclass(frozen=True)
class Unordered:
    """Categories, each one move from every other."""

    size: int
    periodic = False

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.size

    def columns(self, level: Array) -> Array:
        """Columns for category numbers."""
        return (level[..., None] == np.arange(self.size)).astype(float)

    def place(self, unit: Array) -> Array:
        """Columns for numbers that are uniform on [0, 1)."""
        return self.columns(np.floor(unit * self.size))

    def moves(self, columns: Array, goals: Array | None = None) -> tuple[Array, Array]:
        """The other categories, shape (m, k, size), and whether each exists.

        Where there are more than the ``goals``, of shape (m or 1, k, size), only those are given.
        """
        own = columns.argmax(axis=1)[:, None]
        steps = np.arange(1, self.size)
        if goals is not None and goals.shape[1] < len(steps):
            steps = goals.argmax(axis=2) - own
        levels = (own + steps) % self.size
        return self.columns(levels), levels != own


Axis = Continuous | Ordered | Unordered


def ticks_of(axis: Axis, count: int) -> Array:
    """Columns for at most ``count`` even steps along an axis, or for every unordered category."""
    even = np.linspace(0, 1, count)
    if isinstance(axis, Continuous):
        return even[:, None]
    if isinstance(axis, Ordered) and count < axis.size:
        return axis.columns(np.unique(axis.level(even)))
    return axis.columns(np.arange(axis.size))


def is_smooth(axis: Axis) -> bool:
    """Whether the search uses gradients along an axis, and not differences between its levels."""
    return axis.size > MOST_LATTICE_LEVELS * axis.width


def embedded(x: Array, periodic: Columns, weights: Array | float = 1.0) -> Array:
    """The points times ``weights``, with each periodic column's cosine, and its sine at the end."""
    if not periodic:
        return x * weights
    radii, angles = (np.ones(x.shape[-1]) * weights / TURN)[[*periodic]], TURN * x[..., periodic]
    result = np.concatenate([x * weights, radii * np.sin(angles)], axis=-1)
    result[..., periodic] = radii * np.cos(angles)
    return result


def pulled_back(gradient: Array, x: Array, periodic: Columns) -> Array:
    """Gradients (m, d + p, ...) at the ``embedded`` points, as those (m, d, ...) at the points."""
    angles = (TURN * x[:, periodic]).reshape(len(x), len(periodic), *[1] * (gradient.ndim - 2))
    result, by_sine = np.split(gradient.copy(), [x.shape[1]], axis=1)
    result[:, periodic] = by_sine * np.cos(angles) - result[:, periodic] * np.sin(angles)
    return result


def folded(sums: Array, periodic: Columns) -> Array:
    """Sums for each ``embedded`` column, with each sine's added to its cosine's."""
    result, of_sines = np.split(sums.copy(), [sums.shape[-1] - len(periodic)], axis=-1)
    result[..., list(periodic)] += of_sines
    return result


def wrapped(x: Array, periodic: Columns, low: float = 0.0) -> Array:
    """The points with whole turns taken off, so that those columns lie in [low, low + 1)."""
    if periodic:
        x = x.copy()
        x[..., periodic] -= np.floor(x[..., periodic] - low + 1e-12)
    return x

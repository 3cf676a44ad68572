"""Where the search may go, and what a move is.

A point is a row in the unit cube. Inactive parameters rest at mid-range, so that they add no
distance between two points that both lack them, and each configuration has exactly one point.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from mmbo_tune.arrays import Array, squared_distances
from mmbo_tune.space.axes import (
    MOST_LATTICE_LEVELS,
    Axis,
    Continuous,
    Ordered,
    embedded,
    is_smooth,
    wrapped,
)
from mmbo_tune.space.rules import INACTIVE, Rule, states_of

# A model expects lengths this many times as long on a lattice, whose few levels seldom hide a
# hill, and then again for categories, which lie √2 apart and mostly share the objective's shape.
LATTICE_LENGTH, CATEGORY_LENGTH = 2.0, 3.0
#: A coordinate this close to a bound of the cube is on it.
AT_BOUND = 0.002


@cache
def _multipliers(count: int) -> Array:
    return np.random.default_rng(0).integers(1 << 62, size=count) * 2 + 1


def keys_of(points: Array) -> Array:
    """A 64-bit hash of each point, equal for points that agree to ten digits."""
    return np.round(points * 1e10).astype(np.int64) @ _multipliers(points.shape[-1])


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


class Constraint(Protocol):
    """An excess that is at most 0 where a point is feasible, such as a Gaussian process."""

    def mean(self, x: Array) -> Array:
        """The expected excess at points of any leading shape."""

    def mean_and_gradient(self, x: Array) -> tuple[Array, Array]:
        """That at m points, and its gradient of shape (m, d)."""

    def predict(self, x: Array) -> tuple[Array, Array]:
        """That at m points, and its standard deviation."""


class Domain:
    """The product of some axes. ``rules`` govern the conditional ones, by index.

    A rule may read the axes before its own. It may also read the ``edit_columns``, of which the
    domain adds one for each of the objective's ``edits``: 1 since that edit, and 0 before it.
    """

    #: The user's defaults as a point, with NaN for what they lack. It may lie outside the cube.
    defaults: Array | None = None
    #: The user's limits on parameters. Trials beyond them still inform a model.
    limits: Sequence[Constraint] = ()

    def __init__(
        self, axes: Sequence[Axis], rules: Mapping[int, Rule] | None = None, edits: int = 0
    ) -> None:
        self.edits = edits
        axes = (*axes, *[Ordered(2)] * edits)
        self.axes, self.rules = axes, dict(sorted((rules or {}).items()))
        widths = [axis.width for axis in axes]
        ends = np.cumsum([0, *widths]).tolist()
        self.slices = tuple(map(slice, ends[:-1], ends[1:]))
        self.width: int = ends[-1]
        #: For each column: its axis, and its value where inactive.
        self.axis_of = np.repeat(np.arange(len(axes)), widths)
        self.rest = 1 / np.maximum(widths, 2)[self.axis_of]
        #: For each column: the value that a move which activates it gives it, and NaN unless held.
        self.fills = self.place(np.full((1, len(axes)), 0.5), bare=True)[0]
        self.held = np.full(self.width, np.nan)
        #: Columns along which gradients are used, and those along which differences are.
        smooth = np.array([is_smooth(axis) for axis in axes], dtype=bool)[self.axis_of]
        self.smooth, self.discrete = np.flatnonzero(smooth), np.flatnonzero(~smooth)
        #: For each column, half the distance between two levels.
        self.half_steps = np.array([0.5 / max(axis.size - 1, 1) for axis in axes])[self.axis_of]
        #: Which columns have values between their ends.
        between = np.array([axis.width == 1 and axis.size > 2 for axis in axes], bool)
        self.ordered = between[self.axis_of]

    @cached_property
    def length_factors(self) -> Array:
        """For each column, the factor on the median of its length scale's prior."""
        factors = [CATEGORY_LENGTH if axis.width > 1 else 1.0 for axis in self.axes]
        return np.where(self.smooth_mask, 1.0, LATTICE_LENGTH) * np.array(factors)[self.axis_of]

    @property
    def parameter_axes(self) -> tuple[Axis, ...]:
        """The axes that are parameters, and not edits."""
        return self.axes[: len(self.axes) - self.edits]

    @property
    def edit_columns(self) -> Array:
        """The index of each edit's column."""
        return np.arange(self.width - self.edits, self.width)

    @cached_property
    def smooth_mask(self) -> Array:
        """Whether each column is smooth."""
        return np.isin(np.arange(self.width), self.smooth)

    @cached_property
    def bounded(self) -> Array:
        """Whether each column has bounds, which a periodic one has not."""
        return np.array([not axis.periodic for axis in self.axes], dtype=bool)[self.axis_of]

    @cached_property
    def periodic(self) -> list[int]:
        """The indices of the periodic columns."""
        return [column for column in range(self.width) if not self.bounded[column]]

    @property
    def linear(self) -> Array:
        """Which columns run from a low end to a high one, with values between."""
        return self.ordered & self.bounded

    def on_bound(self, points: Array) -> Array:
        """Which coordinates are at a bound of the cube."""
        return (np.abs(points - 0.5) > 0.5 - AT_BOUND) & self.bounded

    def blocked(self, points: Array, directions: Array) -> Array:
        """Which coordinates are at a bound that their direction leads beyond."""
        outwards = ((points <= 0) & (directions < 0)) | ((points >= 1) & (directions > 0))
        return outwards & self.bounded

    def clipped(self, points: Array, margin: Array | float = 0.0) -> Array:
        """The points within this margin of the bounds, and with periodic columns wrapped."""
        margin = margin * self.bounded
        return np.clip(wrapped(points, self.periodic), margin, 1 - margin)

    def offsets(self, ends: Array, starts: Array) -> Array:
        """The ends less the starts, by the shorter way round."""
        return wrapped(ends - starts, self.periodic, -0.5)

    def embedded(self, points: Array, weights: Array | float = 1.0) -> Array:
        """The points with weighted columns, in coordinates where distances are Euclidean."""
        return embedded(points, self.periodic, weights)

    def squared_distances(self, a: Array, b: Array, weights: Array | float = 1.0) -> Array:
        """Those between all rows of ``a`` and of ``b``, with each column times its weight."""
        return squared_distances(self.embedded(a, weights), self.embedded(b, weights))

    @property
    def move_count(self) -> int:
        """The most discrete moves that a point has."""
        return self.neighbours(self.fills[None])[1].size

    def outdated(self, points: Array) -> Array:
        """Whether each point is from before the objective's last edit."""
        return np.asarray((points[:, self.edit_columns] == 0).any(axis=1))

    @property
    def is_plain(self) -> bool:
        """Whether every axis can take every value, whatever the others do."""
        return not self.rules and bool(np.isnan(self.held).all())

    def holding(self, held: Array) -> "Domain":
        """The domain in which the columns that are not NaN keep these values."""
        domain = copy.copy(self)
        domain.held = held
        return domain

    def with_defaults(self, defaults: Array) -> "Domain":
        """The domain in which changes are counted from this point."""
        domain = copy.copy(self)
        domain.defaults = defaults
        return domain

    def with_limits(self, limits: Sequence[Constraint]) -> "Domain":
        """The domain in which only points that keep these limits are feasible."""
        domain = copy.copy(self)
        domain.limits = limits
        return domain

    def since_last_edit(self) -> "Domain":
        """The domain of the objective as it is now."""
        held = self.held.copy()
        held[self.edit_columns] = 1.0
        return self.holding(held)

    def filled_from(self, points: Array) -> "Domain":
        """The domain in which a column that a move activates takes its first active value."""
        if not self.rules:
            return self
        domain, active = copy.copy(self), self.active(points)
        first = points[active.argmax(axis=0), np.arange(self.width)]
        domain.fills = np.where(active.any(axis=0), first, self.fills)
        return domain

    def _ruled(self, points: Array) -> tuple[Array, Array, Array]:
        """Points that obey the rules, and the bounds of each column: NaN where it is inactive."""
        free = np.isnan(self.held)
        count = math.prod(points.shape[:-1])
        features = np.where(free, wrapped(points, self.periodic), self.held)
        features = features.reshape(count, self.width)
        low, high = (np.tile(np.where(free, end, self.held), (len(features), 1)) for end in (0, 1))
        for index, rule in self.rules.items():
            part, states = self.slices[index], states_of(rule, features)
            for ends in (low, high, features):
                ends[:, part] = np.minimum(np.maximum(ends[:, part], states[:, :1]), states[:, 1:])
            features[np.isnan(states[:, 0]), part] = INACTIVE
        ruled = np.where(np.isnan(low), self.rest, features)
        return ruled.reshape(points.shape), low.reshape(points.shape), high.reshape(points.shape)

    def bounds(self, points: Array) -> tuple[Array, Array]:
        """The lowest and highest value that each column may take; NaN where it is inactive."""
        return self._ruled(points)[1:]

    def active(self, points: Array) -> Array:
        """Which columns of each point the objective asks for."""
        return ~np.isnan(self.bounds(points)[0]) if self.rules else np.ones(points.shape, bool)

    def free(self, points: Array) -> Array:
        """Which columns of each point are active, and have more than one value to take."""
        return np.ones(points.shape, bool) if self.is_plain else np.less(*self.bounds(points))

    def opened(self, points: Array, fills: Array | None = None) -> Array:
        """A copy to change and then snap, with a value ready in each inactive column."""
        fills = self.fills if fills is None else fills
        return np.where(self.active(points), points, fills) if self.rules else points.copy()

    def ruled(self, points: Array) -> Array:
        """Points whose columns are each on their axis, made to obey the rules."""
        return wrapped(points, self.periodic) if self.is_plain else self._ruled(points)[0]

    def varied(
        self, points: Array, masks: Array, targets: Array, fills: Array | None = None
    ) -> Array:
        """Points in which the parameters of the ``masks`` take the values of the ``targets``.

        The three are broadcast together. What that switches on takes the ``fills``.
        """
        masks = np.concatenate([masks, np.zeros((*masks.shape[:-1], self.edits), bool)], axis=-1)
        return self.ruled(np.where(masks[..., self.axis_of], targets, self.opened(points, fills)))

    def along(self, points: Array, index: int, columns: Array) -> Array:
        """Each point with k values of one parameter, given as its ``columns``: (..., k, d)."""
        targets = np.zeros((len(columns), self.width))
        targets[:, self.slices[index]] = columns
        return self.varied(
            points[..., None, :], np.arange(len(self.parameter_axes)) == index, targets
        )

    def on_levels(self, points: Array) -> Array:
        """Clip to the cube, and move ordered columns to their nearest level."""
        points = self.clipped(points)
        for axis, part in zip(self.axes, self.slices, strict=True):
            if isinstance(axis, Ordered):
                points[..., part] = axis.position(axis.level(points[..., part]))
        return points

    def snap(self, points: Array) -> Array:
        """Points that are ``on_levels``, and obey the rules."""
        return self.ruled(self.on_levels(points))

    def holds(self, points: Array) -> Array:
        """Which snapped points exist: all, unless the domain has holes."""
        return np.ones(points.shape[:-1], dtype=bool)

    def place(self, unit: Array, *, bare: bool = False) -> Array:
        """Points for rows of uniform numbers, one number an axis; if ``bare``, before any rule."""
        parts = [axis.place(unit[:, i]) for i, axis in enumerate(self.axes)]
        points = np.hstack([unit[:, :0], *parts])
        return points if bare else self.ruled(points)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Uniform random points."""
        return self.place(rng.random((count, len(self.axes))))

    @cached_property
    def _probes(self) -> Array:
        return self.place(np.random.default_rng(0).random((256, len(self.axes))), bare=True)

    def probes(self) -> Array:
        """Some hundred random points, the same at every call."""
        return self.ruled(self._probes)

    def cells(self, most: float = math.inf) -> Array | None:
        """Every point, unless there are more than ``most``."""
        if self.is_plain and math.prod(axis.size for axis in self.axes) > most:
            return None
        points = self.fills[None]
        for axis, part in zip(self.axes, self.slices, strict=True):
            free = self.free(points)[:, part.start]
            if not free.any():
                continue
            if isinstance(axis, Continuous) or axis.size > max(most, MOST_LATTICE_LEVELS):
                return None
            spread = points[free].repeat(axis.size, axis=0)
            spread[:, part] = np.tile(axis.columns(np.arange(axis.size)), (free.sum(), 1))
            points = np.vstack([points[~free], spread])
            points = points[np.sort(np.unique(keys_of(self.ruled(points)), return_index=True)[1])]
            if len(points) > most:
                return None
        return self.ruled(points)

    def neighbours(
        self, points: Array, fills: Array | None = None, goals: Array | None = None
    ) -> tuple[Array, Array]:
        """Points one discrete move away, shape (m, k, width), and whether each exists, (m, k).

        ``fills`` is as for ``opened``. Of many categories, only those of the ``goals`` are tried.
        """
        moves = [
            (part, *axis.moves(points[:, part], None if goals is None else goals[..., part]))
            for axis, part in zip(self.axes, self.slices, strict=True)
            if not isinstance(axis, Continuous) and part.start in self.discrete
        ]
        exists = np.hstack([np.empty((len(points), 0), bool), *(valid for _, _, valid in moves)])
        moved, start = self.opened(points, fills)[:, None].repeat(exists.shape[1], axis=1), 0
        for part, columns, _ in moves:
            moved[:, start : start + columns.shape[1], part] = columns
            start += columns.shape[1]
        if not self.is_plain:
            moved = self.ruled(moved)
            exists &= (moved != points[:, None]).any(axis=2)
        return moved, exists

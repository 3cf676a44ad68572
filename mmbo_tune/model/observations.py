"""What the trials so far have shown, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.space.domain import Lookup

#: A learning curve is read at these positions, as in successive halving. The unit is such that a
#: full training ends by 81, since less than an 81st of one says too little.
RUNGS = (1, 3, 9, 27)
# This many repeats without a difference show that there is no noise. It takes the second number
# where values are as coarse as accuracies, which tie by chance.
TIES, COARSE_TIES = 2, 6
#: A model takes a larger value, such as the largest float, for this one. Its square is finite.
LARGEST = 1e120


class Status(IntEnum):
    """What became of a trial. One with no finite result, or that the objective refused, failed."""

    COMPLETE = 0
    PRUNED = 1
    FAILED = 2
    PENDING = 3
    OUTLIER = 4  #: complete, with a value that the trials around it contradict
    APART = 5  #: complete, with a value beyond a cliff, which this model leaves to another


@dataclass(frozen=True, eq=False)
class Curves:
    """How many ``steps`` each trial has come, and its level at the ``last`` and ``at_rungs``.

    Levels are NaN where they were not reported. ``at_rungs`` has a column for each of ``RUNGS``.
    ``returned`` says whether the trial's result is its last, highest or lowest report.
    """

    steps: Array
    last: Array
    at_rungs: Array
    returned: Array

    @classmethod
    def blank(cls, steps: Array) -> "Curves":
        """Curves of these lengths, with every level NaN."""
        at_rungs = np.full((len(steps), len(RUNGS)), np.nan)
        return cls(steps, np.full(len(steps), np.nan), at_rungs, np.zeros(len(steps), dtype=bool))


@dataclass(frozen=True, eq=False)
class Repeats:
    """For each row: the ``first`` complete run of its setting, their number, and their mean.

    Eligible runs are kept apart from the others, and a row that is not complete stands alone.
    ``variance`` is that between the runs of one setting, pooled with so much ``freedom``.
    """

    first: Array
    runs: Array
    means: Array
    variance: float
    freedom: int


@dataclass(frozen=True, eq=False)
class Observations:
    """One row a trial. ``values`` are NaN unless it is complete, or pruned and has a forecast.

    ``constraints`` come from the objective, and ``limits`` from the user after the study. Each has
    a column that is at most 0 where it is kept. Each of the ``costs`` has one in which lower is
    better. In all three, NaN is not known. ``margins`` has the sd of each value that is a
    forecast or a mean beyond a cliff, and else 0.
    """

    points: Array
    values: Array
    status: Array
    constraints: Array
    limits: Array
    costs: Array
    curves: Curves
    margins: Array

    @classmethod
    def complete(cls, points: Array, values: Array) -> "Observations":
        """Observations in which every trial finished and none had a constraint or a cost."""
        none, status = points[:, :0], np.full(len(points), Status.COMPLETE)
        curves = Curves.blank(np.zeros(len(points)))
        return cls(points, values, status, none, none, none, curves, np.zeros(len(points)))

    def only(self, rows: Array) -> "Observations":
        """The observations of these rows alone."""
        return _fieldwise(lambda array: array[rows], self)

    def followed_by(self, later: "Observations") -> "Observations":
        """These rows, and then the later ones."""
        return _fieldwise(lambda *arrays: np.concatenate(arrays), self, later)

    def led_by(self, cost: int) -> "Observations":
        """The observations in which this cost and the objective have changed places."""
        costs, values = self.costs.copy(), -self.costs[:, cost]
        costs[:, cost], lost = -self.values, (self.status == Status.COMPLETE) & ~np.isfinite(values)
        return replace(self, values=values, costs=costs).marked(lost, Status.FAILED)

    def clipped(self) -> "Observations":
        """The observations with values and margins that a model can compute with."""
        if not (np.abs(self.values) > LARGEST).any():
            return self
        values, margins = (np.clip(own, -LARGEST, LARGEST) for own in (self.values, self.margins))
        return replace(self, values=values, margins=margins)

    def marked(self, rows: Array, status: Status) -> "Observations":
        """The observations in which these rows have this status, and no value."""
        statuses, values = self.status.copy(), self.values.copy()
        statuses[rows], values[rows] = status, np.nan
        return replace(self, status=statuses, values=values)

    @cached_property
    def infeasible(self) -> Array:
        """Which trials broke a constraint or a limit."""
        return np.asarray((np.hstack([self.constraints, self.limits]) > 0).any(axis=1))

    @cached_property
    def eligible(self) -> Array:
        """Which trials could be reported: complete, feasible and inside the bounds."""
        inside = (np.abs(self.points - 0.5) <= 0.5 + 1e-9).all(axis=1)
        return (self.status == Status.COMPLETE) & ~self.infeasible & inside

    @cached_property
    def fruitless(self) -> Array:
        """Which trials failed or lie beyond a cliff. No search or climb should go there."""
        return np.asarray((self.status == Status.FAILED) | (self.status == Status.APART))

    @cached_property
    def could_fail(self) -> Array:
        """Which trials ended, unless they were pruned before the step at which failures come."""
        steps, failed = self.curves.steps, self.status == Status.FAILED
        early = steps < (np.median(steps[failed]) if failed.any() else 0)
        return (self.status != Status.PENDING) & ~((self.status == Status.PRUNED) & early)

    def progress(self, counts: Array) -> Array:
        """The log share of a full training that ``counts`` steps are. The result itself is at 1."""
        longest = self.curves.steps[self.status == Status.COMPLETE].max(initial=1)
        return np.log(np.clip(counts, 1, longest)) / np.log(longest + 1)

    @cached_property
    def row_of(self) -> Lookup:
        """A function from points to the first row with each, or −1."""
        return Lookup(self.points)

    def result_at(self, point: Array) -> int | None:
        """The first complete row with this point, or None."""
        rows = (self.settings == self.row_of(point)) & (self.status == Status.COMPLETE)
        return int(rows.argmax()) if rows.any() else None

    @cached_property
    def settings(self) -> Array:
        """The one grouping of repeats: for each row, the first row with the same point."""
        return self.row_of(self.points)

    def mean_over_repeats(self, column: Array, counted: Array) -> Array:
        """The column, in which each ``counted`` row has the mean of those with its setting.

        Only finite entries are averaged. Equal entries keep their last digit.
        """
        known, size = counted & np.isfinite(column), len(column)
        group, lowest = self.settings[known], np.full(size, np.inf)
        np.minimum.at(lowest, group, column[known])
        counts = np.bincount(group, minlength=size)
        # Halves cannot overflow.
        half = np.bincount(group, (column[known] / 2 - lowest[group] / 2) / counts[group], size)
        means = lowest + half + half
        means[np.abs(means) < 1e-9 * half] = 0.0  # a mean that is on a limit keeps it
        return np.where(counted & (counts[self.settings] > 0), means[self.settings], column)

    def averaged(self) -> "Observations":
        """The observations in which each setting has its mean costs and its mean excesses.

        So a setting keeps a limit or a constraint, or breaks it, with all of its runs.
        """
        parts = {name: getattr(self, name).copy() for name in ("costs", "limits", "constraints")}
        for column in (column for part in parts.values() for column in part.T):
            column[:] = self.mean_over_repeats(column, self.status == Status.COMPLETE)
        return replace(self, **parts)

    @cached_property
    def repeats(self) -> Repeats:
        """The values of the complete trials, summed up by setting."""
        complete, values, size = self.status == Status.COMPLETE, self.values, len(self.values)
        rows, first, runs = np.flatnonzero(complete), np.arange(size), np.ones(size, int)
        keys = 2 * self.settings + self.eligible
        _, starts, group, sizes = np.unique(keys[rows], True, True, True)
        first[rows], runs[rows] = rows[starts[group]], sizes[group]
        means, freedom = self.mean_over_repeats(values, self.eligible), len(rows) - len(sizes)
        means = self.mean_over_repeats(means, complete & ~self.eligible)
        with np.errstate(over="ignore"):
            variance = float(np.square(values[rows] - means[rows]).sum()) / max(freedom, 1)
        return Repeats(first, runs, means, variance, freedom)

    @property
    def constant(self) -> bool:
        """Whether several trials are complete, and all have the same value."""
        values = self.values[self.status == Status.COMPLETE]
        return len(values) > 1 and bool((values == values[0]).all())

    @property
    def shown_exact(self) -> bool:
        """Whether enough repeats gave the same value, and none another."""
        repeats = self.repeats
        values = np.sort(self.values[np.unique(repeats.first[self.eligible])])
        coarse = (np.diff(values[len(values) // 2 :] / 2) == 0).any()
        return repeats.freedom >= (COARSE_TIES if coarse else TIES) and not repeats.variance


def _fieldwise(function: Callable[..., Array], *tables: Any) -> Any:
    """A dataclass like the ``tables``, in which each array is that function of theirs."""
    if not is_dataclass(tables[0]):
        return function(*tables)
    columns = ([getattr(table, field.name) for table in tables] for field in fields(tables[0]))
    return tables[0].__class__(*(_fieldwise(function, *column) for column in columns))

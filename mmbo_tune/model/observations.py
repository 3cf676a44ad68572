"""What the trials so far have shown, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.domain.domain import Lookup, keys_of

#: A learning curve is read after so many reports.
RUNGS = tuple(3**power for power in range(10))


class Status(IntEnum):
    """What became of a trial. A value that is not finite counts as a failure."""

    COMPLETE = 0
    PRUNED = 1
    FAILED = 2
    PENDING = 3
    OUTLIER = 4  #: complete, with a value that the trials around it contradict


@dataclass(frozen=True, eq=False)
class Curves:
    """Each trial's number of ``steps`` so far, and its level at the ``last`` and ``at_rungs``.

    Levels are NaN where they were not reported. ``at_rungs`` has a column for each of ``RUNGS``.
    """

    steps: Array
    last: Array
    at_rungs: Array

    @classmethod
    def blank(cls, steps: Array) -> "Curves":
        """Curves of these lengths, with every level NaN."""
        return cls(steps, np.full(len(steps), np.nan), np.full((len(steps), len(RUNGS)), np.nan))


@dataclass(frozen=True, eq=False)
class Observations:
    """One row a trial. ``values`` are NaN unless it is complete, or pruned and has a forecast.

    ``constraints`` come from the objective, and ``limits`` from the user after the study. Each has
    a column that is at most 0 where it is kept. Each of the ``costs`` has one in which lower is
    better. In all three, NaN is not known.
    """

    points: Array
    values: Array
    status: Array
    constraints: Array
    limits: Array
    costs: Array
    curves: Curves

    @classmethod
    def complete(cls, points: Array, values: Array) -> "Observations":
        """Observations in which every trial finished and none had a constraint or a cost."""
        none, status = points[:, :0], np.full(len(points), Status.COMPLETE)
        return cls(points, values, status, none, none, none, Curves.blank(np.zeros(len(points))))

    def only(self, rows: Array) -> "Observations":
        """The observations of these rows alone."""
        return _fieldwise(lambda array: array[rows], self)

    def followed_by(self, later: "Observations") -> "Observations":
        """These rows, and then the later ones."""
        return _fieldwise(lambda *arrays: np.concatenate(arrays), self, later)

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

    def progress(self, counts: Array) -> Array:
        """How far along a full training so many reports are, on a log scale; 1 is the result."""
        longest = self.curves.steps[self.status == Status.COMPLETE].max(initial=1)
        return np.log(np.clip(counts, 1, longest)) / np.log(longest + 1)

    @cached_property
    def row_of(self) -> Lookup:
        """A function from points to the first row with each, or −1."""
        return Lookup(self.points)

    @cached_property
    def repeats(self) -> "Repeats":
        """The eligible trials, grouped by their setting."""
        return Repeats.of(self)


def _fieldwise(function: Callable[..., Array], *tables: Any) -> Any:
    """A dataclass like the ``tables``, in which each array is that function of theirs."""
    if not is_dataclass(tables[0]):
        return function(*tables)
    columns = ([getattr(table, field.name) for table in tables] for field in fields(tables[0]))
    return tables[0].__class__(*(_fieldwise(function, *column) for column in columns))


@dataclass(frozen=True, eq=False)
class Repeats:
    """For each row: the ``first`` eligible run of its setting, their number, and their mean.

    A row that is not eligible stands alone. ``variance`` is that between the runs of one setting,
    pooled over ``freedom`` degrees of freedom. Values are ``coarse`` if good settings tie.
    """

    first: Array
    runs: Array
    means: Array
    variance: float
    freedom: int
    coarse: bool

    @classmethod
    def of(cls, observations: Observations) -> "Repeats":
        """Group the rows."""
        rows, values = np.flatnonzero(observations.eligible), observations.values
        first, runs, means = np.arange(len(values)), np.ones(len(values), int), values.copy()
        _, starts, group, sizes = np.unique(keys_of(observations.points[rows]), True, True, True)
        first[rows], runs[rows] = rows[starts[group]], sizes[group]
        # Measured from the first run, equal runs have exactly their own value as their mean.
        offsets = values[rows] / 2 - values[first[rows]] / 2
        shifts = (np.bincount(group, offsets) / sizes)[group]
        means[rows] = values[first[rows]] + shifts + shifts
        freedom = len(rows) - len(sizes)
        with np.errstate(over="ignore"):
            variance = 4 * float(np.square(offsets - shifts).sum()) / max(freedom, 1)
        better = np.sort(values[rows[starts]])[len(starts) // 2 :]
        coarse = len(np.unique(better)) < len(better)
        return cls(first, runs, means, variance, freedom, coarse)

    @property
    def show_exactness(self) -> bool:
        """Whether repeats gave the same value. Coarse ones, like accuracies, tie by chance too."""
        return self.freedom >= (6 if self.coarse else 2) and not self.variance

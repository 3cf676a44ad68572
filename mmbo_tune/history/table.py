"""A table of results: one value for each distinct configuration."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, overload

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState
from scipy.special import ndtri

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError, names_of
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.folds import SCORE
from mmbo_tune.history.history import History
from mmbo_tune.history.limits import ABSENT, Limit
from mmbo_tune.history.options import Options
from mmbo_tune.history.stored import write_options
from mmbo_tune.model.observations import Observations, half_width
from mmbo_tune.model.tolerances import SURE
from mmbo_tune.space.parameter import MANY_NUMBERS, Choice, is_number, looks_logarithmic
from mmbo_tune.space.pool import Scatter
from mmbo_tune.space.space import ListedSpace, Params
from mmbo_tune.tables.exports import Direction
from mmbo_tune.text.words import brief, counted, find_column, key_of, listing

# Each category is a column of the model.
MOST_CATEGORIES = 256


@dataclass(frozen=True, eq=False)
class Table:
    """Results as ``read_table`` understood them.

    Attributes:
        metric: The name of the column that is optimised.
        direction: ``"maximize"`` or ``"minimize"``.
        space: The distinct configurations, in ``space.configurations``.
        values: The metric of each: the mean, where there are replicates.
        others: The remaining columns, such as size and time, by name.
        notes: What was inferred, and which rows were left out.
        constants: The columns that hold one value throughout.
        runs: How many rows each configuration had.
        variance: The variance between the replicates of one configuration, pooled.
        trials: The rows of each configuration, as their results by trial number. That is the
            file's own number, or else the row that a spreadsheet shows. The first is its name.
        size: How many rows the source had, with those that were left out.
        name: The file's name.
        folds: How far the score of each cross-validation fold is from their mean, with a row for
            each configuration. None unless columns such as ``split0_test_score`` have them.
        flags: The options with which a command reads the file in the same way.
    """

    metric: str
    direction: Direction
    space: ListedSpace
    values: Array
    others: dict[str, list[Any]]
    notes: tuple[str, ...]
    constants: dict[str, Any] = field(default_factory=dict)
    runs: Array | None = None
    variance: float = 0.0
    trials: Sequence[dict[int, float]] = ()
    size: int = 0
    name: str = ""
    folds: Array | None = None
    flags: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.trials:
            trials = [{row: value} for row, value in enumerate(self.values.tolist())]
            object.__setattr__(self, "trials", trials)

    def row_of(self, number: int) -> int | None:
        """The index of the configuration that this trial had."""
        return next((row for row, own in enumerate(self.trials) if number in own), None)

    def to_study(self) -> optuna.Study:
        """The table as a study in memory, for ``report``, ``earlier=`` and Optuna's own tools.

        Each row with a result is a trial. Optuna numbers them from 0, so the table's own number is
        in the user attribute ``table_trial``, beside the other columns.
        """
        name = self.name or "table"
        study = optuna.create_study(study_name=name, direction=self.direction)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            study.set_metric_names([self.metric])
        unordered = tuple(n for n, p in self.space.parameters.items() if not p.ordered)
        exact = self.is_grid and not self.variance
        write_options(study, Options(None, exact, unordered, periodic=self.space.periodic))
        settings = _Trials(self, np.arange(len(self.values)))
        runs = [(n, value, row) for row, own in enumerate(self.trials) for n, value in own.items()]
        for number, value, row in sorted(runs):
            trial = settings[row]
            trial.value = value
            trial.user_attrs |= self.constants | {"table_trial": number}
            if self.folds is not None:
                scores = (value + self.folds[row][np.isfinite(self.folds[row])]).tolist()
                trial.user_attrs |= {f"split{i}_{SCORE}": score for i, score in enumerate(scores)}
            trial.datetime_start = trial.datetime_complete = datetime.now()
            study.add_trial(trial)
        return study

    @property
    def sign(self) -> float:
        """What to multiply values by so that higher is better."""
        return 1.0 if self.direction == "maximize" else -1.0

    @property
    def is_grid(self) -> bool:
        """Whether the rows were planned on a lattice, and not scattered by a search."""
        return not isinstance(self.space.domain, Scatter)

    def _columns(self) -> dict[str, list[Any]]:
        """Every column but the metric."""
        rows = self.space.configurations
        params = {
            name: [row.get(name, ABSENT) for row in rows] for name in self.space.distributions
        }
        return (
            params | self.others | {n: [value] * len(rows) for n, value in self.constants.items()}
        )

    def column_of(self, limit: Limit) -> tuple[Limit, list[Any]]:
        """The limit as this table spells it, and the values that it bears on."""
        name = find_column(limit.column, [*self._columns(), self.metric])
        return replace(limit, column=name).resolved(column := self.values_of(name)), column

    def values_of(self, name: str) -> list[Any]:
        """The column of exactly this name."""
        return self.values.tolist() if name == self.metric else self._columns()[name]

    def within(self, limits: Sequence[Limit]) -> "Table":
        """The table less the configurations that break a limit."""
        table = self
        for limit in limits:
            limit, column = table.column_of(limit)
            rows = np.flatnonzero([limit.excess(value) <= 0 for value in column])
            if not len(rows):
                raise InputError(limit.unmet(column))
            unknown = sum(limit.excess(value) == np.inf for value in column)
            note = (
                f"The limit {limit} leaves out {counted(len(column) - len(rows), 'configuration')}"
            )
            table = replace(
                table,
                space=table.space.only(rows),
                values=table.values[rows],
                trials=[table.trials[row] for row in rows.tolist()],
                runs=None if table.runs is None else table.runs[rows],
                folds=None if table.folds is None else table.folds[rows],
                others={name: [other[row] for row in rows] for name, other in table.others.items()},
                notes=(
                    *table.notes,
                    note + (f", {unknown} for lack of a number." if unknown else "."),
                ),
            )
        return table

    def history(self, rows: Array | None = None, costs: Sequence[str] = ()) -> History:
        """These rows, or all, as trials in that order."""
        rows = np.arange(len(self.values)) if rows is None else rows
        observations = Observations.complete(
            self.space.domain.points[rows], self.sign * self.values[rows]
        )
        columns = {find_cost(name, self._columns()): None for name in costs}
        paid = [[v if is_number(v) else np.nan for v in self._columns()[name]] for name in columns]
        observations = replace(
            observations, costs=np.array(paid, float).reshape(len(paid), len(self.values)).T[rows]
        )
        runs = np.ones(len(rows), int) if self.runs is None else self.runs[rows]
        # A normal error of this size has the interval that Student's t gives the mean.
        margins = half_width(self.variance, runs, (runs - 1).sum()) / ndtri((1 + SURE) / 2)
        observations, costed = replace(observations, margins=margins), list(map(Cost, columns))
        folds = None if self.folds is None else self.sign * self.folds[rows]
        return History(self.space, observations, _Trials(self, rows), costed, runs, folds=folds)


def find_cost(wanted: str, columns: dict[str, list[Any]]) -> str:
    """The column of numbers that the user means."""
    numeric = [name for name, column in columns.items() if any(map(is_number, column))]
    try:
        return find_column(wanted, numeric)
    except InputError:
        known = key_of(wanted) in map(key_of, columns)
        fault = "holds no numbers" if known else "is not a column"
        raise InputError(
            f"The cost {wanted!r} {fault}. Columns of numbers: {listing(numeric)}."
        ) from None


class _Trials(Sequence[FrozenTrial]):
    """Rows as trials, made only when asked for. The other columns are their user attributes."""

    def __init__(self, table: Table, rows: Array) -> None:
        self._table, self._rows = table, rows

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int) -> FrozenTrial: ...
    @overload
    def __getitem__(self, index: slice) -> list[FrozenTrial]: ...
    def __getitem__(self, index: int | slice) -> FrozenTrial | list[FrozenTrial]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        table, row = self._table, self._rows[index]
        params = table.space.configurations[row]
        return FrozenTrial(
            number=next(iter(table.trials[row])),
            state=TrialState.COMPLETE,
            value=float(table.values[row]),
            datetime_start=None,
            datetime_complete=None,
            params=params,
            distributions={n: table.space.distributions[n] for n in params},
            user_attrs={name: column[row] for name, column in table.others.items()},
            system_attrs={},
            intermediate_values={},
            trial_id=int(index),
        )


def check_categories(name: str, count: int) -> None:
    """Refuse a parameter with more categories than a model can take."""
    if count > MOST_CATEGORIES:
        raise InputError(
            f"Parameter {name!r} has {count:,} categories, and the limit is {MOST_CATEGORIES}. If "
            "it only labels the rows, leave it out of --params."
        )


def space_of(configurations: Sequence[Params], unordered: Collection[str]) -> ListedSpace:
    """A lattice on the values' ranks if the configurations lie on one, else a scatter."""
    names = conditional_last(configurations)
    configurations = [
        {n: value for n, value in c.items() if value is not None or not names[n]}
        for c in configurations
    ]
    levels = {
        name: list(dict.fromkeys(c[name] for c in configurations if name in c)) for name in names
    }
    for name, values in levels.items():
        numbers = 0 if name in unordered else sum(map(is_number, values))
        if numbers < MANY_NUMBERS:
            check_categories(name, len(values))
    ranked = {name: CategoricalDistribution(values) for name, values in levels.items()}
    space = ListedSpace(ranked, configurations, unordered)
    if not isinstance(space.domain, Scatter):
        return space
    spread = {
        n: _interval(levels[n])
        for n, p in space.parameters.items()
        if p.numeric and len(levels[n]) > 8
    }
    space = ListedSpace({**ranked, **spread}, configurations, unordered)
    space.domain = Scatter(space.domain, space.domain.points)
    return space


def conditional_last(configurations: Sequence[Params]) -> dict[str, bool]:
    """Whether each parameter is conditional: another column says where it is blank.

    Any other blank is a value in its own right, as a ``max_depth`` of None is.
    """
    columns = {name: [c[name] for c in configurations] for name in configurations[0]}
    blanks = {name: column.count(None) for name, column in columns.items()}

    def explains(parent: list[Any], child: list[Any]) -> bool:
        absent, present = (
            {p for p, c in zip(parent, child, strict=True) if (c is None) == side}
            for side in (True, False)
        )
        return not absent & present and 1 < len(absent | present) <= len(parent) / 2

    conditional = {
        name: bool(blanks[name])
        and any(explains(columns[p], column) for p in columns if blanks[p] < blanks[name])
        for name, column in columns.items()
    }
    return {n: conditional[n] for n in sorted(columns, key=lambda n: blanks[n] * conditional[n])}


def _interval(values: list[Any]) -> BaseDistribution:
    kind = IntDistribution if all(isinstance(value, int) for value in values) else FloatDistribution
    return kind(min(values), max(values), log=looks_logarithmic(values))


def with_periodic(table: Table, wanted: Collection[str]) -> Table:
    """The table in which each of these parameters goes once round.

    A scan from 0 to 330 ends a step short of its turn, and one from 0 to 360 repeats its start.
    """
    space, notes = table.space, list(table.notes)
    names = [find_column(name, space.parameters) for name in names_of("periodic", wanted)]
    if not (names := [name for name in dict.fromkeys(names) if name not in space.periodic]):
        return table
    distributions = dict(space.distributions)
    for name in names:
        values = list({row[name] for row in space.configurations if name in row})
        if not (parameter := space.parameters[name]).numeric or len(values) < 3:
            raise InputError(f"{name!r} cannot be periodic: it needs three or more numbers.")
        values.sort()
        if not _ends_agree(table, name, values):
            values.append(values[-1] + (values[-1] - values[0]) / (len(values) - 1))
        kind: Any = type(distributions[name])
        is_ranked = isinstance(parameter, Choice)
        distributions[name] = (
            CategoricalDistribution(values) if is_ranked else kind(values[0], values[-1])
        )
        notes.insert(-1, f"In {name!r}, {brief(values[-1])} is the same as {brief(values[0])}.")
    unordered = [name for name, parameter in space.parameters.items() if not parameter.ordered]
    joined = ListedSpace(distributions, space.configurations, unordered, (*space.periodic, *names))
    if not table.is_grid:
        joined.domain = Scatter(joined.domain, joined.domain.points)
    return replace(table, space=joined, notes=tuple(notes))


def _ends_agree(table: Table, name: str, values: list[Any]) -> bool:
    """Whether the results at the last value are far nearer to the first's than a step makes any."""
    lines: dict[tuple[Any, ...], dict[Any, float]] = {}
    for row, result in zip(table.space.configurations, table.values.tolist(), strict=True):
        others = tuple(value for other, value in row.items() if other != name)
        lines.setdefault(others, {})[row.get(name)] = result
    ends = [[line.get(v, np.nan) for v in (*values[:2], *values[-2:])] for line in lines.values()]
    first, second, penultimate, last = np.transpose(ends)
    steps = np.minimum(np.abs(second - first), np.abs(last - penultimate))
    known = ~np.isnan(steps)
    return bool(np.abs(last - first)[known].sum() < steps[known].sum() / 4)

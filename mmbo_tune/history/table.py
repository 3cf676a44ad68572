"""A table of results: its rows as trials, and the space of their distinct configurations."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError, check_version, names_of
from mmbo_tune.history.costs import objectives_of
from mmbo_tune.history.folds import Folds
from mmbo_tune.history.options import Options
from mmbo_tune.history.storage import set_study_attr, study_attrs
from mmbo_tune.history.stored import keep_objects, write_options
from mmbo_tune.space.parameter import MANY_NUMBERS, Choice, interval_of, is_number
from mmbo_tune.space.space import ListedSpace, Params
from mmbo_tune.tables.exports import Direction
from mmbo_tune.text.words import brief, find_column

# Each category is a column of the model.
MOST_CATEGORIES = 256
# The system attribute of a table's study, {"version", "is_grid", "parameters"}, and the user
# attribute that has each trial's number in the table.
TABLE, TABLE_VERSION, TABLE_TRIAL = "mmbo_tune:table", 1, "table_trial"


@dataclass(frozen=True, eq=False)
class Table:
    """Results as ``read_table`` understood them.

    Attributes:
        metric: The name of the column that is optimised.
        direction: ``"maximize"`` or ``"minimize"``.
        space: The distinct configurations, in ``space.configurations``.
        rows: Each row that has a result, as a trial. Its number is the file's own, or else the row
            that a spreadsheet shows. The other columns are its user attributes.
        configuration_of: For each of the ``rows``, the index of its configuration.
        notes: What was inferred, and which rows were left out.
        constants: The columns that hold one value throughout.
        size: How many rows the source had, with those that were left out.
        name: The file's name.
        flags: The options with which a command reads the file in the same way.
        objects: By trial number, the settings of a search's ``cv_results_`` as it ran them.
    """

    metric: str
    direction: Direction
    space: ListedSpace
    rows: Sequence[FrozenTrial] = field(repr=False)
    configuration_of: Array = field(repr=False)
    notes: tuple[str, ...] = ()
    constants: dict[str, Any] = field(default_factory=dict)
    size: int = 0
    name: str = ""
    flags: tuple[str, ...] = ()
    objects: dict[int, Params] = field(default_factory=dict, repr=False)

    @property
    def sign(self) -> float:
        """What to multiply values by so that higher is better."""
        return 1.0 if self.direction == "maximize" else -1.0

    @property
    def is_grid(self) -> bool:
        """Whether the rows were planned on a lattice, and not scattered by a search."""
        return self.space.is_grid

    @cached_property
    def _results(self) -> Any:
        import pandas as pd

        results = pd.Series({trial.number: trial.value for trial in self.rows})
        return results.groupby(self.configuration_of)

    @cached_property
    def _firsts(self) -> list[FrozenTrial]:
        return [self.rows[row] for row in np.unique(self.configuration_of, return_index=True)[1]]

    @cached_property
    def values(self) -> Array:
        """The metric of each configuration: the mean of its rows."""
        return np.array(self._results.mean())

    @property
    def runs(self) -> Array:
        """How many rows each configuration has."""
        return np.bincount(self.configuration_of)

    @property
    def variance(self) -> float:
        """The variance between the rows of one configuration, pooled."""
        if not (freedom := len(self.rows) - len(self.runs)):
            return 0.0
        return float((self._results.var() * (self.runs - 1)).sum() / freedom)

    @cached_property
    def trials(self) -> list[dict[int, float]]:
        """The rows of each configuration, as their results by trial number."""
        return [results.to_dict() for _, results in self._results]

    @cached_property
    def others(self) -> dict[str, list[Any]]:
        """The remaining columns, such as size and time, with a value for each configuration."""
        names = (name for name in self.rows[0].user_attrs if name not in self.constants)
        return {name: [trial.user_attrs.get(name) for trial in self._firsts] for name in names}

    @property
    def folds(self) -> Array | None:
        """For each configuration, how far each fold's score is from their mean; or None."""
        records = [trial.user_attrs for trial in self._firsts]
        return Folds.of(records, self.values, self.metric).deviations

    def row_of(self, number: int) -> int | None:
        """The index of the configuration that the trial of this number had."""
        return self._configurations.get(number)

    @cached_property
    def _configurations(self) -> dict[int, int]:
        return dict(zip((t.number for t in self.rows), self.configuration_of.tolist(), strict=True))

    def to_study(self) -> optuna.Study:
        """The table as a study in memory, for ``earlier=`` and for Optuna's own tools.

        Each of the ``rows`` is a trial. Optuna numbers them from 0, so the table's own number is in
        the user attribute ``table_trial``. The study has the table's report until it gets further
        trials.
        """
        study = optuna.create_study(study_name=self.name or "table", direction=self.direction)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            study.set_metric_names([self.metric])
        write_options(study, options_of(self))
        shape = {"is_grid": self.is_grid, "parameters": list(self.space)}
        set_study_attr(study, TABLE, {"version": TABLE_VERSION, **shape})
        study.add_trials(
            optuna.create_trial(
                value=row.value,
                params=row.params,
                distributions={name: self.space[name] for name in row.params},
                user_attrs=row.user_attrs | {TABLE_TRIAL: row.number},
            )
            for row in self.rows
        )
        if self.objects:
            keep_objects(study, {i: self.objects[row.number] for i, row in enumerate(self.rows)})
        return study


def options_of(table: Table) -> Options:
    """How a table is analysed by default. A grid has face values, unless its repeats differ."""
    exact = table.is_grid and not table.variance
    return Options(None, exact, table.space.unordered, periodic=table.space.periodic)


def table_in(study: optuna.Study, trials: Sequence[FrozenTrial], options: Options) -> Table | None:
    """The table that a study was made from, unless it has had other trials since."""
    shape = study_attrs(study).get(TABLE)
    if not (shape and trials and all(TABLE_TRIAL in trial.user_attrs for trial in trials)):
        return None
    check_version("This study's table", shape["version"], TABLE_VERSION)
    asked = {name: own for trial in trials for name, own in trial.distributions.items()}
    distributions = {name: asked[name] for name in shape["parameters"] if name in asked}
    configurations, index = configurations_of(trials)
    kinds = options.unordered, options.periodic, shape["is_grid"]
    metric = objectives_of(study)[0]
    space = ListedSpace(distributions, configurations, *kinds)
    return Table(metric.name, metric.direction, space, trials, index)


def configurations_of(trials: Sequence[FrozenTrial]) -> tuple[list[Params], Array]:
    """The distinct configurations in the order in which they come, and each trial's index."""
    found: dict[tuple[Any, ...], int] = {}
    index = np.array([found.setdefault(tuple(t.params.items()), len(found)) for t in trials])
    return [trials[row].params for row in np.unique(index, return_index=True)[1].tolist()], index


def check_categories(name: str, count: int) -> None:
    """Refuse a parameter with more categories than a model can take."""
    if count > MOST_CATEGORIES:
        raise InputError(
            f"Parameter {name!r} has {count:,} categories, and the limit is {MOST_CATEGORIES}. If "
            "it only labels the rows, leave it out of --params."
        )


def space_of(
    names: Sequence[str], configurations: Sequence[Params], unordered: Collection[str]
) -> ListedSpace:
    """A lattice on the values' ranks if the configurations lie on one, else a scatter."""
    levels = {
        name: list(dict.fromkeys(c[name] for c in configurations if name in c)) for name in names
    }
    for name, values in levels.items():
        numbers = 0 if name in unordered else sum(map(is_number, values))
        if numbers < MANY_NUMBERS:
            check_categories(name, len(values))
    ranked = {name: CategoricalDistribution(values) for name, values in levels.items()}
    space = ListedSpace(ranked, configurations, unordered)
    if space.is_grid:
        return space
    wide = [name for name, own in space.parameters.items() if own.numeric and len(levels[name]) > 8]
    spread = {name: interval_of(levels[name]) for name in wide}
    return ListedSpace({**ranked, **spread}, configurations, unordered, is_grid=False)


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
        distributions[name] = kind(values) if is_ranked else kind(values[0], values[-1])
        notes.insert(-1, f"In {name!r}, {brief(values[-1])} is the same as {brief(values[0])}.")
    kinds = space.unordered, (*space.periodic, *names), space.is_grid
    joined = ListedSpace(distributions, space.configurations, *kinds)
    return replace(table, space=joined, notes=tuple(notes))


def _ends_agree(table: Table, name: str, values: list[Any]) -> bool:
    """Whether the results at the last value are far nearer to the first's than a step makes any."""
    import pandas as pd

    rows = table.space.configurations
    lines = [repr(row | {name: None}) for row in rows]
    results = pd.Series(table.values, [lines, [row.get(name, np.nan) for row in rows]]).unstack()
    first, second, penultimate, last = results[[*values[:2], *values[-2:]]].to_numpy().T
    steps = np.minimum(np.abs(second - first), np.abs(last - penultimate))
    known = ~np.isnan(steps)
    return bool(np.abs(last - first)[known].sum() < steps[known].sum() / 4)

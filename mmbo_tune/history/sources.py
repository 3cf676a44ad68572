"""A study or a table, as the trials and the facts that every later step reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from optuna import Study
from optuna.trial import FrozenTrial

from mmbo_tune.errors import InputError
from mmbo_tune.history.costs import Budget, Cost, objectives_of
from mmbo_tune.history.labels import readable
from mmbo_tune.history.options import Options
from mmbo_tune.history.storage import all_trials
from mmbo_tune.history.stored import read_options
from mmbo_tune.history.table import Table, options_of, table_in, with_periodic
from mmbo_tune.space.space import ListedSpace


@dataclass(frozen=True)
class Source:
    """Trials under the source's own numbers, with the ``objectives`` that they were run for.

    Attributes:
        stored: The options that hold unless the user gives others.
        table: The table, if the source is one or is the study of one.
        space: The configurations that exist, if they are listed. Otherwise the trials show it.
        is_study: Whether the user has a study in hand, and not a table.
    """

    trials: Sequence[FrozenTrial] = ()
    objectives: Sequence[Cost] = ()
    stored: Options = field(default_factory=Options)
    name: str = ""
    table: Table | None = None
    space: ListedSpace | None = None
    budget: Budget | None = None
    is_study: bool = False

    @property
    def is_live(self) -> bool:
        """Whether the trials come from an objective that the user can run again."""
        return self.space is None

    def named(self, metric: str) -> "Source":
        """The source whose first objective has this name."""
        first, *others = self.objectives
        return replace(self, objectives=[replace(first, name=metric), *others])


def source_of(given: object, periodic: Sequence[str] = ()) -> Source:
    """A study or a table as a source. The table's ``periodic`` parameters go once round."""
    if isinstance(given, Source):
        return given
    if isinstance(given, Table):
        table = with_periodic(given, periodic)
        objectives = [Cost(table.metric, 0, -table.sign)]
        return Source(table.rows, objectives, options_of(table), table.name, table, table.space)
    if not isinstance(given, Study):
        hint = " Give its study_." if hasattr(given, "study_") else ""
        raise InputError(f"study must be an Optuna study, not {type(given).__name__}.{hint}")
    trials, stored = readable(all_trials(given)), read_options(given)
    found = table_in(given, trials, stored)
    found = found and with_periodic(found, periodic)
    listed = found, found.space if found else None, Budget.stored_in(given)
    return Source(trials, objectives_of(given), stored, given.study_name, *listed, is_study=True)

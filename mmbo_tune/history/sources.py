"""A study or a table, as the trials and the facts that every later step reads."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from optuna import Study
from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial

from mmbo_tune.errors import InputError
from mmbo_tune.history.costs import Budget, Cost, objectives_of
from mmbo_tune.history.options import Options
from mmbo_tune.history.storage import all_trials, study_attrs
from mmbo_tune.history.stored import RUN, objects_of, read_options
from mmbo_tune.history.table import Table, options_of, table_in, with_periodic
from mmbo_tune.space.space import ListedSpace, Params

#: The user attribute that holds what a trainable got, and the label of a hidden choice.
CONFIG, OPAQUE = "config", "choice {}"


@dataclass(frozen=True)
class Source:
    """Trials under the source's own numbers, with the ``objectives`` that they were run for.

    Attributes:
        stored: The options that hold unless the user gives others.
        table: The table, if the source is one or is the study of one.
        space: The configurations that exist, if they are listed. Otherwise the trials show it.
        study: The study, if the user has one in hand, and not a table.
        reruns_itself: Whether ``optimize`` or ``run`` made the study, so that it has no objective.
        objects: The user's own setting by trial number, where the trials hold labels for it.
    """

    trials: Sequence[FrozenTrial] = ()
    objectives: Sequence[Cost] = ()
    stored: Options = field(default_factory=Options)
    name: str = ""
    table: Table | None = None
    space: ListedSpace | None = None
    budget: Budget | None = None
    study: Study | None = None
    reruns_itself: bool = False
    objects: Mapping[int, Params] = field(default_factory=dict)

    @property
    def is_study(self) -> bool:
        """Whether the source is a study."""
        return self.study is not None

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
        facts = options_of(table), table.name, table, table.space
        return Source(table.rows, objectives, *facts, objects=table.objects)
    if not isinstance(given, Study):
        hint = " Give its study_." if hasattr(given, "study_") else ""
        raise InputError(f"study must be an Optuna study, not {type(given).__name__}.{hint}")
    trials, stored = readable(all_trials(given)), read_options(given)
    found = table_in(given, trials, stored)
    found = found and with_periodic(found, periodic)
    listed = found, found.space if found else None, Budget.stored_in(given)
    own = given.study_name, *listed, given, RUN in study_attrs(given), objects_of(given)
    return Source(trials, objectives_of(given), stored, *own)


def _is_opaque(choice: object) -> bool:
    return isinstance(choice, str) and bool(re.fullmatch(r"choice \d+|.*'__ref_ph'.*", choice))


def _find(tree: Any, name: str) -> list[Any]:
    """The subtrees whose keys, joined by slashes, spell the name."""
    branches = dict(enumerate(tree)) if isinstance(tree, list) else tree
    found = []
    for key, subtree in branches.items() if isinstance(branches, dict) else ():
        if name == str(key):
            found.append(subtree)
        elif name.startswith(f"{key}/"):
            found += _find(subtree, name.removeprefix(f"{key}/"))
    return found


def readable(trials: Sequence[FrozenTrial]) -> Sequence[FrozenTrial]:
    """The trials, in which each choice that Ray Tune hid is what some ``config`` shows it to be."""
    meanings: dict[tuple[str, Any], Any] = {}
    for trial in (trial for trial in trials if CONFIG in trial.user_attrs):
        for name, label in trial.params.items():
            for value in _find(trial.user_attrs[CONFIG], name)[:1] if _is_opaque(label) else ():
                meanings[name, label] = str(value) if isinstance(value, list | dict) else value
    # Two objects may have one text, and must stay two choices.
    told = [(name, value) for (name, _), value in meanings.items()]
    meanings = {key: value for key, value in meanings.items() if told.count((key[0], value)) == 1}
    copies = [copy.copy(trial) for trial in trials] if meanings else []
    for trial in copies:
        trial.params = {n: meanings.get((n, value), value) for n, value in trial.params.items()}
        trial.distributions = dict(trial.distributions)
        for name, own in trial.distributions.items():
            if isinstance(own, CategoricalDistribution):
                choices = [meanings.get((name, choice), choice) for choice in own.choices]
                trial.distributions[name] = copy.copy(own)
                vars(trial.distributions[name])["choices"] = tuple(choices)  # Optuna would warn
    return copies or trials

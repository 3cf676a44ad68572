"""Real values in place of the labels of choices that Ray Tune hid from its searcher."""

import copy
import re
from collections.abc import Sequence
from typing import Any

from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial

#: The user attribute that holds what a trainable got, and the label of a hidden choice.
CONFIG, OPAQUE = "config", "choice {}"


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
    """The trials, in which each opaque choice is what some trial's ``config`` shows it to be."""
    meanings: dict[tuple[str, Any], Any] = {}
    for trial in (trial for trial in trials if CONFIG in trial.user_attrs):
        for name, label in trial.params.items():
            for value in _find(trial.user_attrs[CONFIG], name)[:1] if _is_opaque(label) else ():
                meanings[name, label] = str(value) if isinstance(value, list | dict) else value
    # Two objects may have one text, and must stay two choices.
    told = [(name, value) for (name, _), value in meanings.items()]
    meanings = {key: value for key, value in meanings.items() if told.count((key[0], value)) == 1}
    renamed = [copy.copy(trial) for trial in trials] if meanings else []
    for trial in renamed:
        trial.params = {n: meanings.get((n, value), value) for n, value in trial.params.items()}
        trial.distributions = {
            n: CategoricalDistribution([meanings.get((n, choice), choice) for choice in d.choices])
            if isinstance(d, CategoricalDistribution)
            else d
            for n, d in trial.distributions.items()
        }
    return renamed or trials

"""A space as scikit-learn's searches take it: a dict, or a list of dicts that are its branches."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna import Trial
from optuna.distributions import BaseDistribution, IntDistribution

from mmbo_tune.errors import InputError
from mmbo_tune.history.learning import hull
from mmbo_tune.loop.parameters import QUANTILES, Parameters, range_or_choices
from mmbo_tune.space.parameter import MANY_NUMBERS, holds, interval_of, is_number
from mmbo_tune.space.space import Params
from mmbo_tune.tables.values import COUNT_OR_SHARE
from mmbo_tune.text.labels import is_same, labels_for, native

#: The parameter that chooses a branch. No parameter of an estimator has such a name.
BRANCH = "(branch)"


@dataclass(frozen=True)
class Branches(Parameters):
    """The parameters of all branches, and one that chooses among those.

    Branches share a parameter if they give it one range. Otherwise each has its own, so ``keys``
    has, for each branch, the parameter here behind each of the user's names.
    """

    keys: list[dict[str, str]] = field(default_factory=list)

    @classmethod
    def among(cls, grids: Any, present: Params, seed: int) -> "Branches":
        """Read ``param_distributions``, for an estimator with these ``present`` values."""
        grids = [grids] if isinstance(grids, Mapping) else grids
        if not (grids and all(isinstance(grid, Mapping) for grid in grids)):
            raise InputError(f"param_distributions must be a dict or a list of dicts: {grids!r}.")
        branches = cls({})
        branches.add(BRANCH, list(map(str, range(len(grids)))))
        for index, grid in enumerate(grids):
            keys = {}
            for name, given in grid.items():
                entry = _entry(name, given, present.get(name), seed)
                known = (key for key in branches._keys_of(name) if branches._has(key, entry))
                keys[name] = next(known, f"{name} ({index})" if branches._keys_of(name) else name)
                branches.add(keys[name], entry)
            branches.keys.append(keys)
        return branches

    @property
    def categories(self) -> list[str]:
        """The parameters whose choices are no numbers. Those are what people come to rule out."""
        return [key for key in self.varying if not all(map(is_number, self.choices_of(key)))]

    def _keys_of(self, name: str) -> list[str]:
        return list(dict.fromkeys(keys[name] for keys in self.keys if name in keys))

    def _has(self, key: str, entry: Any) -> bool:
        if isinstance(entry, BaseDistribution):
            return entry == self.distributions[key]
        choices = self.choices_of(key).values()
        return len(choices) == len(entry) and all(map(is_same, choices, entry))

    def ask(self, trial: Trial) -> Params:
        """The real values of the branch that the trial takes."""
        branch = self.label(trial, BRANCH)
        keys = self.keys[int(branch)].values()
        return self.real({BRANCH: branch} | {key: self.label(trial, key) for key in keys})

    def real(self, params: Params) -> Params:
        """A trial's setting under the user's names, and with the user's objects."""
        values = super().real(params)
        return {name: values[key] for name, key in self.keys[int(params[BRANCH])].items()}

    def labelled(self, defaults: Mapping[str, Any]) -> Params:
        """The estimator's present values as a trial of the first branch that holds them, or {}."""
        for index, keys in enumerate(self.keys):
            if len(held := self._held(keys, defaults)) == len(keys):
                return {BRANCH: str(index), **held}
        return {}

    def nearest(self, present: Params) -> Params:
        """The present values of the parameters of the branch that holds most of them."""
        keys = max(self.keys, key=lambda keys: len(self._held(keys, present)) - len(keys))
        return {name: present[name] for name in keys if name in present}

    def _held(self, keys: Mapping[str, str], params: Mapping[str, Any]) -> Params:
        found = {k: labels_in(self, k, params[name]) for name, k in keys.items() if name in params}
        return {key: labels[0] for key, labels in found.items() if labels}

    def merged(self, settings: Sequence[Params]) -> Parameters:
        """One parameter for each of the user's names, which holds all of these settings."""
        parameters = Parameters({})
        for name in dict.fromkeys(name for keys in self.keys for name in keys):
            keys = self._keys_of(name)
            ranges: list[Any] = [self.distributions[k] for k in keys if not self.choices_of(k)]
            if len(ranges) == len(keys) and len({(type(d), d.log, d.step) for d in ranges}) == 1:
                parameters.add(name, hull(ranges))
                continue
            values = [choice for key in keys for choice in self.choices_of(key).values()]
            values += [params[name] for params in settings if ranges and name in params]
            if len(values := _distinct(values)) >= MANY_NUMBERS and all(map(is_number, values)):
                # Among choices, a baseline such as None would rank as the highest number.
                parameters.add(name, interval_of(values))
            elif values:
                parameters.add(name, values)
        return parameters


def labels_in(parameters: Parameters, key: str, value: Any) -> list[Any]:
    """What a study holds for a parameter's value, in a list that is empty if it is not allowed."""
    own, value = parameters.distributions[key], native(value)
    if choices := parameters.choices_of(key):
        equal = (k for k, c in choices.items() if is_alike(key, value, type(c)) and c == value)
        return labels_for(value, choices) or list(equal)
    kind = int if isinstance(own, IntDistribution) else float
    return [kind(value)] if is_alike(key, value, kind) and holds(own, value) else []


def is_alike(key: str, value: Any, kind: type) -> bool:
    """Whether a value is a number that means the same as an integer or a float of this ``kind``."""
    if not (is_number(value) and kind in (int, float)):
        return False
    return isinstance(value, kind) or not re.fullmatch(COUNT_OR_SHARE, key.split()[0])


def _distinct(values: Sequence[Any]) -> list[Any]:
    return list({repr(native(value)): value for value in values}.values())


def _entry(name: str, given: Any, present: Any, seed: int) -> Any:
    """A range or a list of choices. Here a tuple lists choices too.

    A distribution without bounds becomes the list of its quantiles, which is searched by rank.
    """
    if hasattr(given, "rvs") and not hasattr(given, "ppf"):
        state = np.random.RandomState(seed)
        draws = [native(given.rvs(random_state=state)) for _ in QUANTILES]
        return _distinct(draws)[: None if all(map(is_number, draws)) else MANY_NUMBERS]
    if hasattr(given, "ppf"):
        entry, (low, high) = range_or_choices(name, given), given.support()
        if isinstance(entry, list) or np.isfinite(high - low):
            return entry
        own = [float(present)] if is_alike(name, present, float) and low < present < high else []
        return sorted({*given.ppf(QUANTILES).tolist(), *own})
    if isinstance(given, BaseDistribution | range):
        return range_or_choices(name, given)
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{name} needs a list of values or a distribution, not {given!r}.")
    return list(given)

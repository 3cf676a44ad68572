"""Limits such as ``num_param<=5e6`` or ``optimizer!=adam``. They are parsed, never run as code.

A limit is a constraint. One on a parameter is known all over the unit cube, and needs no model.
"""

import math
import operator
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError
from mmbo_tune.history.costs import DURATION, Cost
from mmbo_tune.history.sources import Source
from mmbo_tune.space.axes import Continuous, is_smooth
from mmbo_tune.space.domain import Domain
from mmbo_tune.space.parameter import Interval, Parameter, is_number
from mmbo_tune.space.space import Space
from mmbo_tune.text.numbers import MOST_DIGITS, parse_number
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import brief, find_column, key_of, listing

COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
#: The value of a parameter that is not active, or of an attribute that was not set.
ABSENT: Any = object()
# The sd that stands for certainty.
TINY = 1e-12
# Across the cube the excess rises by this much, as that of a modelled constraint roughly does.
SLOPE = 4.0
# Positions closer than this are one.
CLOSE = 1e-9


@dataclass(frozen=True)
class Limit:
    """A bound on one column, or a value that it must have or avoid.

    Where a column has both None and "None", or 1 and "1", a ``quoted`` bound means the text and a
    bare one the other. ``resolved`` finds out whether it is so ``ambiguous``.
    """

    column: str
    comparison: str
    bound: float | str
    quoted: bool = False
    ambiguous: bool = False

    @classmethod
    def parse(cls, text: str) -> "Limit":
        """Read COLUMN, then a comparison and a number, or == or != and any value."""
        match = re.fullmatch(r"(.+?)([=!]=)(.*\S.*)", text, re.DOTALL)
        if match and match[1].strip():
            unquoted = re.sub(r"""^(["'])(.*)\1$""", r"\2", match[3].strip(), flags=re.DOTALL)
            return cls(match[1].strip(), match[2], unquoted, unquoted != match[3].strip())
        match = re.fullmatch(r"(.+)([<>]=?)([^<>=]+)", text, re.DOTALL)
        bound = parse_number(match[3]) if match else None
        if match is None or bound is None or not match[1].strip():
            raise InputError(
                f"The limit {text!r} is not a column, one of <=, <, >= and >, and a number, "
                'as in "num_param<=5e6"; nor is it like "optimizer==sgd" or "optimizer!=adam".'
            )
        return cls(match[1].strip(), match[2], bound)

    def _names(self, value: Any) -> bool:
        if self.ambiguous and isinstance(value, str) != self.quoted:
            return False
        if is_number(value) and (number := parse_number(str(self.bound))) is not None:
            return bool(value == number)
        return value is not ABSENT and str(value) == self.bound

    def resolved(self, values: Iterable[Any]) -> "Limit":
        """The limit with its category spelt as among these values. An unknown one is an error."""
        if not isinstance(self.bound, str):
            return self
        present = [value for value in values if value is not ABSENT]
        if len({isinstance(value, str) for value in present if self._names(value)}) > 1:
            return replace(self, ambiguous=True)
        known = {str(value): value for value in present}
        numeric = parse_number(self.bound) is not None and any(map(is_number, known.values()))
        if numeric or self.bound in known:
            return self
        for text in known:
            if key_of(text) == key_of(self.bound):
                return replace(self, bound=text)
        bound, *others = hidden(self.column, [self.bound, *known])
        raise InputError(f"{self.column} is never {bound!r}. Its values: {listing(others)}.")

    def excess(self, value: Any) -> float:
        """By how much a value breaks the limit: at most 0 if it keeps it, ∞ if it is no number."""
        if isinstance(self.bound, str):
            return float(self._names(value) != (self.comparison == "=="))
        if not is_number(value):
            return math.inf
        if isinstance(value, float) and float(f"{value:.{MOST_DIGITS}g}") == self.bound:
            value = self.bound  # a cost of 0.1 + 0.2 keeps a limit of 0.3
        gap = abs(float(value) - self.bound)
        kept = COMPARISONS[self.comparison](value, self.bound)
        return -gap if kept else gap or math.ulp(self.bound)

    def unmet(self, values: Iterable[Any]) -> str:
        """A sentence for when none of these values keeps the limit."""
        known, number = [v for v in values if v is not ABSENT], parse_number(str(self.bound))
        numbers = [value for value in known if is_number(value)]
        if numbers and number is not None:
            nearest = brief(min(numbers, key=lambda value: abs(value - number)))
            return f"No result keeps the limit {self}; the nearest {self.column} is {nearest}."
        seen = listing(dict.fromkeys(map(brief, hidden(self.column, known)))) or "none"
        return f"No result keeps the limit {self}; the values of {self.column} are: {seen}."

    def __str__(self) -> str:
        """The limit as ``parse`` reads it back."""
        if isinstance(bound := self.bound, str):
            bare = bound and bound == bound.strip() and bound[0] not in "\"'"
            text = bound if bare and not self.quoted else f'"{bound}"'
        else:
            text = f"{bound:g}" if float(f"{bound:g}") == bound else repr(bound)
        return f"{self.column}{self.comparison}{text}"


@dataclass(frozen=True)
class TrialLimit:
    """A limit on a parameter, user attribute, objective or the duration. It is a constraint.

    ``params_NAME`` and ``user_attrs_NAME`` say which is meant. A bare name that both have is the
    parameter's, except in a bound on one of the ``costs`` or on a parameter without numbers.
    """

    limit: Limit
    column: Cost
    on_parameter: bool = False

    @classmethod
    def of(cls, limit: Limit, source: Source, costs: Collection[str] = ()) -> "TrialLimit":
        """Find the column and the category that the user means."""
        trials = source.trials
        attributes = dict.fromkeys(name for trial in trials for name in trial.user_attrs)
        params = dict.fromkeys(name for trial in trials for name in trial.params)
        implied = [Cost("value", 0), Cost(DURATION)] if source.is_study else []
        others = [*implied, *source.objectives, *map(Cost, attributes)]
        columns = {column.name: cls(limit, column) for column in others}
        prefixed = {f"user_attrs_{name}": columns[name] for name in attributes}
        for name in params:
            prefixed[f"params_{name}"] = parameter = cls(limit, Cost(name), on_parameter=True)
            has_numbers = any(is_number(trial.params.get(name)) for trial in trials)
            if (
                name not in columns
                or isinstance(limit.bound, str)
                or (has_numbers and name not in costs)
            ):
                columns[name] = parameter
        if limit.column in prefixed and limit.column not in columns:
            found = prefixed[limit.column]
        else:
            found = columns[find_column(limit.column, columns)]
        asked = (t.distributions.get(found.column.name) for t in trials if found.on_parameter)
        choices = {id(d): getattr(d, "choices", ()) for d in asked}.values()
        return replace(found, limit=limit.resolved(chain(map(found.value_in, trials), *choices)))

    def value_in(self, trial: FrozenTrial) -> Any:
        """What the trial has in the column. None can be a category."""
        if self.on_parameter:
            return trial.params.get(self.column.name, ABSENT)
        value = self.column.raw(trial)
        return ABSENT if value is None else value

    def __call__(self, trial: FrozenTrial) -> float:
        value = self.value_in(trial)
        unknown = trial.state != TrialState.COMPLETE and value is ABSENT
        return math.nan if unknown else self.limit.excess(value)


def why_unmet(
    limits: Sequence[TrialLimit], excesses: Array, trials: Sequence[FrozenTrial]
) -> str | None:
    """In words, the first limit that no trial keeps along with those before it.

    ``excesses`` has a row for each of these complete trials, and a column for each limit.
    """
    left = np.ones(len(trials), dtype=bool)
    for rank, (limit, column) in enumerate(zip(limits, excesses.T, strict=True)):
        if left.any() and not (left & (column <= 0)).any():
            sentence = limit.limit.unmet(map(limit.value_in, compress(trials, left)))
            among = " That is among those that keep the earlier limits." if rank else ""
            return sentence + among
        left &= column <= 0
    return None


@dataclass(frozen=True, eq=False)
class KnownLimit:
    """The excess over a limit on the axis of this ``index``, which is at most 0 where it is kept.

    It is linear between the ``excesses`` at some ``places``: positions on the axis, or the numbers
    of unordered categories. Where the parameter is inactive, it is ``absent``. It is a
    ``Constraint``.
    """

    domain: Domain
    index: int
    places: Array
    excesses: Array
    absent: float

    def mean(self, x: Array) -> Array:
        """The excess at points of any leading shape."""
        own = x[..., part := self.domain.slices[self.index]]
        places = own[..., 0] if own.shape[-1] == 1 else own.argmax(axis=-1)
        active = self.domain.active(x)[..., part.start]
        return np.where(active, np.interp(places, self.places, self.excesses), self.absent)

    def mean_and_gradient(self, x: Array) -> tuple[Array, Array]:
        """The excess, and its slope from end to end of the axis. A level one counts as rising."""
        rise, gradient = self.excesses[-1] - self.excesses[0], np.zeros(x.shape)
        gradient[:, self.domain.slices[self.index]] = rise / np.ptp(self.places) or 1.0
        return self.mean(x), gradient

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The excess, and an sd of next to nothing."""
        return self.mean(x), np.full(len(x), TINY)


def within_limits(space: Space, limits: Iterable[TrialLimit]) -> Space:
    """The space that knows those of the limits which are on its parameters.

    The others must be modelled. So must one on a parameter whose bounds follow other parameters,
    because its position does not tell its value.
    """
    known, names = [], list(space.parameters)
    for name, limit in ((own.column.name, own.limit) for own in limits if own.on_parameter):
        if name in names and name not in space.relative:
            absent = 1.0 if limit.excess(ABSENT) > 0 else -1.0
            profile = _profile(space.parameters[name], limit)
            known.append(KnownLimit(space.domain, names.index(name), *profile, absent))
    return space.over(space.domain.with_limits(known)) if known else space


def _profile(parameter: Parameter, limit: Limit) -> tuple[Array, Array]:
    """Some places on the parameter's axis, and the excess at each."""

    def sides(values: Iterable[object]) -> Array:
        return np.array([1.0 if limit.excess(value) > 0 else -1.0 for value in values])

    axis = parameter.axis
    if not isinstance(axis, Continuous) and not (
        is_smooth(axis) and isinstance(parameter, Interval)
    ):
        columns = axis.columns(levels := np.arange(axis.size))
        return columns[:, 0] if axis.width == 1 else levels, sides(map(parameter.decode, columns))
    assert isinstance(parameter, Interval)
    bound, ends = parse_number(str(limit.bound)), sides([parameter.low, parameter.high])
    if bound is None or not parameter.low <= bound <= parameter.high:
        return np.array([0.0, 1.0]), ends
    # A periodic range's upper end would be encoded as its lower one.
    edge = 1.0 if bound == parameter.high else parameter.encode([bound]).item()
    places = edge + np.array([-1, -CLOSE, 0, CLOSE, 1])
    if isinstance(limit.bound, str):
        return places, sides([ABSENT, ABSENT, bound, ABSENT, ABSENT])
    rising = 1 if "<" in limit.comparison else -1
    return places, SLOPE * (rising * (places - edge) + sides([bound]) * CLOSE / 2)

"""One Optuna distribution, to and from its columns of the unit cube."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from optuna import Trial
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError
from mmbo_tune.space.axes import Axis, Continuous, Ordered, Unordered, wrapped
from mmbo_tune.text.words import brief, listing

# This many numbers keep their order even beside a word or None, which then ranks last.
MANY_NUMBERS = 32
# Objectives count on a float never being an end of its range, as under Optuna's own samplers, and
# take log(x) or 1 / (1 − x). This share of the range inside, it differs even in single precision.
HAIR = 2.0**-20


def is_number(value: object) -> bool:
    """Whether a value is a number with a rank: not a boolean, and not NaN."""
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def looks_logarithmic(values: Sequence[float]) -> bool:
    """Whether distinct numbers are spread more evenly on a log scale than on a linear one."""
    x = np.sort(np.array(values, dtype=float))
    if len(x) < 3 or x[0] <= 0 or not np.isfinite(x[-1]) or x[-1] < 4 * x[0]:
        return False
    even = np.linspace(0, 1, len(x))
    linear, log = (np.abs((y - y[0]) / (y[-1] - y[0]) - even).mean() for y in (x, np.log(x)))
    return bool(log < linear)


def interval_of(values: Sequence[Any]) -> BaseDistribution:
    """The range of some distinct numbers, on the scale on which they are spread more evenly."""
    kind = IntDistribution if all(isinstance(value, int) for value in values) else FloatDistribution
    return kind(min(values), max(values), log=looks_logarithmic(values))


class Interval:
    """A float or integer parameter."""

    ordered = numeric = True

    def __init__(
        self,
        distribution: FloatDistribution | IntDistribution,
        relative: bool = False,
        periodic: bool = False,
    ) -> None:
        self.distribution, self.log = distribution, distribution.log
        self.low, self.high, step = distribution.low, distribution.high, distribution.step
        decades = math.log10(self.high) - math.log10(self.low) if self.log else 0.0
        periodic = periodic and not self.log
        self.axis: Axis = Continuous(decades, periodic)
        if step is not None and not relative:
            first = round(self.low / step) if self.log else None
            steps = round((self.high - self.low) / step)
            self.axis = Ordered(steps if periodic else steps + 1, first, periodic)

    @property
    def inner_bounds(self) -> tuple[float, float]:
        """The values that stand for the bounds in a proposal. Only those on a step are exact."""
        if self.distribution.step is not None:
            return self.low, self.high
        low, high = self.at(np.array([HAIR, 1 - HAIR])).tolist()
        return max(low, self.low), min(high, self.high)

    def encode(self, values: Sequence[Any]) -> Array:
        """One row of columns a value; NaN for a value that has no place."""
        try:
            x = np.array(values, dtype=float)
        except (TypeError, ValueError):
            x = np.array([value if is_number(value) else np.nan for value in values], dtype=float)
        for inner, bound in zip(self.inner_bounds, (self.low, self.high), strict=True):
            x[x == inner] = bound
        low, high = float(self.low), float(self.high)
        if self.log:
            x, (low, high) = np.log(np.where(x > 0, x, np.nan)), np.log([low, high])
        position = (x / 2 - low / 2) / (high / 2 - low / 2)
        if self.axis.periodic:
            position = wrapped(position[:, None], [0])[:, 0]
        if isinstance(self.axis, Ordered):
            # Rounding must not leave a value beside its level.
            exact = self.axis.position(self.axis.level(np.clip(position, 0, 1)))
            position = np.where(np.abs(exact - position) < 1e-9, exact, position)
        return position[:, None]

    def at(self, position: Array) -> Array:
        """The values at these positions, before any rounding to a step."""
        if self.log:
            return float(self.low) ** (1 - position) * float(self.high) ** position
        return self.low * (1 - position) + self.high * position

    def decode(self, columns: Array) -> float:
        """A native number, on its step and inside its bounds."""
        if isinstance(self.axis, Ordered):
            value = self.low + int(self.axis.level(columns[0])) * (self.distribution.step or 1)
            if isinstance(value, float):
                value = round(value, 12 - math.floor(math.log10(self.distribution.step or 1)))
        else:
            value = float(self.at(columns[0]))
        return min(max(value, self.low), self.high)

    def inside(self, value: float) -> float:
        """The value, or the nearer of the inner bounds if it is beyond them."""
        low, high = self.inner_bounds
        return min(max(value, low), high)


class Choice:
    """A categorical parameter. One whose choices are all numbers is ordered by rank."""

    def __init__(
        self, distribution: CategoricalDistribution, unordered: bool = False, periodic: bool = False
    ) -> None:
        self.distribution = distribution
        # Optuna cannot tell equal choices, such as 1 and True, apart.
        firsts: dict[Any, Any] = {}
        for choice in distribution.choices:
            firsts.setdefault(_key(choice), choice)
        self.choices = list(firsts.values())
        numbers = [choice for choice in self.choices if is_number(choice)]
        self.ordered = not unordered and len(numbers) >= min(len(self.choices), MANY_NUMBERS)
        if self.ordered:
            self.choices = sorted(numbers) + [c for c in self.choices if not is_number(c)]
        #: Whether the choices can be shown and measured on a number line.
        self.numeric = self.ordered and all(is_number(c) and math.isfinite(c) for c in self.choices)
        self._levels = {_key(choice): level for level, choice in enumerate(self.choices)}
        # Two categories need only one column.
        size = len(self.choices)
        self.axis = Ordered(size) if self.ordered or size == 2 else Unordered(size)
        if periodic and self.numeric and size > 2:  # the levels of a table's angle
            self._levels[self.choices[-1]], self.axis = 0, Ordered(size - 1, periodic=True)

    @property
    def log(self) -> bool:
        """Whether the choices are best shown on a log scale."""
        return self.numeric and not self.axis.periodic and looks_logarithmic(self.choices)

    def levels(self, values: Sequence[Any]) -> Array:
        """The rank of each value among the choices; NaN for one that is not a choice."""
        keys = [value if type(value) in (str, int) else _key(value) for value in values]
        return np.array([self._levels.get(key, np.nan) for key in keys], dtype=float)

    def encode(self, values: Sequence[Any]) -> Array:
        """One row of columns a value; NaN for a value that has no place."""
        levels = self.levels(values)
        return np.where(np.isnan(levels)[:, None], np.nan, self.axis.columns(levels))

    def decode(self, columns: Array) -> Any:
        """The choice at these columns."""
        level = self.axis.level(columns[0]) if isinstance(self.axis, Ordered) else columns.argmax()
        return self.choices[int(level)]


def _key(value: Any) -> Any:
    """A hashable stand-in under which NaN equals NaN, and a list equals its tuple."""
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    if isinstance(value, dict):
        return frozenset((str(name), _key(item)) for name, item in value.items())
    if isinstance(value, float) and math.isnan(value):
        return math.nan
    return value if getattr(value, "__hash__", None) else repr(value)


Parameter: TypeAlias = Interval | Choice


def parameter_of(
    distribution: BaseDistribution,
    unordered: bool = False,
    relative: bool = False,
    periodic: bool = False,
) -> Parameter:
    """The parameter that suits a distribution."""
    if isinstance(distribution, CategoricalDistribution):
        return Choice(distribution, unordered, periodic)
    if isinstance(distribution, FloatDistribution | IntDistribution):
        return Interval(distribution, relative, periodic)
    raise InputError(f"{distribution!r} is not a float, integer or categorical distribution.")


def holds(distribution: Any, value: Any) -> bool:
    """Whether an objective could be given this value."""
    if isinstance(distribution, CategoricalDistribution):
        return not np.isnan(Choice(distribution).levels([value])[0])
    if not (is_number(value) and distribution.low <= value <= distribution.high):
        return False
    return (
        distribution.step is None
        or abs(math.remainder((value - distribution.low) / distribution.step, 1)) < 1e-8
    )


def ask_for(trial: Trial, name: str, distribution: Any) -> Any:
    """The trial's value for a distribution."""
    if isinstance(distribution, CategoricalDistribution):
        return trial.suggest_categorical(name, distribution.choices)
    ask: Any = (
        trial.suggest_int if isinstance(distribution, IntDistribution) else trial.suggest_float
    )
    return ask(
        name, distribution.low, distribution.high, step=distribution.step, log=distribution.log
    )


def described(distribution: Any) -> str:
    """A range in words."""
    if isinstance(distribution, CategoricalDistribution):
        return listing(map(brief, distribution.choices))
    whole, step = isinstance(distribution, IntDistribution), distribution.step
    kind = "whole numbers " if whole else ""
    parts = [f"{kind}{brief(distribution.low)} to {brief(distribution.high)}"]
    if step is not None and not (whole and step == 1):
        parts.append(f"in steps of {brief(step)}")
    if distribution.log:
        parts.append("on a log scale")
    return " ".join(parts)

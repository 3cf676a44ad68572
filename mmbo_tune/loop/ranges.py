"""The range of each parameter: from ``--range``, or else from the values that were tried."""

import math
from collections.abc import Sequence
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from mmbo_tune.errors import InputError
from mmbo_tune.history.limits import Limit
from mmbo_tune.history.table import check_categories
from mmbo_tune.space.parameter import interval_of, is_number
from mmbo_tune.tables.values import parse_column
from mmbo_tune.text.words import key_of

FORMS = "as in depth=1:12, rate=1e-5:1:log, width=8:64:8 or kind=a,b,c"


def split_ranges(texts: Sequence[str], option: str = "--range") -> dict[str, str]:
    """Each option ``NAME=TEXT`` by its name."""
    ranges: dict[str, str] = {}
    for text in texts:
        name, _, rest = (part.strip() for part in text.partition("="))
        if not (name and rest):
            what = f"range, {FORMS}" if option == "--range" else "value, as in depth=4"
            raise InputError(f"{option} {text!r} is not a name and a {what}.")
        if key_of(name) in map(key_of, ranges):
            raise InputError(f"{option} names {name!r} twice.")
        ranges[name] = rest
    return ranges


def range_from(name: str, text: str | None, tried: Sequence[Any]) -> BaseDistribution:
    """The range that the ``text`` gives, or else that of the ``tried`` values."""
    values = list(dict.fromkeys(tried))
    if text is not None:
        return _parsed(name, text, values)
    if not values:
        raise InputError(f"No row has a value of {name!r}, so give it a --range, {FORMS}.")
    if len(values) > 1 and all(map(_is_finite, values)):
        return interval_of(values)
    check_categories(name, len(values))
    return CategoricalDistribution(values)


def spellings_in(name: str, text: str) -> dict[Any, str]:
    """How each choice of a range was written. It is empty for a range of numbers."""
    if not isinstance(_parsed(name, text, []), CategoricalDistribution):
        return {}
    words = [word.strip() for word in text.split(",")]
    spellings = dict(zip(parse_column(name, words, "."), words, strict=True))
    if len(spellings) < len(set(words)):
        raise InputError(f"Two choices in --range {name}={text} stand for the same value.")
    return spellings


def _is_finite(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def _parsed(name: str, text: str, tried: Sequence[Any]) -> BaseDistribution:
    words = [word.strip() for word in text.split(":")]
    log = words[-1].lower() == "log"
    numbers = parse_column(name, words := words[:-1] if log else words, ".")
    if "," in text or not any(map(is_number, numbers[:2])) or ":" not in text:
        spelt = {key_of(value): value for value in tried if isinstance(value, str)}
        choices = parse_column(name, text.split(","), ".")
        choices = [c if c in tried else spelt.get(key_of(str(c)), c) for c in choices]
        check_categories(name, len(choices))
        return CategoricalDistribution(list(dict.fromkeys(choices)))
    if len(numbers) not in ((2,) if log else (2, 3)) or not all(map(_is_finite, numbers)):
        raise InputError(f"--range {name}={text} is no range, {FORMS}.")
    low, high, *step = numbers
    if not low < high or (log and low <= 0) or (step and not 0 < step[0] <= high - low):
        raise InputError(
            f"--range {name}={text} must rise from its first number to its second, from above 0 on "
            "a log scale, and by a step that fits."
        )
    if step:
        high = low + step[0] * math.floor((high - low) / step[0] + 1e-9)
    written = all(word.lstrip("+-").isdigit() for word in words)
    if written and all(value % 1 == 0 for value in filter(_is_finite, tried)):
        return IntDistribution(low, high, log=log, step=step[0] if step else 1)
    return FloatDistribution(low, float(f"{high:.14g}"), log=log, step=step[0] if step else None)


def within(distribution: Any, limit: Limit) -> BaseDistribution:
    """A range less what breaks a limit on its own parameter, as far as a range can say that."""
    if isinstance(distribution, CategoricalDistribution):
        limit = limit.resolved(distribution.choices)
        if choices := [choice for choice in distribution.choices if limit.excess(choice) <= 0]:
            return CategoricalDistribution(choices)
        raise InputError(f"No value in the range of {limit.column} keeps the limit {limit}.")
    low, high, step = distribution.low, distribution.high, distribution.step
    bound = parse_column("", [str(limit.bound)], ".")[0]
    if not is_number(bound):
        raise InputError(f"{limit.column} is a number, and the limit {limit} has none.")
    if limit.comparison[0] in "<=":
        last = bound if step is None else low + step * math.floor((bound - low) / step + 1e-9)
        high = min(high, last - (step or 0) if limit.excess(last) > 0 else last)
    if limit.comparison[0] in ">=":
        first = bound if step is None else low + step * math.ceil((bound - low) / step - 1e-9)
        low = max(low, first + (step or 0) if limit.excess(first) > 0 else first)
    if low > high:
        raise InputError(f"No value in the range of {limit.column} keeps the limit {limit}.")
    return type(distribution)(low, high, log=distribution.log, step=step)


def within_turn(value: Any, turn: Any) -> Any:
    """A number that lies outside a periodic range, moved into it by whole turns."""
    if isinstance(turn, CategoricalDistribution) or not _is_finite(value):
        return value
    inside = turn.low <= value <= turn.high
    return value if inside else turn.low + (value - turn.low) % (turn.high - turn.low)


def rounded(value: Any, distribution: BaseDistribution) -> Any:
    """A float in the few digits that people would type: to a thousandth of its range or itself."""
    if (
        not isinstance(distribution, FloatDistribution)
        or distribution.step
        or distribution.single()
    ):
        return value
    width = distribution.high - distribution.low
    size = min(abs(value), width) if distribution.log else width
    return min(
        max(round(value, 3 - math.floor(math.log10(size))), distribution.low), distribution.high
    )

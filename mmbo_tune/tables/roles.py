"""What a column's name suggests: the metric, bookkeeping, another result, or a seed."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from mmbo_tune.errors import InputError
from mmbo_tune.tables import exports
from mmbo_tune.tables.exports import Export
from mmbo_tune.tables.sheet import is_blank
from mmbo_tune.tables.values import is_numeric
from mmbo_tune.text.words import key_of, listing

Typed: TypeAlias = Mapping[str, Sequence[Any]]


def is_bookkeeping(name: str, export: Export) -> bool:
    """Whether a column records how a run was filed, not what it was."""
    return any(
        exports.matches(p, key_of(name)) for p in (exports.BOOKKEEPING, export.bookkeeping) if p
    )


def is_seed(name: str) -> bool:
    """Whether a column is named as telling the repeats of a setting apart."""
    return bool(re.fullmatch(exports.REPLICATE, key_of(name)))


def is_outcome(name: str) -> bool:
    """Whether a column is named like a result, a cost or a seed."""
    key = key_of(name)
    sounds = exports.sounds_like_metric(key) or exports.sounds_like_cost(key)
    return sounds or bool(re.fullmatch(f"{exports.REPLICATE}|{exports.LOGGED}|{exports.RATE}", key))


class Metrics(NamedTuple):
    """The columns that may be the metric, whether they are ``named`` so, and what to ask."""

    names: list[str]
    named: bool
    question: str

    @property
    def sure(self) -> bool:
        """Whether one column alone can be the metric."""
        return self.named and len(self.names) == 1


def metric_candidates(cells: Typed, export: Export, *, blank: bool) -> Metrics:
    """The candidates for the metric, which have numbers or, if that is allowed, are ``blank``."""
    with_numbers = [
        name
        for name, column in cells.items()
        if any(map(is_numeric, column)) or (blank and all(map(is_blank, column)))
    ]
    numeric = [n for n in with_numbers if not (is_bookkeeping(n, export) or export.owns(n))]
    if export.metric:
        likely = [name for name in numeric if re.fullmatch(export.metric, key_of(name))]
    else:
        likely = [name for name in numeric if exports.sounds_like_metric(key_of(name))]
        if export.prefix and not likely:
            likely = [name for name in numeric if not exports.sounds_like_cost(key_of(name))]
    if len(likely) > 1 and export.metric:
        likely = [name for name in likely if exports.sounds_like_metric(key_of(name))] or likely
    likely = [name for name in likely if not re.fullmatch(exports.LOGGED, key_of(name))] or likely
    if not numeric:
        raise InputError(f"No column holds numbers to optimise. Columns: {listing(cells)}.")
    unusable = [n for n in cells if n not in with_numbers and exports.sounds_like_metric(key_of(n))]
    cause = f"There are no numbers in {listing(unusable)}. " if unusable and not likely else ""
    question = f"{cause}Choose the metric with --metric. Candidates: {listing(likely or numeric)}."
    return Metrics(likely or numeric, bool(likely), question)

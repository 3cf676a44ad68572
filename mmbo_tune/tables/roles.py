"""Which column is the metric, which are parameters, and which rows are unfinished."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from mmbo_tune.errors import InputError
from mmbo_tune.study.parameter import is_number
from mmbo_tune.tables import exports
from mmbo_tune.tables.exports import Export
from mmbo_tune.tables.values import is_numeric
from mmbo_tune.text import key_of, listing

Typed: TypeAlias = Mapping[str, Sequence[Any]]

# Rows that fill this share of all combinations of their values were planned as a grid.
GRID_FILL = 0.25


def is_bookkeeping(name: str, export: Export) -> bool:
    """Whether a column records how a run was filed, not what it was."""
    return any(
        re.fullmatch(p, key_of(name)) for p in (exports.BOOKKEEPING, export.bookkeeping) if p
    )


def infer_metric(cells: Typed, export: Export) -> str:
    """The one column that can be the metric."""
    with_numbers = [name for name, column in cells.items() if any(map(is_numeric, column))]
    numeric = [
        name
        for name in with_numbers
        if not is_bookkeeping(name, export)
        and not (export.prefix and key_of(name).startswith(export.prefix))
    ]
    if export.metric:
        likely = [name for name in numeric if re.fullmatch(export.metric, key_of(name))]
    else:
        likely = [name for name in numeric if exports.sounds_like_metric(key_of(name))]
        if export.prefix and not likely:
            likely = [name for name in numeric if not exports.sounds_like_cost(key_of(name))]
    if len(likely) == 1:
        return likely[0]
    if not numeric:
        raise InputError(f"No column holds numbers to optimise. Columns: {listing(cells)}.")
    unusable = [n for n in cells if n not in with_numbers and exports.sounds_like_metric(key_of(n))]
    cause = f"There are no numbers in {listing(unusable)}. " if unusable and not likely else ""
    raise InputError(
        f"{cause}Choose the metric with --metric. Candidates: {listing(likely or numeric)}."
    )


def unfinished(columns: Typed, size: int) -> list[str | None]:
    """For each row, its state if that says that it has no final result."""
    by_key = {key_of(name): column for name, column in columns.items()}
    for states in (by_key.get("state"), by_key.get("status")):
        words = [str(state).casefold().removeprefix("trialstate.") for state in states or ()]
        if exports.FINISHED.intersection(words) or {"fail", "failed", "running"} & set(words):
            return [None if word in exports.FINISHED else word for word in words]
    # Ray Tune leaves "done" false when a function returns, so a trial must also have run short.
    done, rounds = by_key.get("done", ()), by_key.get("training_iteration", [None] * size)
    if True not in done or "trial_id" not in by_key:
        return [None] * size
    longest = max(filter(is_number, rounds), default=math.inf)
    return [
        None if d is True or r == longest else "not done" for d, r in zip(done, rounds, strict=True)
    ]


def infer_params(columns: Typed, metric: str, export: Export) -> list[str]:
    """The parameters, among columns that vary. Raises if the data leave a doubt."""
    if export.prefix:
        return [name for name in columns if key_of(name).startswith(export.prefix)]
    names = list(columns)
    possible = [name for name in names if name != metric and not _is_outcome(name, columns[name])]
    before = [name for name in possible if names.index(name) < names.index(metric)]
    chosen, after = before or possible, possible[len(before) :] if before else []
    if not chosen:
        return []

    def distinct(subset: Sequence[str]) -> int:
        return len(set(zip(*(columns[name] for name in subset), strict=True)))

    def is_grid(subset: Sequence[str]) -> bool:
        sizes = [distinct([name]) for name in subset]
        planned = distinct(subset) >= GRID_FILL * math.prod(sizes)
        return planned and max(sizes) <= len(columns[metric]) / 2

    rows, grid = distinct(chosen), is_grid(chosen)
    # A later column may be a parameter too, unless the earlier ones are a whole design without it.
    doubtful = [
        n for n in after if not grid or (distinct([*chosen, n]) > rows and is_grid([*chosen, n]))
    ]
    if not grid and len(chosen) > 2:
        # A column that only spoils a grid of the others is probably computed from them.
        for name in chosen:
            others = [other for other in chosen if other != name]
            if is_grid(others) and distinct(others) == rows:
                doubtful.append(name)
    if doubtful:
        raise InputError(
            f"It is unclear whether these are parameters: {listing(doubtful)}. "
            f"Choose with --params. Candidates: {listing(possible)}."
        )
    return chosen


def _is_outcome(name: str, column: Sequence[Any]) -> bool:
    """Whether a column is a result, a cost, a replicate's seed or a label of each row."""
    key = key_of(name)
    if not any(map(is_number, column)):
        return len(set(column)) == len(column) > 8
    sounds = exports.sounds_like_metric(key) or exports.sounds_like_cost(key)
    return sounds or bool(re.fullmatch(exports.REPLICATE, key))

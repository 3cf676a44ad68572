"""Which columns are parameters, judged by their data as well as their names."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from mmbo_tune.errors import InputError
from mmbo_tune.space.parameter import is_number
from mmbo_tune.tables import exports
from mmbo_tune.tables.exports import Export
from mmbo_tune.tables.roles import Typed
from mmbo_tune.text import key_of, listing

# Rows that fill this share of all combinations of their values were planned as a grid.
GRID_FILL = 0.25
# No pattern in fewer rows than this is telling.
FEWEST_ROWS = 8
# A dict holds all of the parameters if it tells more than this share of the rows apart.
PACKED_APART = 0.6


def infer_params(
    columns: Typed, metric: str, export: Export, notes: list[str], packed: Sequence[str]
) -> list[str]:
    """The parameters, among columns that vary. Raises if the data leave a doubt.

    The ``packed`` columns were read from one dict.
    """
    if export.prefix:
        keys = {n: key_of(n) for n in columns if key_of(n).startswith(export.prefix)}
        seeds = export.prefix + f"({exports.REPLICATE})"
        return [name for name, key in keys.items() if not re.fullmatch(seeds, key)] or list(keys)
    names, design = list(columns), _Design(columns)
    possible = [name for name in names if name != metric and not _is_outcome(name, columns[name])]
    if family := re.match(exports.FAMILY, key_of(metric)):
        alike = [name for name in possible if key_of(name).startswith(family[0])]
        notes += [f"Taken for results, as {metric!r} is: {listing(alike)}."] * bool(alike)
        possible = [name for name in possible if name not in alike]
    packed = [name for name in packed if name in columns and not _is_seed(name)]
    telling = [*packed, *filter(_is_seed, names)]
    if packed and design.distinct(telling) > PACKED_APART * len(columns[packed[0]]):
        return packed
    counters = [name for name in possible if design.is_counter(name, possible)]
    notes += [f"Ignored as numbering the rows: {listing(counters)}."] * bool(counters)
    possible = [name for name in possible if name not in counters]
    before = [n for n in possible if export.ordered and names.index(n) < names.index(metric)]
    chosen, after = before or possible, possible[len(before) :] if before else []
    if not chosen:
        return []
    core = design.core(chosen)
    rows, grid = design.distinct(core), design.is_grid(core)
    # A later column may be a parameter too, unless the earlier ones are a whole design without it.
    more = [
        n
        for n in after
        if grid and design.distinct([*core, n]) > rows and design.is_grid([*core, n])
    ]
    doubtful = [name for name in chosen if name not in core] + (more if grid else after)
    if doubtful:
        raise InputError(
            f"It is unclear whether these are parameters: {listing(doubtful)}. "
            f"Candidates: {listing(possible)}. "
            f"Likeliest: --params {shlex.quote(','.join(core + more))}"
        )
    return chosen


class _Design:
    """What the rows' combinations of values show."""

    def __init__(self, columns: Typed) -> None:
        self._columns, self._rows = columns, max(map(len, columns.values()))
        self._sizes = {name: len(set(column)) for name, column in columns.items()}

    def distinct(self, names: Sequence[str]) -> int:
        return len(set(zip(*(self._columns[name] for name in names), strict=True)))

    def is_grid(self, names: Sequence[str]) -> bool:
        sizes = [self._sizes[name] for name in names]
        return self.distinct(names) >= GRID_FILL * math.prod(sizes) and max(sizes) <= self._rows / 2

    def is_counter(self, name: str, names: Sequence[str]) -> bool:
        """Whether a column counts the rows, in any order, while others tell them apart."""
        column, others = self._columns[name], [other for other in names if other != name]
        if self._sizes[name] < max(self._rows, FEWEST_ROWS) or any(
            type(v) is not int for v in column
        ):
            return False
        steps = [after - before for before, after in pairwise(sorted(column))]
        counts = sum(steps) < 1.25 * len(steps) and (
            min(column) <= 2 or sorted(column) == list(column)
        )
        return counts and bool(others) and self.distinct(others) > self._rows / 4

    def core(self, names: list[str]) -> list[str]:
        """The columns less those that seem to be results of the others."""
        # Results have many values. If the columns with the fewest are a grid that tells nearly all
        # rows apart, the rest only spoil it.
        fewest = sorted(names, key=lambda name: self._sizes[name])
        for count in range(2, len(names)) if self._rows >= FEWEST_ROWS else ():
            grid, rest = fewest[:count], fewest[count:]
            cells = self.distinct(grid)
            determined = cells == self.distinct(names)
            unique = cells >= self._rows / 5 and all(
                self._sizes[n] > 0.6 * self._rows for n in rest
            )
            sizes = [self._sizes[name] for name in grid]
            # A random search covers its few-level parameters too, but not each cell equally often.
            even = cells == math.prod(sizes) and self._is_balanced(grid)
            if self.is_grid(grid) and (
                (determined and (even or not self.is_grid(names))) or (unique and even)
            ):
                return [name for name in names if name in grid]
        return [name for name in names if not self._mirrors(name, names)]

    def _is_balanced(self, names: Sequence[str]) -> bool:
        counts = Counter(zip(*(self._columns[name] for name in names), strict=True))
        return len(set(counts.values())) == 1

    def _mirrors(self, name: str, names: Sequence[str]) -> bool:
        """Whether a few-level column that came before determines this one, which has no blank."""
        earlier = [n for n in names[: names.index(name)] if self._sizes[n] <= self._rows / 3]
        mirrored = any(self.distinct([other, name]) == self._sizes[other] for other in earlier)
        return mirrored and None not in self._columns[name]


def _is_seed(name: str) -> bool:
    return bool(re.fullmatch(exports.REPLICATE, key_of(name)))


def _is_outcome(name: str, column: Sequence[Any]) -> bool:
    """Whether a column is a result, a cost, a replicate's seed or a label of each row."""
    key = key_of(name)
    if not any(map(is_number, column)):
        return len(set(column)) == len(column) > FEWEST_ROWS
    sounds = exports.sounds_like_metric(key) or exports.sounds_like_cost(key)
    return sounds or bool(re.fullmatch(f"{exports.REPLICATE}|{exports.LOGGED}|{exports.RATE}", key))

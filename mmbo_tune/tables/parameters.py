"""Which columns are parameters. A name or a place only suggests a role, and the data must agree."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.stats import rankdata

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.errors import InputError
from mmbo_tune.space.parameter import is_number
from mmbo_tune.space.pool import FULL
from mmbo_tune.tables import exports
from mmbo_tune.tables.exports import Export
from mmbo_tune.tables.roles import Typed, is_bookkeeping, is_outcome, is_seed
from mmbo_tune.text.words import key_of, listing

# Rows that fill this share of all combinations of their values were planned as a grid.
GRID_FILL = 0.25
#: No pattern in fewer rows than this is telling.
FEWEST_ROWS = 8
# A column completes a grid if it is crossed with this share of the cells.
CROSSED = 0.75
# A column follows others that explain this share of its ranks' variance, in this many rows at most.
EXPLAINED, MOST_REGRESSED = 0.75, 2000
MOST_PARAMETERS = 100
# A dict holds all of the parameters if it tells more than this share of the rows apart.
PACKED_APART = 0.6


class Design:
    """What the combinations of values show of columns of equal length, whatever their names."""

    def __init__(self, columns: Typed) -> None:
        self._columns, self.rows = columns, max(map(len, columns.values()))
        self.sizes = {name: len(set(column)) for name, column in columns.items()}

    def _counts(self, names: Sequence[str]) -> Counter[object]:
        cells = zip(*(self._columns[name] for name in names), strict=True)
        return Counter(cells if names else [()] * self.rows)

    def distinct(self, names: Sequence[str]) -> int:
        """The number of combinations that these columns have."""
        return len(self._counts(names))

    def is_balanced(self, names: Sequence[str]) -> bool:
        """Whether each combination has the same number of rows."""
        return len(set(self._counts(names).values())) == 1

    def has_few_levels(self, name: str) -> bool:
        """Whether a column's values recur, as chosen ones do and measured ones do not."""
        return self.sizes[name] <= self.rows / 2

    def fill(self, names: Sequence[str]) -> float:
        """The share of all combinations of their values that the rows have."""
        return self.distinct(names) / math.prod(self.sizes[name] for name in names)

    def is_grid(self, names: Sequence[str]) -> bool:
        """Whether these columns were planned together."""
        return all(map(self.has_few_levels, names)) and self.fill(names) >= GRID_FILL

    def is_whole(self, names: Sequence[str]) -> bool:
        """Whether they are so full a grid that it needs no other column."""
        return self.is_grid(names) and self.fill(names) > FULL

    def completes(self, names: Sequence[str], name: str, seeds: Sequence[str]) -> bool:
        """Whether a column is crossed with these, as one more axis of their grid.

        A coarse result of repeated runs is crossed with them too, but not so evenly.
        """
        cells, both = self.distinct(names), [*names, name]
        crossed = self.distinct(both) >= CROSSED * cells * self.sizes[name]
        even = self.is_balanced(both) or self.distinct([*both, *seeds]) >= 0.9 * self.rows
        return self.has_few_levels(name) and crossed and even

    def follows(self, name: str, others: Sequence[str]) -> bool:
        """Whether other columns predict a column of numbers, as settings do a size or a speed."""
        column, rows = self._columns[name], evenly_spaced(self.rows, MOST_REGRESSED).tolist()
        rows = [row for row in rows if is_number(column[row])]
        x = np.hstack([np.ones((len(rows), 1)), *(self._regressors(n, rows) for n in others)])
        y = rankdata([column[row] for row in rows])
        if (freedom := len(rows) - x.shape[1]) < FEWEST_ROWS or not y.var():
            return False
        residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
        return bool(residuals @ residuals / freedom < (1 - EXPLAINED) * y.var(ddof=1))

    def _regressors(self, name: str, rows: list[int]) -> Array:
        """The ranks of numbers, or else a column for each category but the first."""
        values = [self._columns[name][row] for row in rows]
        if all(map(is_number, values)):
            return np.asarray(rankdata(values))[:, None]
        levels = list(dict.fromkeys(values))[1:FEWEST_ROWS]
        return np.array([[value == level for level in levels] for value in values], dtype=float)

    def is_counter(self, name: str, names: Sequence[str]) -> bool:
        """Whether a column counts the rows, in any order, while others tell them apart."""
        column, others = self._columns[name], [other for other in names if other != name]
        if self.sizes[name] < max(self.rows, FEWEST_ROWS):
            return False
        if any(type(value) is not int for value in column):
            return False
        steps = [after - before for before, after in pairwise(sorted(column))]
        in_place = min(column) <= 2 or sorted(column) == list(column)
        counts = sum(steps) < 1.25 * len(steps) and in_place
        return counts and bool(others) and self.distinct(others) > self.rows / 4

    def core(self, names: list[str]) -> list[str]:
        """The columns less those that seem to be results of the others."""
        # Results have many values. If the columns with the fewest are a grid that tells nearly all
        # rows apart, the rest only spoil it.
        fewest = sorted(names, key=lambda name: self.sizes[name])
        for count in range(2, len(names)) if self.rows >= FEWEST_ROWS else ():
            grid, rest = fewest[:count], fewest[count:]
            if not self.is_grid(grid):
                break
            cells = self.distinct(grid)
            determined = cells == self.distinct(names)
            unique = cells >= self.rows / 5 and all(self.sizes[n] > 0.6 * self.rows for n in rest)
            # A random search covers its few-level parameters too, but not each cell equally often.
            even = self.fill(grid) == 1 and self.is_balanced(grid)
            if (determined and (even or not self.is_grid(names))) or (unique and even):
                return [name for name in names if name in grid]
        few = list(filter(self.has_few_levels, names))
        measured = [name for name in names if few and name not in few and self.follows(name, few)]
        return [name for name in names if name not in measured and not self._mirrors(name, names)]

    def _mirrors(self, name: str, names: Sequence[str]) -> bool:
        """Whether a few-level column that came before determines this one, which has no blank."""
        earlier = [n for n in names[: names.index(name)] if self.sizes[n] <= self.rows / 3]
        rivals = (other for other in earlier if self.sizes[other] >= self.sizes[name])
        mirrored = any(self.distinct([other, name]) == self.sizes[other] for other in rivals)
        return mirrored and None not in self._columns[name]


def check_count(names: Collection[str]) -> None:
    """Refuse more parameters than the model can take."""
    if len(names) > MOST_PARAMETERS:
        raise InputError(
            f"{len(names):,} columns would be parameters, and the limit is {MOST_PARAMETERS}. "
            "Name those that are with --params."
        )


@dataclass(frozen=True)
class VaryingColumns:
    """The ``columns`` that vary, among them the ``metric``, in the table's order.

    The ``packed`` ones were read from one dict, and the ``known`` ones are surely parameters.
    """

    columns: Typed
    metric: str
    export: Export
    packed: Sequence[str] = ()
    known: Collection[str] = ()

    def parameters(self) -> list[str]:
        """The parameters. Raises if the data are ambiguous."""
        design, names = Design(self.columns), [n for n in self.columns if n != self.metric]
        possible = [name for name in names if name in self.known or not self._is_named_other(name)]
        if chosen := self._nested(design):
            # A tool's own export has every parameter under its prefix, but a log need not.
            beside = [] if self.export.complete else filter(self._is_text, possible)
            chosen += [name for name in beside if design.has_few_levels(name)]
            return self._completed(design, chosen)
        if self.export.complete:
            return []
        possible = [n for n in possible if n in self.known or not design.is_counter(n, possible)]
        before, after = self._sides(design, possible)
        if not before:
            return self._completed(design, [])
        check_count(before)
        core = self._completed(design, [*design.core(before), *self.known])
        ambiguous = [name for name in before if name not in core]
        later = [
            name for name in after if name not in core and self._may_be_set(design, core, name)
        ]
        torn = [name for name in names if name not in core and self._is_torn(design, core, name)]
        if ambiguous or later or torn:
            offered = [name for name in names if name in (*core, *later, *torn)]
            # Where a later column may be measured, the earlier ones may be the results instead.
            sure = all(map(design.has_few_levels, later))
            raise InputError(
                f"It is unclear whether these are parameters: {listing(ambiguous + later + torn)}. "
                f"Candidates: {listing(dict.fromkeys(possible + torn))}. "
                + (
                    f"Likeliest: --params {shlex.quote(','.join(offered))}"
                    if sure
                    else "Name the parameters with --params."
                )
            )
        return core

    def _is_text(self, name: str) -> bool:
        return not any(map(is_number, self.columns[name]))

    def _is_named_other(self, name: str) -> bool:
        """Whether a column seems to be bookkeeping, a result, a seed or a label of each row."""
        if is_bookkeeping(name, self.export):
            return True
        if self._is_text(name):
            return len(set(self.columns[name])) == len(self.columns[name]) > FEWEST_ROWS
        family = re.match(exports.FAMILY, key_of(self.metric))
        return is_outcome(name) or bool(family and key_of(name).startswith(family[0]))

    def _nested(self, design: Design) -> list[str]:
        """The columns under the export's prefix, or from a dict that tells the rows apart."""
        if prefix := self.export.prefix:
            own = list(filter(self.export.owns, self.columns))
            return [name for name in own if not is_seed(name[len(prefix) :])] or own
        packed = [name for name in self.packed if name in self.columns and not is_seed(name)]
        beside = [n for n in self.columns if self._is_text(n) and design.has_few_levels(n)]
        telling = [*packed, *beside, *filter(is_seed, self.columns)]
        return packed if packed and design.distinct(telling) > PACKED_APART * design.rows else []

    def _completed(self, design: Design, chosen: list[str]) -> list[str]:
        """These columns, and each other one that completes their grid, in the table's order."""
        labels = [n for n in self.columns if exports.matches(exports.REPEAT_LABEL, key_of(n))]
        seeds = [name for name in self.columns if is_seed(name.removeprefix(self.export.prefix))]
        chosen = list(dict.fromkeys([*chosen, *(n for n in self.known if n in self.columns)]))
        for name in sorted(self.columns, key=design.sizes.__getitem__):
            filed = self.export.prefix and is_bookkeeping(name, self.export)
            if filed or name in (self.metric, *chosen, *labels, *seeds):
                continue
            if not design.has_few_levels(name) or design.distinct(chosen) == design.rows:
                break
            if design.completes(chosen, name, [*seeds, *labels]):
                chosen.append(name)
        return [name for name in self.columns if name in chosen]

    def _sides(self, design: Design, possible: list[str]) -> tuple[list[str], list[str]]:
        """The columns that stand where parameters do, and those that stand after the metric."""
        names, keys = list(self.columns), [key_of(name) for name in self.columns]
        is_sorted = len(keys) > 3 and (keys == sorted(keys) or names == sorted(names))
        before = [name for name in possible if names.index(name) < names.index(self.metric)]
        if not before or not self.export.ordered or (is_sorted and not design.is_whole(before)):
            return possible, []
        return before, possible[len(before) :]

    def _may_be_set(self, design: Design, core: list[str], name: str) -> bool:
        """Whether a column after the metric may be a parameter, since nothing shows it a result."""
        splits = design.distinct([*core, name]) > design.distinct(core)
        if design.is_whole(core) or (design.is_grid(core) and splits):
            return splits and design.is_grid([*core, name])
        return not design.follows(name, core)

    def _is_torn(self, design: Design, core: list[str], name: str) -> bool:
        """Whether a column has a name that parameters have too, and the data do not rule that out.

        It stands among the parameters, or it tells apart rows that are no planned repeats.
        """
        names = list(self.columns)
        if key_of(name) not in exports.EITHER or self.export is not exports.PLAIN:
            return False
        splits = design.distinct([*core, name]) > design.distinct(core)
        planned = design.is_balanced(core) or any(map(is_seed, names))
        among = names.index(name) < max(map(names.index, core)) and not design.is_whole(core)
        merging = splits and not planned and names.index(name) < names.index(self.metric)
        return (among or merging) and not design.follows(name, core)

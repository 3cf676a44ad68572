"""What the rows' combinations of values show of a table's columns, whatever their names."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.stats import rankdata

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.space.parameter import is_number
from mmbo_tune.space.pool import FULL
from mmbo_tune.tables.roles import Typed

# Rows that fill this share of all combinations of their values were planned as a grid.
GRID_FILL = 0.25
#: No pattern in fewer rows than this is telling.
FEWEST_ROWS = 8
# A column completes a grid if it is crossed with this share of the cells.
CROSSED = 0.75
# A column follows others that explain this share of its ranks' variance, in so many rows at most.
EXPLAINED, MOST_REGRESSED = 0.75, 2000


class Design:
    """The combinations of values in some columns of equal length."""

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

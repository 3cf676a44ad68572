"""Rows of totals and averages, which are no models."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import fmean, median, pstdev, stdev
from typing import Any, TypeAlias

from mmbo_tune.tables.layout import Columns
from mmbo_tune.tables.sheet import is_blank
from mmbo_tune.tables.values import decimal_mark, is_numeric
from mmbo_tune.text.numerals import parse_number
from mmbo_tune.text.words import key_of

Statistic: TypeAlias = Callable[[list[float]], float]

SUMMARY = re.compile(
    r"((grand|sub|overall)[ -]?)?(totals?|sum|averages?|avg|mean|median|std|stdev|min|max|overall"
    r"|summe|gesamt|mittelwert|moyenne|somme|promedio|合计|平均)\b[.:]?( .*)?"
)
# A model's numbers are seldom the sums or the means of the others'. They are often their extremes.
TOTALS: tuple[Statistic, ...] = (sum, fmean)
STATISTICS: tuple[Statistic, ...] = (*TOTALS, median, min, max, stdev, pstdev)
# A sum of numbers that were rounded for display is still within this share of the true one.
ROUNDING = 0.005
# With fewer rows above it than this, a row is their sum by chance.
FEWEST_SUMMED = 3
# More rows than this with such a word are a category.
MOST_SUMMARIES = 200


def summary_rows(raw: Columns) -> tuple[list[int], list[int]]:
    """The rows that sum up the others, and those that only look as if they did.

    A word such as "Total" can be a category too, as mean pooling is. So most of its row's numbers
    must be statistics of the other rows, or of the block above it. A sum under every column needs
    no word. A lone word among numbers stays ambiguous.
    """
    columns, size = list(raw.cells.values()), len(raw.numbers)
    marked: dict[int, Sequence[Any]] = {}
    for column in columns[:3]:
        texts = {cell for cell in column if isinstance(cell, str)}
        words = {text for text in texts if len(text) < 40 and SUMMARY.fullmatch(key_of(text))}
        if words:
            marked = {row: column for row in range(size) if str(column[row]) in words} | marked
    others = [row for row in range(size) if row not in marked]
    while others and not any(is_numeric(column[others[-1]]) for column in columns):
        others.pop()  # a remark below the table
    if len(others) < 2 or len(marked) > MOST_SUMMARIES:
        return [], []
    numbers, found, ambiguous = _Numbers(columns), [], []
    full = [c for c in columns if marked and not any(is_blank(c[row]) for row in others)]
    for row, own in marked.items():
        among_numbers = all(is_numeric(own[other]) for other in others)
        odd = among_numbers or any(is_blank(column[row]) for column in full)
        above = [other for other in others if other < row]
        start = max((r for r in marked if above and r < above[-1]), default=-1)
        blocks = others, [other for other in above if other > start], list(range(row))
        share = max(numbers.share(row, block, STATISTICS if odd else TOTALS) for block in blocks)
        lone = own.count(own[row]) == 1 and row > others[-1]
        if share > 0.5 or (odd and lone and (share == 0.5 or numbers.is_far(row, others))):
            found.append(row)
        elif among_numbers and lone:
            ambiguous.append(row)
    last = others.pop()
    if numbers.count(last) > 1 and len(others) >= FEWEST_SUMMED:
        found += [last] if numbers.share(last, others, [sum]) == 1 else []
    return sorted(found), ambiguous


class _Numbers:
    """The numbers in some raw columns, which are parsed only when a row is looked at."""

    def __init__(self, columns: list[Sequence[Any]]) -> None:
        self._columns = columns
        self._parsed: dict[int, dict[Any, float | None]] = defaultdict(dict)
        self._mark = decimal_mark(cell for column in columns for cell in column[-200:]) or "."

    def _of(self, index: int, rows: Sequence[int]) -> list[float]:
        parsed, texts = self._parsed[index], [str(self._columns[index][row]) for row in rows]
        for text in set(texts) - parsed.keys():
            number = parse_number(text, self._mark)
            parsed[text] = parse_number(text) if number is None else number
        return [float(number) for text in texts if (number := parsed[text]) is not None]

    def _filled(self, row: int) -> list[int]:
        return [index for index in range(len(self._columns)) if self._of(index, [row])]

    def count(self, row: int) -> int:
        """How many numbers a row has."""
        return len(self._filled(row))

    def share(self, row: int, others: list[int], statistics: Sequence[Statistic]) -> float:
        """The largest share of a row's numbers that are one statistic of the other rows'."""
        hits, filled = [0] * len(statistics), self._filled(row)
        for index in filled:
            (own,), above = self._of(index, [row]), self._of(index, others)
            digits = re.search(r"[.,](\d+)", str(self._columns[index][row]))
            shown = 0.5 * 10.0 ** -len(digits[1]) if digits else 0.0
            for which, statistic in enumerate(statistics if len(above) > 1 else ()):
                slack = abs(own) * (ROUNDING if statistic is sum else ROUNDING / 5)
                hits[which] += abs(own - statistic(above)) <= slack + shown
            if not any(hits) and statistics == [sum]:
                break  # spares parsing all of a large table
        return max(hits) / max(len(filled), 1)

    def is_far(self, row: int, others: list[int]) -> bool:
        """Whether all of a row's numbers lie as far beyond the others' as a stale sum would."""
        pairs = ((self._of(i, [row])[0], self._of(i, others)) for i in self._filled(row))
        return all(abs(own) > 2 * max(map(abs, above), default=0) for own, above in pairs)

"""Rows of totals and averages, which are no models."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from mmbo_tune.numerals import parse_number
from mmbo_tune.tables.layout import Columns
from mmbo_tune.tables.sheet import is_blank
from mmbo_tune.tables.values import decimal_mark, is_numeric
from mmbo_tune.text import key_of

SUMMARY = re.compile(
    r"((grand|sub|overall)[ -]?)?(totals?|sum|averages?|avg|mean|median|std|stdev|min|max|overall"
    r"|summe|gesamt|mittelwert|moyenne|somme|promedio|合计|平均)\b[.:]?( .*)?"
)
# A total that was rounded for display is still within this share of the sum.
ROUNDING = 0.005
# With fewer rows above it than this, a row is their sum by chance.
FEWEST_SUMMED = 3


def summary_rows(raw: Columns) -> list[int]:
    """The rows that sum up the others.

    A word such as "Total" can be a category too, as mean pooling is. It marks a summary if its row
    lacks a setting that all the others have, or if it is at the foot and no row above has it, and
    it stands among numbers or beside their sums or means. A sum under every column needs no word.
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
    if len(others) < 2:
        return []
    full = [c for c in columns if marked and not any(is_blank(c[row]) for row in others)]
    above = {(id(own), own[row]) for row, own in marked.items() if row < others[-1]}
    found = [
        row
        for row, own in marked.items()
        if any(is_blank(column[row]) for column in full)
        or (
            (id(own), own[row]) not in above
            and (
                (own.count(own[row]) == 1 and all(is_numeric(own[other]) for other in others))
                or _share(_sums_up, columns, others, row) > 0.5
            )
        )
    ]
    unlabelled = _share(_is_sum, columns, others[:-1], others[-1]) == 1
    return sorted(found + others[-1:] * unlabelled)


def _is_sum(own: float, above: list[float]) -> bool:
    return math.isclose(own, sum(above), rel_tol=ROUNDING)


def _sums_up(own: float, above: list[float]) -> bool:
    """Whether a number is the mean of the others, or as far beyond them as a sum would be."""
    return _is_sum(own * len(above), above) or abs(own) > 2 * max(map(abs, above))


def _share(
    test: Callable[[float, list[float]], bool],
    columns: list[Sequence[Any]],
    rows: list[int],
    foot: int,
) -> float:
    """The share of the foot's numbers that pass a test against those of these rows."""
    numeric, hits = [column for column in columns if is_numeric(column[foot])], 0
    if len(numeric) < 2 or len(rows) < FEWEST_SUMMED:
        return 0.0
    for column in numeric:
        mark = decimal_mark(column) or decimal_mark(c[foot] for c in numeric) or "."
        own, *above = (parse_number(str(column[row]), mark) or 0.0 for row in (foot, *rows))
        hits += test(own, above)
    return hits / len(numeric)

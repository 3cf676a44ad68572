"""Rows of totals and averages, which are no models."""

import math
import re
from collections.abc import Sequence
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
    lacks a setting that all the others have, or if it is at the foot and no other row has it, and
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
    if len(others) < 2:
        return []
    full = [c for c in columns if marked and not any(is_blank(c[row]) for row in others)]
    found = [
        row
        for row, own in marked.items()
        if any(is_blank(column[row]) for column in full)
        or (
            row > others[-1]
            and own.count(own[row]) == 1
            and (
                all(is_numeric(own[other]) for other in others)
                or _share_summed(columns, others, row, (1, len(others))) > 0.5
            )
        )
    ]
    unlabelled = _share_summed(columns, others[:-1], others[-1], (1,)) == 1
    return sorted(found + others[-1:] * unlabelled)


def _share_summed(
    columns: list[Sequence[Any]], rows: list[int], foot: int, divisors: tuple[int, ...]
) -> float:
    """The share of the foot's numbers that are the sum of these rows, over one of the divisors."""
    numeric, hits = [column for column in columns if is_numeric(column[foot])], 0
    if len(numeric) < 2 or len(rows) < FEWEST_SUMMED:
        return 0.0
    for column in numeric:
        mark = decimal_mark(column) or "."
        own, *above = (parse_number(str(column[row]), mark) or 0.0 for row in (foot, *rows))
        hits += any(math.isclose(own, sum(above) / d, rel_tol=ROUNDING) for d in divisors)
    return hits / len(numeric)

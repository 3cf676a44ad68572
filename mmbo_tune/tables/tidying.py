"""Shapes and rows that are not one result a row: long formats, charts, and totals."""

import re
from dataclasses import replace
from typing import Any

from mmbo_tune.errors import InputError
from mmbo_tune.tables.layout import Columns, left_out
from mmbo_tune.tables.values import is_numeric
from mmbo_tune.text import key_of, listing

SUMMARY = re.compile(
    r"((grand|sub|overall)[ -]?)?(totals?|sum|averages?|avg|mean|median|std|stdev|min|max|overall"
    r"|summe|gesamt|mittelwert|moyenne|somme|promedio|合计|平均)\b[.:]?( .*)?"
)
# Beside tidymodels' estimate, these describe one metric's row and not the model.
PER_METRIC = (".metric", ".estimator", "mean", ".estimate", "n", "std_err")


def tidied(raw: Columns) -> Columns:
    """One result a row."""
    if raw.is_matrix:
        return raw
    _refuse_chart(raw)
    return _widened(_without_summaries(raw))


def _only(raw: Columns, rows: list[int]) -> Columns:
    cells = {name: [column[row] for row in rows] for name, column in raw.cells.items()}
    return replace(raw, cells=dict(cells), numbers=[raw.numbers[row] for row in rows])


def _refuse_chart(raw: Columns) -> None:
    keys = [key_of(name) for name in raw.cells]
    if any(f"{key}__min" in keys and f"{key}__max" in keys for key in keys):
        raise InputError(
            "This is the export of a Weights & Biases chart: learning curves, with no parameters. "
            "Export the table of runs, or of the sweep, as CSV instead."
        )


def _without_summaries(raw: Columns) -> Columns:
    """Leave out rows such as "Total".

    Such a word can be a category too, as mean pooling is. It marks a summary if no other row has
    it, and it stands among numbers or its row lacks a setting that all the others have.
    """
    columns, size = list(raw.cells.values()), len(raw.numbers)
    marked: dict[int, Any] = {}
    for column in columns[:3]:
        texts = {cell for cell in column if isinstance(cell, str)}
        words = {text for text in texts if len(text) < 40 and SUMMARY.fullmatch(key_of(text))}
        if words:
            marked = {row: column for row in range(size) if column[row] in words} | marked
    others = [row for row in range(size) if row not in marked]
    if not marked or len(others) < 2:
        return raw

    def is_blank(cell: object) -> bool:
        return cell is None or not str(cell).strip()

    full = [column for column in columns if not any(is_blank(column[row]) for row in others)]
    numbers = [c for c in columns[:3] if all(is_numeric(c[row]) for row in others)]
    found = [
        row
        for row, column in marked.items()
        if any(is_blank(c[row]) for c in full)
        or (
            any(column is c for c in numbers)
            and column.count(column[row]) == 1
            and row > others[-1]
        )
    ]
    raw.notes += left_out("of totals or averages", [raw.numbers[row] for row in found])
    return _only(raw, sorted(set(range(size)) - set(found)))


def _widened(raw: Columns) -> Columns:
    """Turn tidymodels' row for each metric into a column for each."""
    by_key = {key_of(name): name for name in raw.cells}
    estimate = by_key.get("mean") or by_key.get(".estimate")
    if ".metric" not in by_key or estimate is None:
        return raw
    shared = [name for name in raw.cells if key_of(name) not in PER_METRIC]
    models: dict[tuple[Any, ...], int] = {}
    metrics: dict[str, dict[int, Any]] = {}
    for row, key in enumerate(zip(*(raw.cells[name] for name in shared), strict=True)):
        metric = str(raw.cells[by_key[".metric"]][row]).strip()
        metrics.setdefault(metric, {})[models.setdefault(key, row)] = raw.cells[estimate][row]
    if sum(map(len, metrics.values())) < len(raw.numbers):
        raise InputError(
            f"Some model has one metric in several rows. Its columns: {listing(shared)}."
        )
    raw.notes.append(f"Read tidymodels' row for each metric as columns: {listing(metrics)}.")
    wide = _only(
        replace(raw, cells={name: raw.cells[name] for name in shared}), list(models.values())
    )
    wide.cells |= {name: list(map(values.get, models.values())) for name, values in metrics.items()}
    return replace(wide, results=list(metrics))

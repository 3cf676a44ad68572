"""Shapes and rows that are not one result a row: long formats, charts, and totals."""

from dataclasses import replace
from typing import Any

from mmbo_tune.errors import InputError
from mmbo_tune.tables.layout import Columns, left_out
from mmbo_tune.tables.packed import unpacked
from mmbo_tune.tables.summaries import summary_rows
from mmbo_tune.text.words import key_of, listing

# Beside tidymodels' estimate, these describe one metric's row and not the model.
PER_METRIC = (".metric", ".estimator", "mean", ".estimate", "n", "std_err")


def tidied(raw: Columns) -> Columns:
    """One result a row."""
    if raw.is_matrix:
        return raw
    _refuse_chart(raw)
    return unpacked(_widened(_without_summaries(raw)))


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
    found, ambiguous = summary_rows(raw)
    raw = replace(raw, ambiguous={raw.numbers[row] for row in ambiguous})
    if not found:
        return raw
    raw.notes += left_out("of totals or averages", [raw.numbers[row] for row in found])
    return _only(raw, sorted(set(range(len(raw.numbers))) - set(found)))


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

"""Shapes that are not one result a row and one parameter a column: long formats, totals, dicts."""

import ast
import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mmbo_tune.errors import InputError
from mmbo_tune.tables import exports
from mmbo_tune.tables.layout import Columns, left_out
from mmbo_tune.tables.outcomes import summary_rows
from mmbo_tune.tables.sheet import flattened, is_blank
from mmbo_tune.text.words import key_of, listing

# Beside tidymodels' estimate, these describe one metric's row and not the model.
PER_METRIC = (".metric", ".estimator", "mean", ".estimate", "n", "std_err")
SETTINGS = r".*(param(eter)?s?|config(uration)?|settings?|hps?|args)"
# Python's parser can run out of memory on a long text, and no setting is longer than this.
LONGEST = 20_000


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


def unpacked(raw: Columns) -> Columns:
    """The columns, with one for each key in place of the dict of parameters, if there is one."""
    if exports.export_of(list(map(key_of, raw.cells))).prefix:
        return raw  # the tool has written a column for each already
    found = {name: read for name, cells in raw.cells.items() if (read := _dicts(cells))}
    named = [name for name in found if re.fullmatch(SETTINGS, key_of(name))] or list(found)
    if len(named) != 1:
        return raw
    column, dicts = named[0], [own or {} for own in found[named[0]]]
    keys, taken = dict.fromkeys(key for own in dicts for key in own), set(map(key_of, raw.cells))
    if not re.fullmatch(SETTINGS, key_of(column)) and any(
        exports.sounds_like_metric(key) or exports.sounds_like_cost(key)
        for key in map(key_of, keys)
    ):
        return raw
    if None in found[column]:
        row = raw.numbers[found[column].index(None)]
        raise InputError(
            f"In row {row}, {column!r} is no dict as it is in the others. Is it cut off?"
        )
    new = {
        f"{column}/{k}" if key_of(k) in taken else k: [own.get(k) for own in dicts] for k in keys
    }
    raw.notes.append(f"Read the dict in {column!r} as columns: {listing(new)}.")
    rest = {name: cells for name, cells in raw.cells.items() if name != column}
    return replace(raw, cells={**new, **rest}, packed={column: list(new)})


def _dicts(cells: Sequence[Any]) -> list[dict[str, Any] | None]:
    """Each cell as a flat dict, or None where it is none. Nothing unless most cells are dicts."""
    if not any(isinstance(cell, dict) or (isinstance(cell, str) and "{" in cell) for cell in cells):
        return []
    parsed: list[Any] = [{} if is_blank(cell) else _parsed(cell) for cell in cells]
    dicts = [dict(flattened(own)) if isinstance(own, dict) else None for own in parsed]
    return dicts if sum(map(bool, dicts)) > dicts.count(None) else []


def _parsed(cell: Any) -> Any:
    if not (isinstance(cell, str) and cell.lstrip().startswith("{") and len(cell) <= LONGEST):
        return cell
    cell = cell.replace("\N{NO-BREAK SPACE}", " ")
    try:
        try:
            return json.loads(cell)
        except ValueError:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a backslash in the user's text
                return _value_of(ast.parse(cell.strip(), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _value_of(node: ast.expr) -> Any:
    """A literal's value. Anything else stays text, and is never run."""
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return {_value_of(key): _value_of(value) for key, value in pairs if key is not None}
    if isinstance(node, ast.Constant):
        return node.value
    if isinstance(node, ast.Call) and re.match(r"n(um)?py?\.", ast.unparse(node)) and node.args:
        return _value_of(node.args[0])  # NumPy prints 0.1 as np.float64(0.1)
    return ast.unparse(node)

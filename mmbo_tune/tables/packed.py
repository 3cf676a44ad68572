"""A column that holds all parameters as one dict, in JSON or as Python prints it."""

import ast
import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mmbo_tune.errors import InputError
from mmbo_tune.tables import exports
from mmbo_tune.tables.layout import Columns
from mmbo_tune.tables.sheet import flattened, is_blank
from mmbo_tune.text.words import key_of, listing

SETTINGS = r".*(param(eter)?s?|config(uration)?|settings?|hps?|args)"
# Python's parser can run out of memory on a long text, and no setting is longer than this.
LONGEST = 20_000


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

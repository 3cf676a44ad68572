"""A column that holds all parameters as one dict, in JSON or as Python prints it."""

import ast
import json
import re
import warnings
from dataclasses import replace
from typing import Any

from mmbo_tune.tables import exports
from mmbo_tune.tables.layout import Columns
from mmbo_tune.tables.sheet import flattened, is_blank
from mmbo_tune.text import key_of, listing

SETTINGS = r".*(param(eter)?s?|config(uration)?|settings?|hps?|args)"
# Python's parser can run out of memory on a long text, and no setting is longer than this.
LONGEST = 20_000


def unpacked(raw: Columns) -> Columns:
    """The columns, with one for each key in place of the dict of parameters, if there is one."""
    if exports.export_of(list(map(key_of, raw.cells))).prefix:
        return raw  # the tool has written a column for each already
    found = {name: dicts for name, cells in raw.cells.items() if (dicts := _dicts(cells))}
    named = [name for name in found if re.fullmatch(SETTINGS, key_of(name))] or list(found)
    if len(named) != 1:
        return raw
    column, dicts = named[0], found[named[0]]
    keys, taken = dict.fromkeys(key for own in dicts for key in own), set(map(key_of, raw.cells))
    if not re.fullmatch(SETTINGS, key_of(column)) and any(
        exports.sounds_like_metric(key) or exports.sounds_like_cost(key)
        for key in map(key_of, keys)
    ):
        return raw
    new = {f"{column}/" * (key_of(k) in taken) + k: [own.get(k) for own in dicts] for k in keys}
    raw.notes.append(f"Read the dict in {column!r} as columns: {listing(new)}.")
    rest = {name: cells for name, cells in raw.cells.items() if name != column}
    return replace(raw, cells={**new, **rest}, packed={column: list(new)})


def _dicts(cells: Any) -> list[dict[str, Any]] | None:
    """Each cell as a flat dict, or None unless all that are not blank are dicts."""
    dicts = []
    for cell in cells:
        if not isinstance(parsed := {} if is_blank(cell) else _parsed(cell), dict):
            return None
        dicts.append(dict(flattened(parsed)))
    return dicts if any(dicts) else None


def _parsed(cell: Any) -> Any:
    if not (isinstance(cell, str) and cell.lstrip().startswith("{") and len(cell) <= LONGEST):
        return cell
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

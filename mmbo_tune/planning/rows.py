"""Settings as rows that can be pasted under the table that they were planned for."""

import json
from collections.abc import Sequence
from typing import Any

from mmbo_tune.space.space import Params
from mmbo_tune.tables import roles
from mmbo_tune.tables.interpreting import Reading
from mmbo_tune.text.passwords import MASK
from mmbo_tune.text.words import ONE_AS_COUNT


def rows_like(reading: Reading, settings: Sequence[Params]) -> list[list[Any]]:
    """The table's header, and a row for each setting in which the results are blank.

    A column that has one value throughout keeps it, unless it is a result or bookkeeping.
    """
    raw, short = reading.raw, reading.short_names()
    constants = {
        name: raw.cells[name][0]
        for name, column in reading.typed.items()
        if len(set(column)) == 1 < len(column) and column[0] != MASK
        if name not in (reading.metric, *reading.params, *raw.results)
        if reading.export.owns(name)
        or not (roles.is_outcome(name) or roles.is_bookkeeping(name, reading.export))
    }
    rows = [header := list(raw.header or raw.cells)]
    for params in settings:
        cells = constants | {n: params[short[n]] for n in reading.params if short[n] in params}
        for column, names in raw.packed.items():
            own = {n: cells[n] for n in names if n in cells}
            cells[column] = json.dumps({n.removeprefix(f"{column}/"): v for n, v in own.items()})
        rows.append([_cell(cells.get(name), reading.mark) for name in header])
    return rows


def _cell(value: Any, mark: str) -> Any:
    if isinstance(value, float) and mark != ".":
        return repr(value).replace(".", mark)
    return 1 if value == ONE_AS_COUNT else value

"""From rows of cells to named columns: finding the header, and unfolding a matrix."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, TypeAlias

from mmbo_tune.errors import InputError
from mmbo_tune.tables import exports
from mmbo_tune.tables.exports import sounds_like_cost, sounds_like_metric
from mmbo_tune.tables.sheet import Sheet, is_blank
from mmbo_tune.tables.values import MISSING, is_numeric
from mmbo_tune.text.words import counted, key_of, listing

#: An axis of a matrix: its name, and its labels unless the file has them.
Axis: TypeAlias = tuple[str, Sequence[Any] | None]

# The header is looked for among this many rows.
TOP = 50
# The likeliest names come first.
OWN_NUMBERS = (
    r"trial[ _]?(id|index|no|nr|number|#)?\.?",
    r"(exp(eriment)?|run|job)\.?[ _]?(id|no|nr|number|#)\.?|run|number",
    r"id|index|#|s?\.? ?no\.|nr\.?",
)


@dataclass
class Columns:
    """Raw cells by column name, and the source's number for each row."""

    cells: dict[str, Sequence[Any]]
    numbers: list[int]
    notes: list[str]
    is_matrix: bool = False
    #: The columns that the table's shape shows to be results.
    results: Sequence[str] = ()
    #: The columns that were read from a dict of parameters, under that column's name.
    packed: dict[str, list[str]] = field(default_factory=dict)
    #: The numbers of the rows that are labelled as totals, though their numbers disagree.
    ambiguous: Collection[int] = ()
    #: The header as the source has it, with its unnamed columns, and a text file's separator.
    header: Sequence[str] = ()
    delimiter: str = ","


def left_out(why: str, rows: Sequence[object]) -> list[str]:
    """The note on rows that were left out for one reason, if there are any."""
    where = f"{'row' if len(rows) == 1 else 'rows'} {listing(rows)}"
    return [f"Left out {counted(len(rows), 'row')} {why}: {where}."] if rows else []


def columns_of(
    sheet: Sheet, rows: Axis | None, columns: Axis | None, metric: str | None
) -> Columns:
    """The columns of a sheet. Giving an axis says that it is a matrix."""
    # A DataFrame always has column names, even if it holds a matrix without labels.
    top = int(bool(columns and columns[1])) if sheet.headed else _first_row(sheet.rows)
    notes = list(sheet.notes)
    if top and not sheet.headed:
        notes.append(f"Skipped {counted(top, 'row')} above the table.")
    used = [not all(map(is_blank, column)) for column in zip_longest(*sheet.rows[top:])]
    grid, numbers = sheet.rows[top:], sheet.numbers[top:]
    header = [cell for cell, use in zip_longest(grid[0], used) if use]
    corner = "" if is_blank(header[0]) else str(header[0]).strip()
    labelled = len(header) > 2 and all(map(is_numeric, header[1:]))
    if rows or columns or "\\" in corner or labelled:
        grid = [[cell for cell, use in zip_longest(row, used) if use] for row in grid]
        return _unfolded(grid, numbers, rows, columns, metric or "value", notes)
    return replace(_listed(grid, numbers, notes), delimiter=sheet.delimiter)


def _first_row(rows: list[list[Any]]) -> int:
    """The header: the fullest row above the first full row with numbers, or else that row."""
    filled = [sum(not is_blank(cell) for cell in row) for row in rows[:TOP]]
    numeric = [any(map(is_numeric, row)) for row in rows[:TOP]]
    full = [count > 2 / 3 * max(filled) for count in filled]
    data = next((i for i in range(len(filled)) if numeric[i] and full[i]), len(filled))
    best = max(range(data), key=lambda i: (filled[i], not numeric[i], -i), default=data)
    return best if filled[best] >= max(2, max(filled) / 2) or data == len(filled) else data


def _listed(grid: list[list[Any]], numbers: list[int], notes: list[str]) -> Columns:
    header = ["" if is_blank(cell) else str(cell).strip() for cell in grid[0]]
    kept, repeats = [], []
    named = max((i + 1 for i, name in enumerate(header) if name), default=0)
    for row, number in zip(grid[1:], numbers[1:], strict=True):
        if row == grid[0]:
            repeats.append(number)
        elif len(row) > len(header) and not all(map(is_blank, row[named:])):
            raise InputError(
                f"Row {number} has {len(row)} fields, and the header {len(header)}. "
                "A field that holds the separator needs quotes."
            )
        else:
            kept.append((row, number))
    _refuse_second_header(header, kept)
    notes += left_out("repeating the header", repeats)
    cells: dict[str, Sequence[Any]] = {}
    keys: set[str] = set()
    columns = zip_longest(header, *(row for row, _ in kept))
    for index, (name, *column) in enumerate(columns):
        if not name and (index == 0 or all(map(is_blank, column))):
            continue  # an index that pandas wrote, or padding
        name = name or f"column {index + 1}"
        if key_of(name) in keys:
            raise InputError(f"Two columns are called {name!r}. Rename one.")
        keys.add(key_of(name))
        cells[name] = column
    return Columns(cells, [number for _, number in kept], notes, header=header)


def _refuse_second_header(header: list[str], rows: list[tuple[list[Any], int]]) -> None:
    """A row of distinct names between rows of numbers starts a table with other columns."""
    numeric = (index for index, (row, _) in enumerate(rows) if any(map(is_numeric, row)))
    first, names = next(numeric, len(rows)), [key_of(name) for name in header]
    for index, (row, number) in enumerate(rows[first:-1], start=first):
        if any(map(is_numeric, row)) or not any(map(is_numeric, rows[index + 1][0])):
            continue
        keys = ["" if is_blank(cell) else key_of(str(cell)) for cell in row]
        words = [key for key in keys if key not in MISSING]
        pairs = zip(keys, rows[first][0], strict=False)
        over_numbers = sum(key in words and is_numeric(above) for key, above in pairs)
        familiar = sum(w in names or sounds_like_metric(w) or sounds_like_cost(w) for w in words)
        # A failed run has one word such as "error" in place of its result, and that is no header.
        if over_numbers + familiar > 2 and len(set(words)) == len(words) and keys != names:
            raise InputError(
                f"Row {number} is a second header: {listing(words)}. "
                "Put each table in a sheet or a file of its own."
            )


def _unfolded(
    grid: list[list[Any]],
    numbers: list[int],
    rows: Axis | None,
    columns: Axis | None,
    metric: str,
    notes: list[str],
) -> Columns:
    """One row for each cell of a matrix."""
    (row_name, row_labels), (column_name, column_labels) = rows or ("", None), columns or ("", None)
    corner = grid[0][0]
    if row_labels is None and column_labels is None:
        if is_numeric(corner):
            raise InputError(
                f"The table has no header. If it is a matrix, {len(grid)} by {len(grid[0])}, "
                "give its axes, as in --rows layers=29,38,50 --columns width=4:48:2."
            )
        names = [
            n.strip()
            for n in re.split(r"[\\/]", "" if is_blank(corner) else str(corner), maxsplit=1)
        ]
        row_name, column_name = row_name or names[0], column_name or "".join(names[1:])
    skip = int(row_labels is None)
    if column_labels is None:
        column_labels, grid, numbers = grid[0][skip:], grid[1:], numbers[1:]
    if row_labels is None:
        row_labels = [row[0] for row in grid]
    shape = (len(grid), len(grid[0]) - skip if grid else 0)
    given = (len(row_labels), len(column_labels))
    if shape != given or not grid:
        raise InputError(
            f"The matrix is {shape[0]} by {shape[1]}, and its axes {given[0]} by {given[1]}."
        )
    cells: dict[str, Sequence[Any]] = {
        row_name or "row": [label for label in row_labels for _ in column_labels],
        column_name or "column": list(column_labels) * len(grid),
        metric: [cell for row in grid for cell in row[skip:]],
    }
    if len(cells) < 3:
        raise InputError("The two axes and the metric of a matrix need different names.")
    notes.append(f"Read as a matrix of {shape[0]} by {shape[1]}.")
    return Columns(cells, [number for number in numbers for _ in column_labels], notes, True)


def trial_numbers(raw: Columns, used: list[str]) -> tuple[list[int], str]:
    """The number of each row, and a sentence that says where it comes from.

    The ``used`` columns are parameters or the metric, whatever their names.
    """
    if raw.is_matrix:
        return list(range(len(raw.numbers))), "Trials count the cells from 0, row by row."
    for pattern in OWN_NUMBERS:
        for name, cells in raw.cells.items():
            if name not in used and exports.matches(pattern, key_of(name)):
                found = [re.fullmatch(r"\s*(\d{1,15})(\.0)?\s*", str(cell)) for cell in cells]
                numbers = [int(match[1]) for match in found if match]
                if len(set(numbers)) == len(cells):
                    return numbers, f"Trials are numbered by {name!r}."
    if len(set(raw.numbers)) < len(raw.numbers):  # as of JSON records on one line
        return list(range(1, len(raw.numbers) + 1)), "Trials count the records from 1."
    return raw.numbers, "Trials are numbered by their row."

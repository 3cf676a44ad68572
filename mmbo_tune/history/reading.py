"""Reading a table of results, and saying what was inferred."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from mmbo_tune.errors import InputError, names_of
from mmbo_tune.history.table import Table, space_of, with_periodic
from mmbo_tune.history.table_folds import with_folds
from mmbo_tune.space.parameter import is_number
from mmbo_tune.space.pool import Scatter
from mmbo_tune.tables import roles
from mmbo_tune.tables.exports import Direction
from mmbo_tune.tables.interpreting import Reading, Wishes, interpret
from mmbo_tune.tables.layout import Axis, columns_of, trial_numbers
from mmbo_tune.tables.sheet import load_sheet
from mmbo_tune.tables.tidying import tidied
from mmbo_tune.tables.values import PATTERNS
from mmbo_tune.text.words import counted, key_of, listing


def read_table(
    source: Any,
    *,
    metric: str | None = None,
    direction: Direction | None = None,
    params: Sequence[str] | None = None,
    unordered: Collection[str] = (),
    periodic: Collection[str] | None = None,
    rows: Axis | None = None,
    columns: Axis | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    costs: Collection[str] = (),
) -> Table:
    """Read results from a DataFrame, ``cv_results_``, or a CSV, TSV, xlsx, xls or JSON Lines file.

    What is not given is inferred, and said in ``Table.notes``. Where the data are ambiguous, a
    ``ValueError`` lists the candidates.

    Args:
        source: A path, a DataFrame, or a dict of columns such as scikit-learn's ``cv_results_``.
        metric: The column to optimise.
        direction: ``"maximize"`` or ``"minimize"``.
        params: The columns that are parameters.
        unordered: Parameters whose numbers are labels without an order.
        periodic: Parameters such as angles, whose values go once round.
        rows, columns: The axes of a matrix, each ``(name, labels)``. The labels are None if the
            file has them.
        sheet: The sheet of a workbook; by default the first visible one that could hold results.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.
        decimal: The decimal mark, ``"."`` or ``","``, if the numbers do not show it.
        costs: Columns that are costs, and so no parameters unless ``params`` says so.
    """
    names_of("unordered", unordered)
    wishes = Wishes(metric, direction, params, decimal, names_of("costs", costs))
    with reading_of(source, wishes, rows, columns, sheet, encoding) as reading:
        table = with_periodic(_table_of(reading, wishes, unordered), periodic or ())
    if not isinstance(source, str | Path):
        return table
    lists = {"params": params, "unordered": unordered}
    given = {"metric": metric, "sheet": sheet, "encoding": encoding, "decimal": decimal}
    given |= {flag: ",".join(names or ()) for flag, names in lists.items()}
    for flag, (name, labels) in {"rows": rows or ("", ()), "columns": columns or ("", ())}.items():
        given[flag] = name if not labels else f"{name}={','.join(map(str, labels))}"
    pairs = [*given.items(), *(("cost", name) for name in costs)]
    flags = [word for flag, value in pairs if value for word in (f"--{flag}", value)]
    flags += [f"--{direction}"] if direction else []
    return replace(table, name=Path(source).name, flags=tuple(flags))


@contextmanager
def reading_of(
    source: Any,
    wishes: Wishes,
    rows: Axis | None = None,
    columns: Axis | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Iterator[Reading]:
    """A source's reading. An error, also in the block, says what was guessed about the file."""
    if wishes.direction not in (None, "maximize", "minimize"):
        raise InputError(f'direction must be "maximize" or "minimize", not {wishes.direction!r}.')
    if wishes.decimal not in (None, *PATTERNS):
        raise InputError(f'decimal must be "." or ",", not {wishes.decimal!r}.')
    names_of("params", wishes.params or ())
    loaded = load_sheet(source, encoding, sheet)
    guesses = list(loaded.notes)
    try:
        raw = columns_of(loaded, rows, columns, wishes.metric)
        if not raw.numbers and wishes.ranged is None:
            raise InputError("The table has a header but no rows.")
        yield interpret(tidied(raw), wishes)
    except InputError as error:
        # The real cause may be that the wrong sheet or encoding was guessed.
        raise InputError(" ".join([str(error), *guesses])) from None


def _table_of(reading: Reading, wishes: Wishes, unordered: Collection[str]) -> Table:
    """The results of a reading, with a note on each column that is no parameter."""
    raw, metric, chosen, notes = reading.raw, reading.metric, reading.params, reading.raw.notes
    typed = {name: [column[row] for row in reading.kept] for name, column in reading.typed.items()}
    kept, typed, folds = with_folds(raw, metric, reading.kept, typed)
    paid = [name for name in typed if key_of(name) in map(key_of, wishes.costs)]
    rest = [name for name in typed if name not in (metric, *chosen)]
    filed = [n for n in rest if n not in paid and roles.is_bookkeeping(n, reading.export)]
    constant = [n for n in rest if n not in (*filed, *paid) and len(set(typed[n])) == 1]
    varying = [name for name in rest if name not in (*filed, *constant)]
    for lead, names in (
        ("Ignored as bookkeeping", filed),
        ("Ignored as constant", constant),
        ("These vary, and are not taken for parameters", [n for n in varying if n not in paid]),
    ):
        if names:
            notes.append(f"{lead}: {', '.join(names)}.")

    short = reading.short_names()
    others, parameters = ({short[n]: typed[n] for n in names} for names in (varying, chosen))
    labels = [short[reading.named(name)] for name in unordered]
    numbers, numbering = trial_numbers(raw, [metric, *chosen])
    results = dict(zip((numbers[row] for row in kept), typed[metric], strict=True))
    table = _table(metric, reading.direction, results, parameters, others, labels, notes)
    constants = {short[name]: typed[name][0] for name in constant}
    *notes, summary = table.notes
    if folds.deviations is not None:
        row_of = {number: row for row, number in enumerate(results)}
        firsts = [row_of[next(iter(own))] for own in table.trials]
        table = replace(table, folds=folds.deviations[firsts])
    notes += [*folds.unpaired(list(results)), f"{summary} {numbering}"]
    return replace(table, constants=constants, size=len(numbers), notes=tuple(notes))


def _table(
    metric: str,
    direction: Direction,
    results: dict[int, float],
    parameters: dict[str, list[Any]],
    others: dict[str, list[Any]],
    unordered: list[str],
    notes: list[str],
) -> Table:
    """Merge replicates, and describe the space. ``results`` has each row's, by its number."""
    numbers, values = list(results), list(results.values())
    groups: dict[tuple[Any, ...], list[int]] = {}
    for index, configuration in enumerate(zip(*parameters.values(), strict=True)):
        groups.setdefault(configuration, []).append(index)

    def merged(column: list[Any]) -> list[Any]:
        parts = ([column[index] for index in group] for group in groups.values())
        return [fmean(p) if len(set(p)) > 1 and all(map(is_number, p)) else p[0] for p in parts]

    if len(groups) < len(values):
        notes.append(
            f"Averaged repeated rows as replicates: {len(values):,} rows became {len(groups):,}."
        )
        others = {name: merged(column) for name, column in others.items()}
        others.setdefault("replicates", [len(group) for group in groups.values()])
    space = space_of([dict(zip(parameters, key, strict=True)) for key in groups], unordered)
    kinds = {
        name: " (log scale)" if p.log else "" if p.ordered else " (categories)"
        for name, p in space.parameters.items()
    }
    shape = "scattered points"
    if not isinstance(space.domain, Scatter):
        shape = f"of a grid of {counted(int(space.domain.cell_count), 'cell')}"
    notes.append(
        f"Metric: {metric}, to {direction}. "
        f"Parameters: {listing(name + kinds.get(name, '') for name in parameters)}. "
        f"Results: {len(groups):,} {shape}."
    )
    means, runs = np.array(merged(values), dtype=float), np.array(list(map(len, groups.values())))
    with np.errstate(over="ignore"):
        squares = np.square(
            np.take(values, list(chain(*groups.values()))) - means.repeat(runs)
        ).sum()
    variance = float(squares) / max(len(values) - len(groups), 1)
    trials = [{numbers[row]: float(values[row]) for row in group} for group in groups.values()]
    return Table(metric, direction, space, means, others, tuple(notes), {}, runs, variance, trials)

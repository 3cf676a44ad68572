"""Reading a table of results, and saying what was inferred."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError, names_of
from mmbo_tune.history.folds import fold_names
from mmbo_tune.history.table import Table, configurations_of, space_of, with_periodic
from mmbo_tune.space.parameter import is_number
from mmbo_tune.space.space import Params
from mmbo_tune.tables import roles
from mmbo_tune.tables.exports import Direction
from mmbo_tune.tables.interpreting import Reading, ReadOptions, interpret
from mmbo_tune.tables.layout import Axis, columns_of, trial_numbers
from mmbo_tune.tables.sheet import load_sheet
from mmbo_tune.tables.tidying import tidied
from mmbo_tune.tables.values import PATTERNS
from mmbo_tune.text.labels import native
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
    kinds = names_of("unordered", unordered), rows, columns, sheet, encoding, decimal
    options = ReadOptions(metric, direction, params, *kinds, names_of("costs", costs))
    with reading_of(source, options) as reading:
        table = with_periodic(_table_of(reading, options), periodic or ())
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
def reading_of(source: Any, options: ReadOptions) -> Iterator[Reading]:
    """A source's reading. An error, also in the block, says what was guessed about the file."""
    if options.direction not in (None, "maximize", "minimize"):
        raise InputError(f'direction must be "maximize" or "minimize", not {options.direction!r}.')
    if options.decimal not in (None, *PATTERNS):
        raise InputError(f'decimal must be "." or ",", not {options.decimal!r}.')
    names_of("params", options.params or ())
    loaded = load_sheet(source, options.encoding, options.sheet)
    guesses = list(loaded.notes)
    try:
        raw = columns_of(loaded, options.rows, options.columns, options.metric)
        if not raw.numbers and options.ranged is None:
            raise InputError("The table has a header but no rows.")
        yield interpret(tidied(raw), options)
    except InputError as error:
        # The real cause may be that the wrong sheet or encoding was guessed.
        raise InputError(" ".join([str(error), *guesses])) from None


def trials_of(
    reading: Reading, rows: Sequence[int], others: Sequence[str]
) -> tuple[list[str], list[FrozenTrial], str]:
    """The parameters with parents first, these rows as trials, and a sentence on their numbers.

    A trial is complete if its row has a result, running if that is blank, and else failed. The
    ``others`` are the columns for its user attributes. It has no distributions yet.
    """
    short, results = reading.short_names(), reading.typed[reading.metric]
    params, attributes = (
        {short[name]: [reading.typed[name][row] for row in rows] for name in names}
        for names in (reading.params, others)
    )
    conditional = _conditional_last(params)
    numbers, numbering = trial_numbers(reading.raw, [reading.metric, *reading.params])
    states = dict.fromkeys(reading.running, TrialState.RUNNING)
    states |= dict.fromkeys(reading.kept, TrialState.COMPLETE)
    folds, trials = fold_names(list(attributes), reading.metric), []
    nothing: dict[Any, Any] = {}
    for index, row in enumerate(rows):
        state, own = states.get(row, TrialState.FAIL), {n: c[index] for n, c in attributes.items()}
        for name in reversed(folds):  # blanks after a row's last score mean that it had fewer folds
            if own[name] is not None:
                break
            del own[name]
        asked = {
            name: params[name][index]
            for name, optional in conditional.items()
            if not optional or params[name][index] is not None
        }
        value = float(results[row]) if state == TrialState.COMPLETE else None
        fields = value, None, None, asked, nothing, own, nothing, nothing
        trials.append(FrozenTrial(numbers[row], state, *fields, trial_id=row))
    return list(conditional), trials, numbering


def _conditional_last(columns: dict[str, list[Any]]) -> dict[str, bool]:
    """Whether each parameter is conditional: another column says where it is blank.

    Any other blank is a value in its own right, as a ``max_depth`` of None is.
    """
    blanks = {name: column.count(None) for name, column in columns.items()}

    def explains(parent: list[Any], child: list[Any]) -> bool:
        absent, present = (
            {p for p, c in zip(parent, child, strict=True) if (c is None) == side}
            for side in (True, False)
        )
        return not absent & present and 1 < len(absent | present) <= distinct / 2

    distinct = len(set(zip(*columns.values(), strict=True))) if any(blanks.values()) else 0
    conditional = {
        name: bool(blanks[name])
        and any(explains(columns[p], column) for p in columns if blanks[p] < blanks[name])
        for name, column in columns.items()
    }
    return {n: conditional[n] for n in sorted(columns, key=lambda n: blanks[n] * conditional[n])}


def _table_of(reading: Reading, options: ReadOptions) -> Table:
    """The results of a reading, with a note on each column that is no parameter."""
    typed, short, notes = reading.typed, reading.short_names(), reading.raw.notes
    rest = [name for name in typed if name not in (reading.metric, *reading.params)]
    paid = [name for name in rest if key_of(name) in map(key_of, options.costs)]
    scores = fold_names(rest, reading.metric)
    unused = [name for name in rest if name not in (*paid, *scores)]
    filed = [name for name in unused if roles.is_bookkeeping(name, reading.export)]
    kept = [name for name in unused if name not in filed]
    varying = [name for name in kept if len({typed[name][row] for row in reading.kept}) > 1]
    constant = [name for name in kept if name not in varying]
    for lead, names in (
        ("Ignored as bookkeeping", filed),
        ("Ignored as constant", constant),
        ("These vary, and are not taken for parameters", varying),
    ):
        notes += [f"{lead}: {', '.join(names)}."] if names else []
    names, trials, numbering = trials_of(reading, reading.kept, [n for n in rest if n not in filed])
    configurations, index = configurations_of(trials)
    space = space_of(names, configurations, [short[reading.named(n)] for n in options.unordered])
    for trial in trials:
        trial.distributions = space.distributions
    if len(configurations) < len(trials):
        _average(trials, index, [short[name] for name in (*varying, *paid)])
        settings = counted(len(configurations), "setting")
        notes.append(f"Repeated rows are reruns: {len(trials):,} rows have {settings}.")
    kinds = {
        name: " (log scale)" if p.log else "" if p.ordered else " (categories)"
        for name, p in space.parameters.items()
    }
    shape = "scattered points"
    if space.is_grid:
        shape = f"of a grid of {counted(int(space.domain.cell_count), 'cell')}"
    notes.append(
        f"Metric: {reading.metric}, to {reading.direction}. "
        f"Parameters: {listing(short[n] + kinds.get(short[n], '') for n in reading.params)}. "
        f"Results: {len(configurations):,} {shape}. {numbering}"
    )
    constants = {short[name]: trials[0].user_attrs[short[name]] for name in constant}
    facts = tuple(notes), constants, len(reading.raw.numbers)
    objects = _objects(reading, [trial.number for trial in trials])
    return Table(reading.metric, reading.direction, space, trials, index, *facts, objects=objects)


def _objects(reading: Reading, numbers: Sequence[int]) -> dict[int, Params]:
    """The dicts that ``cv_results_`` has in memory. Cells lose estimators, tuples and types."""
    cells = reading.raw.cells.get("params", ()) if reading.export.is_search_cv else ()
    if not (cells and all(isinstance(cell, dict) for cell in cells)):
        return {}
    return {
        number: {
            name: native(value)
            for name, value in cells[row].items()
            if not reading.is_told or f"param_{name}" in reading.params
        }
        for number, row in zip(numbers, reading.kept, strict=True)
    }


def _average(trials: Sequence[FrozenTrial], groups: Array, names: Sequence[str]) -> None:
    """Give each trial its group's size, and its means of those attributes that are numbers."""
    import pandas as pd

    for trial, count in zip(trials, np.bincount(groups)[groups].tolist(), strict=True):
        trial.user_attrs.setdefault("replicates", count)
    for name in names:
        column = [trial.user_attrs[name] for trial in trials]
        numbers = pd.Series([v if is_number(v) else np.nan for v in column]).groupby(groups)
        means, differs = numbers.transform("mean").tolist(), numbers.transform("nunique") > 1
        for row in np.flatnonzero(differs).tolist():
            trials[row].user_attrs[name] = means[row]

"""Reading a table of results, and saying what was inferred."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from mmbo_tune.domain.pool import Scatter
from mmbo_tune.errors import InputError, names_of
from mmbo_tune.space.parameter import is_number
from mmbo_tune.tables import outcomes, roles
from mmbo_tune.tables.exports import PLAIN, Export, direction_of, export_of, sounds_like_cost
from mmbo_tune.tables.folds import with_folds
from mmbo_tune.tables.layout import Axis, Columns, columns_of, left_out
from mmbo_tune.tables.numbering import trial_numbers
from mmbo_tune.tables.sheet import load_sheet
from mmbo_tune.tables.spelling import ones_apart, unified
from mmbo_tune.tables.suspects import infer_params
from mmbo_tune.tables.table import Table, space_of
from mmbo_tune.tables.tidying import tidied
from mmbo_tune.tables.values import PATTERNS, as_codes, decimal_mark, parse_column
from mmbo_tune.text import counted, find_column, key_of, listing
from mmbo_tune.trials.history import Direction

OTHER_PREFIXES = ("user_attrs_", "metrics.")


def read_table(
    source: Any,
    *,
    metric: str | None = None,
    direction: Direction | None = None,
    params: Sequence[str] | None = None,
    unordered: Collection[str] = (),
    rows: Axis | None = None,
    columns: Axis | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    costs: Collection[str] = (),
) -> Table:
    """Read results from a DataFrame, ``cv_results_``, or a CSV, TSV, xlsx, xls or JSON Lines file.

    What is not given is inferred, and said in ``Table.notes``. Where the data leave a doubt, a
    ``ValueError`` lists the candidates.

    Args:
        source: A path, a DataFrame, or a dict of columns such as scikit-learn's ``cv_results_``.
        metric: The column to optimise.
        direction: ``"maximize"`` or ``"minimize"``.
        params: The columns that are parameters.
        unordered: Parameters whose numbers are labels without an order.
        rows, columns: The axes of a matrix, each ``(name, labels)``. The labels are None if the
            file has them.
        sheet: The sheet of a workbook; by default the first visible one that could hold results.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.
        decimal: The decimal mark, ``"."`` or ``","``, if the numbers do not show it.
        costs: Columns that are costs, and so no parameters unless ``params`` says so.
    """
    if direction not in (None, "maximize", "minimize"):
        raise InputError(f'direction must be "maximize" or "minimize", not {direction!r}.')
    if decimal not in (None, *PATTERNS):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    names_of("params", params or ())
    names_of("unordered", unordered)
    loaded = load_sheet(source, encoding, sheet)
    guesses = list(loaded.notes)
    try:
        raw = tidied(columns_of(loaded, rows, columns, metric))
        paid = names_of("costs", costs)
        table = _interpret(raw, metric, direction, params, unordered, decimal, paid)
        return replace(table, name=Path(source).name if isinstance(source, str | Path) else "")
    except InputError as error:
        # The real cause may be that the wrong sheet or encoding was guessed.
        raise InputError(" ".join([str(error), *guesses])) from None


def _interpret(
    raw: Columns,
    metric: str | None,
    direction: Direction | None,
    params: Sequence[str] | None,
    unordered: Collection[str],
    decimal: str | None,
    costs: Collection[str],
) -> Table:
    """Give each column its role."""
    export = PLAIN if raw.is_matrix else export_of([key_of(name) for name in raw.cells])
    notes = raw.notes
    notes += [f"Recognised {export.tool}."] * (export is not PLAIN)

    def named(name: str) -> str:
        return find_column(name, raw.cells, (export.prefix, *OTHER_PREFIXES))

    if raw.is_matrix:
        *axes, metric = raw.cells
        params = params or axes
    metric = roles.infer_metric(raw.cells, export) if metric is None else named(metric)
    chosen = None
    if params is not None:
        chosen = list(dict.fromkeys(n for p in params for n in raw.packed.get(p) or [named(p)]))
    if chosen and metric in chosen:
        raise InputError(f"{metric!r} cannot be both the metric and a parameter.")
    kept, typed, folds = with_folds(raw, metric, *_results(raw, metric, decimal, export))
    direction = direction or direction_of(key_of(metric), export)
    if direction is None:
        raise InputError(f"Is higher or lower {metric!r} better? Say --maximize or --minimize.")

    paid = [
        n
        for n in typed
        if key_of(n) in map(key_of, costs)
        and not (export.prefix and key_of(n).startswith(export.prefix))
    ]
    filed = [
        n
        for n in typed
        if n not in (metric, *paid, *(chosen or ())) and roles.is_bookkeeping(n, export)
    ]
    constant = [
        n for n, c in typed.items() if n not in (metric, *filed, *paid) and len(set(c)) == 1
    ]
    varying = {n: c for n, c in typed.items() if n not in (*filed, *constant)}
    if chosen is None:
        chosen = infer_params(
            {n: c for n, c in varying.items() if n == metric or n not in (*paid, *raw.results)},
            metric,
            export,
            notes,
            list(chain(*raw.packed.values())),
        )
    if not any(name in varying for name in chosen):
        lost = "".join(f" {note}" for note in notes if note.startswith("Left out"))
        raise InputError(f"No parameter varies. Choose with --params from: {listing(typed)}.{lost}")
    ignored = [name for name in constant if name not in chosen]
    notes += [f"Ignored as bookkeeping: {listing(filed)}."] * bool(filed)
    notes += [f"Ignored as constant: {listing(ignored)}."] * bool(ignored)

    short = _short_names(list(typed), export)
    others = {short[n]: c for n, c in varying.items() if n not in (metric, *chosen)}
    parameters = {short[name]: typed[name] for name in chosen}
    labels = [short[named(name)] for name in unordered]
    numbers, numbering = trial_numbers(raw, [metric, *chosen])
    results = dict(zip((numbers[row] for row in kept), typed[metric], strict=True))
    table = _table(metric, direction, results, parameters, others, labels, notes)
    constants = {short[name]: typed[name][0] for name in ignored}
    *notes, summary = table.notes
    if folds.deviations is not None:
        row_of = {number: row for row, number in enumerate(results)}
        firsts = [row_of[next(iter(own))] for own in table.trials]
        table = replace(table, folds=folds.deviations[firsts])
    notes += [*folds.unpaired(list(results)), f"{summary} {numbering}"]
    return replace(table, constants=constants, size=len(numbers), notes=tuple(notes))


def _short_names(names: list[str], export: Export) -> dict[str, str]:
    """Names without a tool's prefixes, where that leaves them distinct."""
    result = {name: name for name in names}
    for prefix in filter(None, (export.prefix, *OTHER_PREFIXES)):
        for name in names:
            if key_of(name).startswith(prefix) and name[len(prefix) :] not in result.values():
                result[name] = name[len(prefix) :]
    return result


def _results(
    raw: Columns, metric: str, decimal: str | None, export: Export
) -> tuple[list[int], dict[str, list[Any]]]:
    """The rows that have a final result, and their typed columns. The notes count the rest."""
    mark = decimal or decimal_mark(raw.cells[metric]) or decimal_mark(chain(*raw.cells.values()))
    typed = {name: parse_column(name, cells, mark) for name, cells in raw.cells.items()}
    for name, column in typed.items():
        if not roles.is_bookkeeping(name, export):
            is_quantity = name == metric or sounds_like_cost(key_of(name))
            column = column if is_quantity else as_codes(raw.cells[name]) or column
            written = raw.cells.get("params") if name.startswith("param_") else None
            typed[name] = unified(
                name, ones_apart(name, raw.cells[name], column, written), raw.notes
            )
    states = outcomes.unfinished(typed, metric, export)
    broken = outcomes.infeasible(typed, len(raw.numbers))
    reasons: dict[str, list[object]] = {}
    kept = []
    for index, (value, state, number) in enumerate(
        zip(typed[metric], states, raw.numbers, strict=True)
    ):
        if state is not None:
            reasons.setdefault("as unfinished", []).append(f"{number} ({state})")
        elif broken[index]:
            reasons.setdefault("for breaking a stored constraint", []).append(number)
        elif value is None:
            reasons.setdefault(f"with no {metric}", []).append(number)
        elif not is_number(value) or not math.isfinite(value):
            reasons.setdefault(f"whose {metric} is not a finite number", []).append(
                f"{number} ({value!r})"
            )
        else:
            kept.append(index)
    dropped = [note for why, at in reasons.items() for note in left_out(why, at)]
    if any(state and state.startswith(outcomes.STOPPED) for state in states):
        dropped.append("If those trials ended by themselves, remove the column training_iteration.")
    if not kept:
        raise InputError(" ".join([f"No row has a result for {metric!r}.", *dropped]))
    raw.notes += dropped
    if any(isinstance(cell, str) and "%" in cell for cell in raw.cells[metric]):
        raw.notes.append(f"Percentages in {metric!r} are read as fractions: 85% is 0.85.")
    return kept, {name: [column[index] for index in kept] for name, column in typed.items()}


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

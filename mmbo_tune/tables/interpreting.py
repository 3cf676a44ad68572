"""Giving each column and each row its role, and asking in one message for all that is unclear."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

from mmbo_tune.errors import InputError
from mmbo_tune.space.parameter import is_number
from mmbo_tune.tables import exports, outcomes, roles
from mmbo_tune.tables.exports import Direction, Export, direction_of
from mmbo_tune.tables.layout import Axis, Columns, left_out
from mmbo_tune.tables.logs import last_steps
from mmbo_tune.tables.parameters import VaryingColumns, check_count
from mmbo_tune.tables.sheet import is_blank
from mmbo_tune.tables.values import as_codes, decimal_mark, ones_apart, parse_column, with_spellings
from mmbo_tune.text.passwords import MASK, is_secret
from mmbo_tune.text.words import find_column, key_of, listing

OTHER_PREFIXES = ("user_attrs_", "metrics.")


@dataclass(frozen=True)
class ReadOptions:
    """The options of ``read_table``. For a plan of new rows, ``ranged`` columns are parameters."""

    metric: str | None = None
    direction: Direction | None = None
    params: Sequence[str] | None = None
    unordered: Collection[str] = ()
    rows: Axis | None = None
    columns: Axis | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    costs: Collection[str] = ()
    ranged: Collection[str] | None = None


@dataclass(frozen=True)
class Reading:
    """The ``typed`` columns of all the ``raw`` rows, and the roles that they were given.

    The ``kept`` rows have a final result, and the ``running`` ones have none yet. The reading
    ``is_told`` if the user has named the parameters.
    """

    raw: Columns
    export: Export
    metric: str
    direction: Direction
    params: list[str]
    typed: dict[str, list[Any]]
    kept: list[int]
    running: list[int]
    mark: str
    is_told: bool

    def named(self, name: str) -> str:
        """The column that the user means."""
        return _named(self.raw, self.export, name)

    def short_names(self) -> dict[str, str]:
        """Names without a tool's prefixes, where that leaves them distinct."""
        result = {name: name for name in self.typed}
        for prefix in filter(None, (self.export.prefix, *OTHER_PREFIXES)):
            for name in self.typed:
                if key_of(name).startswith(prefix) and name[len(prefix) :] not in result.values():
                    result[name] = name[len(prefix) :]
        return result


def _named(raw: Columns, export: Export, name: str) -> str:
    return find_column(name, raw.cells, (export.prefix, *OTHER_PREFIXES))


def interpret(raw: Columns, options: ReadOptions) -> Reading:
    """The reading of some tidy columns. What was inferred is added to their notes."""
    export = exports.PLAIN if raw.is_matrix else exports.export_of(list(map(key_of, raw.cells)))
    if export.bookkeeping:
        raw.notes.append(f"Recognised {export.tool}.")
    if raw.is_matrix:
        *axes, metric = raw.cells
        options = replace(options, metric=metric, params=options.params or axes)
    if options.metric is not None:
        return _with_metric(raw, export, _named(raw, export, options.metric), options)
    metrics = roles.metric_candidates(raw.cells, export, blank=options.ranged is not None)
    if metrics.sure:
        return _with_metric(raw, export, metrics.names[0], options)
    questions = [metrics.question]
    if not options.direction and not all(direction_of(key_of(n), export) for n in metrics.names):
        questions.append("Say --maximize or --minimize too.")
    if metrics.named and options.params is None:
        try:
            trial = replace(options, direction="maximize")
            _with_metric(replace(raw, notes=[]), export, metrics.names[-1], trial)
        except InputError as error:
            questions += [str(error)] if "--params" in str(error) else []
    elif options.params is None and not export.prefix:
        questions.append("If the parameters are not the columns before it, give --params too.")
    raise InputError(" ".join(questions))


def _with_metric(raw: Columns, export: Export, metric: str, options: ReadOptions) -> Reading:
    named = partial(_named, raw, export)
    questions = list[str]()
    planning = options.ranged is not None
    given = [n for p in options.params or () for n in raw.packed.get(p) or [named(p)]]
    ranged = list(map(named, options.ranged or ()))
    if metric in (*given, *ranged):
        raise InputError(f"{metric!r} cannot be both the metric and a parameter.")
    secrets = [n for n in raw.cells if is_secret(n) and n not in (metric, *given, *ranged)]
    secrets = [name for name in secrets if not export.owns(name)]
    masked = {n: [None if is_blank(cell) else MASK for cell in raw.cells[n]] for n in secrets}
    raw = replace(raw, cells=raw.cells | masked)
    if export.prefix != "param_":  # the rounds of a halving search are no steps
        raw = last_steps(raw, metric, [*given, *ranged])
    mark = options.decimal or decimal_mark(raw.cells[metric])
    mark = mark or decimal_mark(chain(*raw.cells.values()))
    typed = _typed(raw, export, metric, mark, questions)
    direction = options.direction or direction_of(key_of(metric), export, typed[metric])
    if direction is None:
        questions.append(f"Is higher or lower {metric!r} better? Say --maximize or --minimize.")
    kept, running = _rows(raw, export, metric, typed, direction, planning=planning)
    rows, params = kept + running if planning else kept, list(dict.fromkeys(given + ranged))
    # A halving search often ends with one candidate, and that is its answer.
    is_lone = export.is_search_cv and len(rows) == 1
    if options.params is None and is_lone:
        params = list(filter(export.owns, typed))
    elif options.params is None and rows:
        paid = [n for n in typed if key_of(n) in map(key_of, options.costs) and not export.owns(n)]
        columns = {
            n: [c[row] for row in rows]
            for n, c in typed.items()
            if n in (metric, *ranged) or n not in (*paid, *raw.results)
        }
        varying = {n: c for n, c in columns.items() if n in (metric, *ranged) or len(set(c)) > 1}
        try:
            packed = list(chain(*raw.packed.values()))
            params = VaryingColumns(varying, metric, export, packed, ranged).parameters()
        except InputError as error:
            raise InputError(" ".join([*questions, str(error)])) from None
    check_count(params)
    if not (
        ranged or is_lone or any(len({typed[name][row] for row in rows}) > 1 for name in params)
    ):
        advice = f"Choose with --params from: {listing(typed)}."
        questions.append(
            f"No parameter varies. {'Give ranges with --range.' if planning else advice}"
        )
        questions += [note for note in raw.notes if note.startswith("Left out")]
    if questions or direction is None:
        raise InputError(" ".join(questions))
    return Reading(
        raw, export, metric, direction, params, typed, kept, running, mark or ".", bool(given)
    )


def _typed(
    raw: Columns, export: Export, metric: str, mark: str | None, questions: list[str]
) -> dict[str, list[Any]]:
    """Each column's values. An ambiguous decimal mark joins the ``questions``."""
    try:
        typed = {name: parse_column(name, cells, mark) for name, cells in raw.cells.items()}
    except InputError as error:
        questions.append(str(error))
        return _typed(raw, export, metric, ".", [])
    names = [n for n in typed if n != metric and not roles.is_bookkeeping(n, export)]
    for name in names:
        codes = None if exports.sounds_like_cost(key_of(name)) else as_codes(raw.cells[name])
        written = raw.cells.get("params") if name.startswith("param_") else None
        typed[name] = ones_apart(name, raw.cells[name], codes or typed[name], written)
    early = list(typed)[: list(typed).index(metric)]

    def may_be_setting(name: str) -> bool:
        named = roles.is_seed(name) or not roles.is_outcome(name) or key_of(name) in exports.EITHER
        few = name in early or len(set(typed[name])) <= len(raw.numbers) / 2
        return named and (few or export.owns(name))

    def settings(name: str) -> list[Any]:
        """Each row's values in the other columns that may be settings."""
        others = (typed[other] for other in names if other != name and may_be_setting(other))
        columns = [[key_of(v) if isinstance(v, str) else v for v in column] for column in others]
        return list(zip(*columns, strict=True)) if columns else [()] * len(raw.numbers)

    for name in names:
        if not roles.is_outcome(name) or not any(map(is_number, typed[name])):
            own = raw.cells[name], typed[name], partial(settings, name)
            typed[name] = with_spellings(name, *own, raw.notes)
    return typed


def _rows(
    raw: Columns,
    export: Export,
    metric: str,
    typed: dict[str, list[Any]],
    direction: Direction | None,
    *,
    planning: bool,
) -> tuple[list[int], list[int]]:
    """The rows that have a final result, and those that are running. The notes count the rest."""
    values, sign = typed[metric], -1 if direction == "minimize" else 1
    _check_percentages(raw, metric, values)
    scores = [sign * v if is_number(v) and math.isfinite(v) else None for v in values]
    exclusions = outcomes.exclusions(
        typed, scores, export, [n in raw.ambiguous for n in raw.numbers]
    )
    reasons: dict[str, list[object]] = {}
    kept, running = [], []
    for row, (excluded, value, number) in enumerate(
        zip(exclusions, values, raw.numbers, strict=True)
    ):
        if excluded is not None:
            reasons.setdefault(excluded.why, []).append(
                f"{number} ({excluded.detail})" if excluded.detail else number
            )
        elif value is not None and scores[row] is None:
            reasons.setdefault(f"whose {metric} is not a finite number", []).append(
                f"{number} ({value!r})"
            )
        elif value is not None:
            kept.append(row)
        elif not planning:
            reasons.setdefault(f"with no {metric}", []).append(number)
        if excluded.is_running if excluded else _awaits_result(raw, typed, metric, row):
            running.append(row)
    best = max((score for row in kept if (score := scores[row]) is not None), default=-math.inf)
    for excluded, score, number in zip(exclusions, scores, raw.numbers, strict=True):
        if direction and excluded and excluded.question and score is not None and score > best:
            raise InputError(f"Row {number} has the best {metric}, but {excluded.question}")
    dropped = [note for why, at in reasons.items() for note in left_out(why, at)]
    if any(excluded and excluded.detail.startswith(outcomes.STOPPED) for excluded in exclusions):
        dropped.append("If those trials ended by themselves, remove the column training_iteration.")
    if not (kept or planning):
        raise InputError(" ".join([f"No row has a result for {metric!r}.", *dropped]))
    raw.notes += dropped
    return kept, running


def _awaits_result(raw: Columns, typed: dict[str, list[Any]], metric: str, row: int) -> bool:
    """Whether a row's result is blank, and it is more than a remark in one cell."""
    if not is_blank(raw.cells[metric][row]):
        return False
    filled = [column[row] for column in typed.values() if column[row] is not None]
    return len(filled) > 1 or len(typed) == 2 or any(map(is_number, filled))


def _check_percentages(raw: Columns, metric: str, values: list[Any]) -> None:
    """Refuse a bare number above 1 among percentages, which has probably lost its sign."""
    signed = [isinstance(cell, str) and "%" in cell for cell in raw.cells[metric]]
    if not any(signed):
        return
    for is_signed, value, number in zip(signed, values, raw.numbers, strict=True):
        if not is_signed and is_number(value) and 1 < abs(value) < math.inf:
            raise InputError(
                f"In row {number}, {metric!r} is {value:g} with no percent sign, and other rows "
                "have one. Write them all alike."
            )
    raw.notes.append(f"Percentages in {metric!r} are read as fractions: 85% is 0.85.")

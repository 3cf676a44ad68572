"""Suggestions as a terminal table, JSON and CSV."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from optuna.trial import TrialState

from mmbo_tune.analysis.existing import check_study_options
from mmbo_tune.cli.output import write_rows
from mmbo_tune.cli.terminal import say
from mmbo_tune.errors import InputError
from mmbo_tune.history.limits import parse_limits
from mmbo_tune.history.opening import is_storage, opened_study
from mmbo_tune.history.options import Options
from mmbo_tune.history.reading import reading_of
from mmbo_tune.loop.ranges import described, split_ranges
from mmbo_tune.loop.sources import Source, source_of_study, source_of_table
from mmbo_tune.loop.suggesting import Suggestion, rows_like, suggest
from mmbo_tune.reporting.figures import ResultFigures
from mmbo_tune.samplers.peers import quiet_optuna
from mmbo_tune.tables.interpreting import Reading, Wishes
from mmbo_tune.text.json_text import to_json
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import counted, printable, table_lines


@dataclass(frozen=True)
class Request:
    """The options of ``suggest`` that do not say how to read the source."""

    count: int
    ranges: Sequence[str] = ()
    costs: Sequence[str] = ()
    bans: Sequence[str] | None = None
    limits: Sequence[str] = ()
    baseline: int | None = None
    seed: int = 0


def read_source(
    address: str | Path, name: str | None, options: dict[str, Any], request: Request
) -> tuple[Source, Reading | None]:
    """The trials of a storage or of a table, and how a table was read."""
    given, limits = split_ranges(request.ranges), parse_limits(request.limits)
    bans = None if request.bans is None else tuple(request.bans)
    names = {key: tuple(options.get(key) or ()) for key in ("unordered", "periodic")}
    settings = Options.of(
        costs=request.costs or None, bans=bans, **{n: v or None for n, v in names.items()}
    )
    if is_storage(address):
        with opened_study(address, name) as study:
            check_study_options(study, options)
            return source_of_study(study, given, limits, settings), None
    if name is not None:
        raise InputError("--study is for an Optuna storage, and this is a table.")
    told = (options.get(key) for key in ("metric", "direction", "params", "decimal"))
    wishes = Wishes(*told, costs=request.costs, ranged=list(given))  # type: ignore[arg-type, misc]
    layout = (options.get(key) for key in ("rows", "columns", "sheet", "encoding"))
    with reading_of(address, wishes, *layout) as reading:
        return source_of_table(reading, given, limits, settings), reading


def show_suggestions(
    address: str,
    name: str | None,
    options: dict[str, Any],
    request: Request,
    *,
    as_json: bool,
    output: Path | None,
) -> None:
    """Print the next settings, and write them if a file is named."""
    with quiet_optuna():
        source, reading = read_source(address, name, options, request)
        found = suggest(source, request.count, request.seed, request.baseline)
    notes = _notes(source, reading, len(found), request.count)
    for note in notes:
        say(note)
    settings = [suggestion.params for suggestion in found]
    if as_json:
        head = {"metric": source.metric, "direction": source.directions[0], "notes": notes}
        print(to_json(head, exact={"suggestions": list(map(asdict, found))}))
    elif found:
        _print(source, found)
    if output is not None and reading is not None:
        write_rows(output, rows_like(reading, settings), reading.raw.delimiter)
    elif output is not None:
        rows = [[*map(params.get, source.ranges), None] for params in settings]
        write_rows(output, [[*source.ranges, source.metric], *rows], ",")


def _notes(source: Source, reading: Reading | None, found: int, wanted: int) -> list[str]:
    notes, states = [], [trial.state for trial in source.trials]
    if reading is not None:
        rest = [n for n in reading.typed if n not in (reading.metric, *reading.params)]
        notes += reading.raw.notes
        if varying := [name for name in rest if len(set(reading.typed[name])) > 1]:
            notes.append(f"These vary, and are not taken for parameters: {', '.join(varying)}.")
        if outside := len(reading.kept) - states.count(TrialState.COMPLETE):
            notes.append(f"Left out {counted(outside, 'row')} with a category outside the ranges.")
    ranges = (f"{n}: {hidden(n, described(own))}" for n, own in source.ranges.items())
    notes += [
        f"Metric: {source.metric}, to {source.directions[0]}. "
        f"{counted(states.count(TrialState.COMPLETE), 'result')}, and "
        f"{states.count(TrialState.RUNNING):,} running.",
        f"Ranges, which --range changes: {'; '.join(ranges)}.",
    ]
    if found < wanted:
        left = f"Only {counted(found, 'untried setting')}" if found else "No untried setting"
        notes.append(f"{left} {'are' if found > 1 else 'is'} left in these ranges and limits.")
    return notes


def _print(source: Source, found: Sequence[Suggestion]) -> None:
    """The settings are for running, so they have all their digits."""
    expected = [suggestion.prediction for suggestion in found if suggestion.prediction]
    figure, headings = ResultFigures.of(expected), ["predicted", "90% interval"] if expected else []
    rows = []
    for index, suggestion in enumerate(found, start=1):
        own = suggestion.prediction
        figures = [figure(own.value), figure.interval(own)] if own else [""] * len(headings)
        values = (printable(suggestion.params.get(name, ""), exact=True) for name in source.ranges)
        rows.append([str(index), *values, *figures, printable(suggestion.purpose)])
    header = ["#", *map(printable, source.ranges), *headings, "purpose"]
    print(*table_lines([header, *rows], left=[len(header) - 1]), sep="\n")

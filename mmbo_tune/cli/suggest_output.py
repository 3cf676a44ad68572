"""Suggestions as a terminal table, JSON and CSV."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from optuna.trial import TrialState

from mmbo_tune.cli.output import write_rows
from mmbo_tune.cli.terminal import say
from mmbo_tune.loop.plan import Plan
from mmbo_tune.loop.suggesting import Suggestion, rows_like
from mmbo_tune.space.parameter import described
from mmbo_tune.text.json_text import to_json
from mmbo_tune.text.numbers import Figures
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import counted, printable, table_lines


def show_suggestions(
    plan: Plan, found: Sequence[Suggestion], *, as_json: bool, output: Path | None
) -> None:
    """Print the next settings, and write them if a file is named."""
    notes, reading, metric = _notes(plan, len(found)), plan.reading, plan.source.objectives[0]
    for note in notes:
        say(note)
    settings = [suggestion.params for suggestion in found]
    if as_json:
        head = {"metric": metric.name, "direction": metric.direction, "notes": notes}
        print(to_json(head, exact={"suggestions": list(map(asdict, found))}))
    elif found:
        _print(plan, found)
    if output is not None and reading is not None:
        write_rows(output, rows_like(reading, settings), reading.raw.delimiter)
    elif output is not None:
        rows = [[*map(params.get, plan.ranges), None] for params in settings]
        write_rows(output, [[*plan.ranges, metric.name], *rows], ",")


def _notes(plan: Plan, found: int) -> list[str]:
    notes, states = [], [trial.state for trial in plan.source.trials]
    reading, metric = plan.reading, plan.source.objectives[0]
    if reading is not None:
        rest = [n for n in reading.typed if n not in (reading.metric, *reading.params)]
        notes += reading.raw.notes
        if varying := [name for name in rest if len(set(reading.typed[name])) > 1]:
            notes.append(f"These vary, and are not taken for parameters: {', '.join(varying)}.")
        if outside := len(reading.kept) - states.count(TrialState.COMPLETE):
            notes.append(f"Left out {counted(outside, 'row')} with a category outside the ranges.")
    ranges = (f"{n}: {hidden(n, described(own))}" for n, own in plan.ranges.items())
    notes += [
        f"Metric: {metric.name}, to {metric.direction}. "
        f"{counted(states.count(TrialState.COMPLETE), 'result')}, and "
        f"{states.count(TrialState.RUNNING):,} running.",
        f"Ranges, which --range changes: {'; '.join(ranges)}.",
    ]
    if found < plan.options.n:
        left = f"Only {counted(found, 'untried setting')}" if found else "No untried setting"
        notes.append(f"{left} {'are' if found > 1 else 'is'} left in these ranges and limits.")
    return notes


def _print(plan: Plan, found: Sequence[Suggestion]) -> None:
    """The settings are for running, so they have all their digits."""
    expected = [suggestion.prediction for suggestion in found if suggestion.prediction]
    figure, headings = (
        Figures.of_results(expected),
        ["predicted", "90% interval"] if expected else [],
    )
    rows = []
    for index, suggestion in enumerate(found, start=1):
        own = suggestion.prediction
        figures = (
            [figure(own.value), figure.interval(own.interval)] if own else [""] * len(headings)
        )
        values = (printable(suggestion.params.get(name, ""), exact=True) for name in plan.ranges)
        rows.append([str(index), *values, *figures, printable(suggestion.purpose)])
    header = ["#", *map(printable, plan.ranges), *headings, "purpose"]
    print(*table_lines([header, *rows], left=[len(header) - 1]), sep="\n")

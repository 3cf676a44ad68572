"""A report and its two lists as a command shows them: in a terminal, as JSON, CSV and pictures.

Each ``show_`` function takes the notes that were ``said`` before it, for its JSON object.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mmbo_tune.analysis.rows import Alternative, Optimum, record
from mmbo_tune.cli.output import save_figure, write_records
from mmbo_tune.cli.terminal import print_table, say
from mmbo_tune.history.folds import fold_names
from mmbo_tune.reporting import plain
from mmbo_tune.reporting.notes import lesser_notes, warnings_about
from mmbo_tune.reporting.report import Report
from mmbo_tune.reporting.verdict import completeness, ties
from mmbo_tune.text.json_text import to_json
from mmbo_tune.text.numbers import RESULT_DIGITS, Figures
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import column_of, counted

# The terminal shows this much; --json and --output hold everything.
MOST_ROWS, MOST_OTHERS, LONGEST_OTHER = 50, 8, 30


def say_how_read(report: Report, *, assumptions: bool = False) -> list[str]:
    """Say what was read and what was left out, and return those notes."""
    history, source = report.analysis.history, report.analysis.history.source
    notes = [*history.left_out, *([_assumptions(report)] if assumptions else [])]
    if source.is_study:
        lead = f"Study {source.name!r}, to {source.objectives[0].direction}"
        usable = f"of which {history.observations.eligible.sum():,} are complete and feasible"
        notes.insert(0, f"{lead}: {counted(len(source.trials), 'trial')}, {usable}.")
    for note in notes:
        say(note)
    return notes


def _assumptions(report: Report) -> str:
    """Where a stored study and an export of its trials are read differently."""
    options, table = report.analysis.options, report.analysis.history.source.table
    if table and not table.is_grid:
        return (
            "These rows are no grid, so they are analysed like a stored study, with the noise "
            "fitted. Each parameter's bounds are taken from the rows."
        )
    facts = (
        ["values count at face value (--noisy fits their noise)"] if options.deterministic else []
    )
    if table:
        if options.threshold is None:
            facts.append("poor optima are listed too (--threshold leaves them out)")
        facts.append("cells without a row do not exist")
        return f"In a grid, unlike a stored study, {'; '.join(facts)}."
    if options.threshold is not None and "threshold" not in options.given:
        facts.append(f"its threshold is {options.threshold} (--threshold sets another)")
    return (
        f"Unlike in an export, {'; '.join([*facts, 'its bounds, failures and constraints count'])}."
    )


def _remarks(report: Report, rows: Sequence[Alternative]) -> list[str]:
    """All notes on the optima or on these rows, with the flag that helps where a list is empty."""
    analysis = report.analysis
    notes = [*warnings_about(analysis, rows), *lesser_notes(analysis, rows)]
    if not (analysis.optima or rows) and analysis.candidates:
        notes[0] += " Without --min-probability, the best is always listed."
    elif not (analysis.optima or rows) and analysis.history.observations.eligible.any():
        notes[0] += " Ease --threshold."
    return notes


def _print_json(report: Report, notes: Sequence[str], /, **content: Any) -> None:
    """One object, in which each list of rows is given as their records."""
    metric = report.analysis.history.source.objectives[0]
    for key in content.keys() & {"optima", "true_optima", "alternatives"}:
        content[key] = list(map(record, content[key]))
    head = {"metric": metric.name, "direction": metric.direction}
    print(to_json(head | content | {"notes": notes}))


def show_report(report: Report, said: Sequence[str], *, as_json: bool) -> None:
    """Print the whole report."""
    if as_json:
        lists = {"alternatives": report.alternatives, "optima": report.optima}
        _print_json(report, [*said, *report.notes], **report.facts(), **lists)
    else:
        print(report)


def show_alternatives(report: Report, said: Sequence[str], *, as_json: bool) -> None:
    """Print the alternatives."""
    remarks = [*_remarks(report, report.alternatives), *ties(report.listing)]
    if as_json:
        _print_json(report, [*said, *remarks], alternatives=report.alternatives)
    elif report.alternatives:
        print(plain.table(report.listing))
    for remark in remarks:
        say(remark)


def show_optima(report: Report, said: Sequence[str], *, as_json: bool, **more: Any) -> None:
    """Print the optima. The JSON object also gets the keys in ``more``."""
    remarks = [*_remarks(report, ()), *completeness(report.listing)]
    if as_json:
        unlisted = report.unlisted and asdict(report.unlisted)
        _print_json(report, [*said, *remarks], **more, optima=report.optima, unlisted=unlisted)
    elif report.optima:
        _print_optima(report)
    for remark in remarks:
        say(remark)


def end_with_alternatives(report: Report) -> None:
    """Print the alternatives under a heading that sets them off from what came before."""
    if (listing := report.listing).rows:
        print(f"\nAlternatives. {' '.join([*ties(listing), listing.advice])}")
        print(plain.table(listing))


def _names_in(rows: Sequence[Optimum | Alternative]) -> tuple[list[str], list[str]]:
    """The names of the parameters, and of the trials' other columns."""
    params = dict.fromkeys(name for row in rows for name in row.params)
    return list(params), list(dict.fromkeys(name for row in rows for name in row.trial.user_attrs))


def _column(name: str, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The text of each row's value under this name, which is empty if it has none."""
    values = [hidden(name, row[name]) for row in rows if name in row]
    texts = iter(column_of(values, values, RESULT_DIGITS))
    return [next(texts) if name in row else "" for row in rows]


def _print_optima(report: Report) -> None:
    """The table of optima, with those of the trials' other columns that are short and may vary."""
    history, shown = report.analysis.history, report.optima[:MOST_ROWS]
    (params, others), table = _names_in(shown), history.source.table
    dull = {*fold_names(others, history.metric), *(table.constants if table else ())}
    texts = {n: _column(n, [o.trial.user_attrs for o in shown]) for n in others if n not in dull}
    others = [name for name in texts if max(map(len, texts[name])) <= LONGEST_OTHER][:MOST_OTHERS]
    figure = Figures.of_results(shown)
    columns = [("#", [str(rank) for rank in range(1, len(shown) + 1)])]
    columns += [(name, _column(name, [o.params for o in shown])) for name in params]
    columns.append((history.metric, [figure(o.value) for o in shown]))
    if any(o.predicted_value != o.value for o in shown):
        columns.append(("predicted", [figure(o.predicted_value) for o in shown]))
    columns.append(("probability", [f"{o.probability:.2f}" for o in shown]))
    columns += [(name, texts[name]) for name in others]
    print_table([name for name, _ in columns], zip(*(cells for _, cells in columns), strict=True))
    if more := len(report.optima) - len(shown):
        print(f"… and {more:,} more; --output or --json lists them all.")
    if len(others) < len(texts):
        say(f"{counted(len(texts) - len(others), 'further column')} in --output and --json.")


def _write_list(
    path: Path, report: Report, rows: Sequence[Optimum | Alternative], own: dict[str, list[Any]]
) -> None:
    """A CSV file of a list. The columns that are its ``own`` come after the metric."""
    params, others = _names_in(rows)
    columns = [(name, [row.params.get(name) for row in rows]) for name in params]
    columns += [(report.listing.metric, [row.value for row in rows]), *own.items()]
    costs = {cost.name for cost in report.analysis.history.costs} & own.keys()
    columns += [
        (n, [row.trial.user_attrs.get(n) for row in rows]) for n in others if n not in costs
    ]
    header = [*(name for name, _ in columns), "runs", "interval_low", "interval_high"]
    lines = [[*(c[i] for _, c in columns), row.runs, *row.interval] for i, row in enumerate(rows)]
    write_records(path, header, lines)


def save_optima(report: Report, *, output: Path | None, plot: Path | None) -> None:
    """Write the CSV file and the picture of the optima, each if it has a path."""
    if output is not None:
        own = {
            n: [getattr(o, n) for o in report.optima] for n in ("probability", "predicted_value")
        }
        own["on_boundary"] = [", ".join(o.on_boundary) for o in report.optima]
        _write_list(output, report, report.optima, own)
    if plot is not None:
        from mmbo_tune.reporting.plot_optima import draw_optima

        save_figure(draw_optima(report.analysis), plot)


def save_alternatives(report: Report, *, output: Path | None, plot: Path | None) -> None:
    """Write the CSV file and the picture of the alternatives, each if it has a path."""
    rows = report.alternatives
    if output is not None:
        costs = [c.name for c in report.analysis.history.costs if c.name not in _names_in(rows)[0]]
        own: dict[str, list[Any]] = {"predicted_value": [row.predicted_value for row in rows]}
        own |= {name: [row.costs[name] for row in rows] for name in costs}
        _write_list(output, report, rows, own | {"reason": [row.reason for row in rows]})
    if plot is not None:
        from mmbo_tune.reporting.plot_alternatives import draw_alternatives

        save_figure(draw_alternatives(report.analysis, rows), plot)

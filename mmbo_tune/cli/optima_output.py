"""Optima as a terminal table, JSON, CSV and a picture."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mmbo_tune.analysis.existing import Findings
from mmbo_tune.analysis.rows import Alternative, Optimum, record
from mmbo_tune.cli.output import save_figure, write_records
from mmbo_tune.cli.remarks import remarks_on
from mmbo_tune.cli.terminal import print_table, say
from mmbo_tune.reporting.figures import ResultFigures
from mmbo_tune.reporting.lines import Listing
from mmbo_tune.reporting.verdict import completeness
from mmbo_tune.text.figures import RESULT_DIGITS
from mmbo_tune.text.json_text import to_json
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import column_of, counted

# The terminal shows this much; --json and --output hold everything.
MOST_ROWS, MOST_OTHERS, LONGEST_OTHER = 50, 8, 30
#: The last columns of a CSV file.
SURETY = ("runs", "interval_low", "interval_high")


def show_optima(
    findings: Findings,
    *,
    as_json: bool = False,
    output: Path | None = None,
    plot: Path | None = None,
    more: Mapping[str, Any] | None = None,
) -> None:
    """Print the optima, and write the files asked for. ``more`` adds keys to the JSON object."""
    optima, listing = findings.optima, Listing(findings.analysis, findings.metric, [])
    remarks = [*remarks_on(findings.analysis), *completeness(listing)]
    if as_json:
        unlisted = listing.unlisted and asdict(listing.unlisted)
        listed = {"optima": list(map(record, optima)), "unlisted": unlisted}
        print(to_json({**findings.head(remarks), **(more or {}), **listed}))
    elif optima:
        print_optima(optima, findings.metric)
    for remark in remarks:
        say(remark)
    if output is not None:
        write_csv(output, optima, findings.metric)
    if plot is not None:
        from mmbo_tune.reporting.plot_optima import draw_optima

        save_figure(draw_optima(findings.analysis, findings.metric), plot)


def columns_of(optima: Sequence[Optimum | Alternative]) -> tuple[list[str], list[str]]:
    """The names of the parameters, and of the trials' other columns."""
    params = dict.fromkeys(name for optimum in optima for name in optimum.params)
    others = dict.fromkeys(name for optimum in optima for name in optimum.trial.user_attrs)
    return list(params), list(others)


def _column(name: str, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The text of each row's value under this name, which is empty if it has none."""
    values = [hidden(name, row[name]) for row in rows if name in row]
    texts = iter(column_of(values, values, RESULT_DIGITS))
    return [next(texts) if name in row else "" for row in rows]


def print_optima(optima: Sequence[Optimum], metric: str) -> None:
    """The table of optima, with the trials' other columns."""
    params, others = columns_of(optima)
    shown = optima[:MOST_ROWS]
    texts = {name: _column(name, [o.trial.user_attrs for o in shown]) for name in others}
    others = [name for name in others if max(map(len, texts[name])) <= LONGEST_OTHER][:MOST_OTHERS]
    figure = ResultFigures.of(shown)
    columns = [("#", [str(rank) for rank in range(1, len(shown) + 1)])]
    columns += [(name, _column(name, [o.params for o in shown])) for name in params]
    columns.append((metric, [figure(o.value) for o in shown]))
    if any(o.predicted_value != o.value for o in shown):
        columns.append(("predicted", [figure(o.predicted_value) for o in shown]))
    columns.append(("probability", [f"{o.probability:.2f}" for o in shown]))
    columns += [(name, texts[name]) for name in others]
    print_table([name for name, _ in columns], zip(*(cells for _, cells in columns), strict=True))
    if len(shown) < len(optima):
        print(f"… and {len(optima) - len(shown):,} more; --output or --json lists them all.")
    if len(others) < len(texts):
        say(f"{counted(len(texts) - len(others), 'further column')} in --output and --json.")


def write_csv(path: Path, optima: Sequence[Optimum], metric: str) -> None:
    """One row an optimum."""
    params, others = columns_of(optima)
    header = [*params, metric, "probability", "predicted_value", "on_boundary", *others, *SURETY]
    rows = [
        [
            *map(o.params.get, params),
            *(o.value, o.probability, o.predicted_value, ", ".join(o.on_boundary)),
            *map(o.trial.user_attrs.get, others),
            *(o.runs, *o.interval),
        ]
        for o in optima
    ]
    write_records(path, header, rows)

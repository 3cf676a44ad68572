"""Alternatives as a terminal table, JSON, CSV and a picture."""

from collections.abc import Sequence
from pathlib import Path

from mmbo_tune.analysis.alternatives import alternatives_of
from mmbo_tune.analysis.existing import Findings
from mmbo_tune.analysis.rows import Alternative, record
from mmbo_tune.cli.optima_output import SURETY, columns_of, show_optima
from mmbo_tune.cli.output import save_figure, write_records
from mmbo_tune.cli.remarks import remarks_on
from mmbo_tune.cli.terminal import say
from mmbo_tune.reporting import plain
from mmbo_tune.reporting.lines import Listing
from mmbo_tune.reporting.verdict import ties
from mmbo_tune.text.json_text import to_json


def show_alternatives(
    findings: Findings,
    count: int = 8,
    *,
    as_json: bool = False,
    output: Path | None = None,
    plot: Path | None = None,
) -> None:
    """Print the alternatives, and write the files asked for."""
    choices = alternatives_of(findings.analysis, count)
    listing = Listing(findings.analysis, findings.metric, choices)
    remarks = [*remarks_on(findings.analysis, choices), *ties(listing)]
    if as_json:
        print(to_json({**findings.head(remarks), "alternatives": list(map(record, choices))}))
    elif choices:
        print(plain.table(listing))
    for remark in remarks:
        say(remark)
    save_alternatives(findings, choices, output=output, plot=plot)


def show_both_lists(
    findings: Findings, *, as_json: bool, output: Path | None = None, plot: Path | None = None
) -> list[Alternative]:
    """Show the optima and then the alternatives, and return those."""
    choices = alternatives_of(findings.analysis, 8)
    more = {"alternatives": list(map(record, choices))}
    show_optima(findings, as_json=as_json, output=output, plot=plot, more=more)
    if not as_json:
        end_with(Listing(findings.analysis, findings.metric, choices))
    return choices


def end_with(listing: Listing) -> None:
    """The table of alternatives, under a heading that sets it off from what came before."""
    if listing.rows:
        print(
            f"\nAlternatives. {' '.join([*ties(listing), listing.advice])}\n{plain.table(listing)}"
        )


def save_alternatives(
    findings: Findings, choices: Sequence[Alternative], *, output: Path | None, plot: Path | None
) -> None:
    """Write the CSV file and the picture, each if it has a path."""
    if output is not None:
        params, others = columns_of(choices)
        costs = [c.name for c in findings.analysis.history.costs if c.name not in params]
        others = [name for name in others if name not in costs]
        rows = [
            [
                *map(c.params.get, params),
                *(c.value, c.predicted_value, *map(c.costs.get, costs), c.reason),
                *map(c.trial.user_attrs.get, others),
                *(c.runs, *c.interval),
            ]
            for c in choices
        ]
        header = [*params, findings.metric, "predicted_value", *costs, "reason", *others, *SURETY]
        write_records(output, header, rows)
    if plot is not None:
        from mmbo_tune.reporting.plot_alternatives import draw_alternatives

        save_figure(draw_alternatives(findings.analysis, choices, findings.metric), plot)

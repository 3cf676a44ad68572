"""The commands ``report``, ``alternatives`` and ``optima``, which are views of one ``Report``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mmbo_tune.cli import options as o
from mmbo_tune.cli.terminal import say

if TYPE_CHECKING:
    from mmbo_tune.reporting.report import Report

Saved = Annotated[
    Path | None,
    Option(metavar="FILE", help="Also save a page (.html), Markdown (.md) or the choice (.json)."),
]


def _report_on(
    address: str, study: str | None, reading: dict[str, Any], **options: Any
) -> "Report":
    from mmbo_tune.history.opening import open_source
    from mmbo_tune.reporting.report import report_on

    source = open_source(address, study, costs=options.get("costs") or (), **reading)
    return report_on(source, periodic=reading["periodic"], **options)


@o.reads_tables
def report(
    source: o.Source,
    output: Saved = None,
    cost: o.Costs = None,
    ban: o.Bans = None,
    limit: o.Limits = None,
    count: o.Count = 8,
    baseline: o.Baseline = None,
    noisy: o.Noisy = False,
    as_json: o.Json = False,
    study: o.Study = None,
    **reading: Any,
) -> None:
    """Report the models to choose from, also as a page.

    The page works offline. Its reader can cap a cost or rule out a category, and see the best
    trial that is left.

    \b
    Example:
      mmbo-tune report results.csv --cost size --output report.html
    """
    o.check_targets(source, output=output)
    from mmbo_tune.cli.views import say_how_read, show_report
    from mmbo_tune.reporting.report import check_suffix

    if output is not None:
        check_suffix(output)
    named = {"costs": cost, "bans": o.banned(ban), "limits": limit}
    result = _report_on(source, study, reading, noisy=noisy, n=count, baseline=baseline, **named)
    show_report(result, say_how_read(result), as_json=as_json)
    if output is not None:
        result.save(output)
        say(f"Wrote {output}.")


@o.reads_tables
def alternatives(
    source: o.Source,
    cost: o.Costs = None,
    ban: o.Bans = None,
    limit: o.Limits = None,
    count: o.Count = 8,
    noisy: o.Noisy = False,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
    study: o.Study = None,
    **reading: Any,
) -> None:
    """List the best result, and its fallbacks.

    Take the first that you can use, if a cost is capped or a choice is ruled out.

    \b
    Example:
      mmbo-tune alternatives results.csv --cost size --cost seconds --plot choices.png
    """
    o.check_targets(source, plot=plot, output=output)
    from mmbo_tune.cli.views import save_alternatives, say_how_read, show_alternatives

    named = {"costs": cost, "bans": o.banned(ban), "limits": limit}
    result = _report_on(source, study, reading, noisy=noisy, n=count, **named)
    show_alternatives(result, say_how_read(result), as_json=as_json)
    save_alternatives(result, output=output, plot=plot)


@o.reads_tables
def optima(
    source: o.Source,
    threshold: o.Threshold = None,
    noisy: o.Noisy = False,
    limit: o.Limits = None,
    min_probability: o.MinProbability = None,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
    study: o.Study = None,
    **reading: Any,
) -> None:
    """List the local optima in results that you already have.

    A table is CSV, TSV, xlsx, xls or JSON Lines. What is not given is inferred.

    \b
    Example:
      mmbo-tune optima results.csv --metric accuracy --maximize --limit "size<=5e6"
    """
    o.check_targets(source, plot=plot, output=output)
    from mmbo_tune.cli.views import save_optima, say_how_read, show_optima

    bars = {"threshold": threshold, "min_probability": min_probability, "costs": ()}
    result = _report_on(source, study, reading, noisy=noisy, limits=limit, **bars)
    show_optima(result, say_how_read(result, assumptions=True), as_json=as_json)
    save_optima(result, output=output, plot=plot)

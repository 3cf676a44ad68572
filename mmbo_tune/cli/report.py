"""``mmbo-tune report``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmbo_tune.cli import options as o
from mmbo_tune.cli.terminal import say


def report(
    source: o.Source,
    output: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Also save a page (.html), Markdown (.md) or the choice (.json)."
        ),
    ] = None,
    cost: o.Costs = None,
    ban: o.Bans = None,
    limit: o.Limits = None,
    count: o.Count = 8,
    baseline: Annotated[
        int | None,
        Option(metavar="N", help="The trial to compare with. [default: the first one enqueued]"),
    ] = None,
    metric: o.Metric = None,
    maximize: o.Maximize = False,
    minimize: o.Minimize = False,
    params: o.Params = None,
    noisy: o.Noisy = False,
    as_json: o.Json = False,
    study: o.Study = None,
    unordered: o.Unordered = None,
    periodic: o.Periodic = None,
    rows: o.Rows = None,
    columns: o.Columns = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
) -> None:
    """Report the models to choose from, also as a page.

    The page works offline. Its reader can cap a cost or rule out a category, and see the best
    trial that is left.

    \b
    Example:
      mmbo-tune report results.csv --cost size --output report.html
    """
    reading = o.reading_options(locals())
    o.check_targets(source, output=output)
    from mmbo_tune.analysis.existing import Question, examine
    from mmbo_tune.analysis.rows import record
    from mmbo_tune.reporting.report import Report, check_suffix
    from mmbo_tune.text.json_text import to_json

    if output is not None:
        check_suffix(output)
    question = Question(
        noisy=noisy,
        limits=limit or (),
        costs=cost,
        costed=True,
        bans=o.banned(ban),
        baseline=baseline,
    )
    findings = examine(source, question, study, reading)
    for note in findings.notes:
        say(note)
    result = Report(findings.analysis, findings.metric, count)
    lists = {
        "alternatives": list(map(record, result.alternatives)),
        "optima": list(map(record, result.optima)),
    }
    print(to_json(result.facts() | findings.head(result.notes) | lists) if as_json else result)
    if output is not None:
        result.save(output)
        say(f"Wrote {output}.")

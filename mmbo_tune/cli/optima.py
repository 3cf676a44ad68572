"""``mmbo-tune optima``."""

from mmbo_tune.cli import options as o
from mmbo_tune.cli.terminal import say


def optima(
    source: o.Source,
    metric: o.Metric = None,
    maximize: o.Maximize = False,
    minimize: o.Minimize = False,
    params: o.Params = None,
    threshold: o.Threshold = None,
    noisy: o.Noisy = False,
    limit: o.Limits = None,
    min_probability: o.MinProbability = None,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
    study: o.Study = None,
    unordered: o.Unordered = None,
    periodic: o.Periodic = None,
    rows: o.Rows = None,
    columns: o.Columns = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
) -> None:
    """List the local optima in results that you already have.

    A table is CSV, TSV, xlsx, xls or JSON Lines. What is not given is inferred.

    \b
    Example:
      mmbo-tune optima results.csv --metric accuracy --maximize --limit "size<=5e6"
    """
    reading = o.reading_options(locals())
    o.check_targets(source, plot=plot, output=output)
    from mmbo_tune.analysis.existing import Question, examine
    from mmbo_tune.cli.optima_output import show_optima

    findings = examine(
        source, Question(threshold, min_probability, noisy, limit or ()), study, reading
    )
    for note in findings.notes:
        say(note)
    show_optima(findings, as_json=as_json, output=output, plot=plot)

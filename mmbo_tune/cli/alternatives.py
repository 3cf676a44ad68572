"""``mmbo-tune alternatives``."""

from mmbo_tune.cli import options as o
from mmbo_tune.cli.terminal import say


def alternatives(
    source: o.Source,
    cost: o.Costs = None,
    ban: o.Bans = None,
    limit: o.Limits = None,
    count: o.Count = 8,
    metric: o.Metric = None,
    maximize: o.Maximize = False,
    minimize: o.Minimize = False,
    params: o.Params = None,
    noisy: o.Noisy = False,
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
    """List the best result, and its fallbacks.

    Take the first that you can use, if a cost is capped or a choice is ruled out.

    \b
    Example:
      mmbo-tune alternatives results.csv --cost size --cost seconds --plot choices.png
    """
    reading = o.reading_options(locals())
    o.check_targets(source, plot=plot, output=output)
    from mmbo_tune.analysis.existing import Question, examine
    from mmbo_tune.cli.alternatives_output import show_alternatives

    question = Question(
        noisy=noisy, limits=limit or (), costs=cost, costed=True, bans=o.banned(ban)
    )
    findings = examine(source, question, study, reading)
    for note in findings.notes:
        say(note)
    show_alternatives(findings, count, as_json=as_json, output=output, plot=plot)

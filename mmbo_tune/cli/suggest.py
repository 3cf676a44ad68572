"""``mmbo-tune suggest``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmbo_tune.cli import options as o


def suggest(
    source: o.Source,
    count: Annotated[int, Option("-n", min=1, metavar="N", help="How many settings.")] = 5,
    ranges: Annotated[
        list[str] | None,
        Option(
            "--range",
            metavar="NAME=RANGE",
            help="As in depth=1:12, rate=1e-5:1:log or kind=a,b,c. Repeatable. "
            "[default: from the tried values]",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Also write them as CSV, in the input's columns.")
    ] = None,
    cost: o.Costs = None,
    ban: o.Bans = None,
    limit: o.Limits = None,
    baseline: Annotated[
        int | None, Option(metavar="N", help="The trial with your defaults, to change few of them.")
    ] = None,
    seed: o.Seed = 0,
    metric: o.Metric = None,
    maximize: o.Maximize = False,
    minimize: o.Minimize = False,
    params: o.Params = None,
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
    """Say which settings to try next.

    Rows whose result is blank are running, and are not suggested again. The input is never changed.

    \b
    Example:
      mmbo-tune suggest runs.csv -n 5 --range rate=1e-5:1:log --output next.csv
    """
    reading = o.reading_options(locals())
    o.check_targets(source, output=output)
    from mmbo_tune.cli.suggest_output import Request, show_suggestions

    request = Request(count, ranges or (), cost or (), o.banned(ban), limit or (), baseline, seed)
    show_suggestions(source, study, reading, request, as_json=as_json, output=output)

"""``mmbo-tune suggest``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mmbo_tune.cli import options as o


@o.reads_tables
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
    baseline: o.Baseline = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    study: o.Study = None,
    **reading: Any,
) -> None:
    """Say which settings to try next.

    Rows whose result is blank are running, and are not suggested again. The input is never changed.

    \b
    Example:
      mmbo-tune suggest runs.csv -n 5 --range rate=1e-5:1:log --output next.csv
    """
    o.check_targets(source, output=output)
    from mmbo_tune.cli.suggest_output import show_suggestions
    from mmbo_tune.history.options import Options
    from mmbo_tune.loop.plan import plan_for
    from mmbo_tune.loop.suggesting import suggest

    named = {"costs": cost, "bans": o.banned(ban), "limits": limit, "periodic": reading["periodic"]}
    options = Options.of(
        n=count, baseline=baseline, unordered=reading["unordered"] or None, **named
    )
    plan = plan_for(source, study, ranges or (), options, **reading)
    show_suggestions(plan, suggest(plan, seed), as_json=as_json, output=output)

"""``mmbo-tune replay``."""

from typing import Annotated, Any

from typer import Argument, Option

from mmbo_tune.cli import options as o

Trials = Annotated[
    int | None,
    Option(min=1, metavar="N", help="The budget. [default: a third of the table, at most 100]"),
]
Samplers = Annotated[
    str, Option(metavar="A,B", help="Any of multimodal, paper, tpe, gp and random; or all.")
]
Seeds = Annotated[
    int, Option(min=1, metavar="N", help="Runs of each sampler, with seeds from --seed on.")
]


@o.reads_tables
def replay(
    table: Annotated[str, Argument(help="A CSV, TSV, xlsx, xls or JSON Lines file.")],
    trials: Trials = None,
    threshold: o.Threshold = None,
    seed: o.Seed = 0,
    samplers: Samplers = "multimodal",
    seeds: Seeds = 1,
    noisy: o.Noisy = False,
    limit: o.Limits = None,
    min_probability: o.MinProbability = None,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
    **reading: Any,
) -> None:
    """Show what a sampler would find in a table, on a budget.

    The optima listed are those of the first run. With several runs, the picture shows their
    progress against the budget.

    \b
    Examples:
      mmbo-tune replay results.csv --metric accuracy --maximize --trials 40
      mmbo-tune replay results.csv --samplers all --seeds 5 --plot compare.png
    """
    o.check_targets(table, plot=plot, output=output)
    from mmbo_tune.cli.replay_runs import replay_and_show
    from mmbo_tune.replay import table_within

    rows, runs = table_within(table, limit or (), **reading), range(seed, seed + seeds)
    shown: dict[str, Any] = {"as_json": as_json, "output": output, "plot": plot}
    bars: dict[str, Any] = {"threshold": threshold, "min_probability": min_probability}
    replay_and_show(rows, o.names(samplers), runs, trials=trials, noisy=noisy, **shown, **bars)

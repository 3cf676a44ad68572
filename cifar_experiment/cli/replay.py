"""``cifar-experiment replay``."""

from typing import Annotated

import typer

from cifar_experiment.cli import options
from cifar_experiment.results import COSTS
from mmbo_tune.cli import options as shared
from mmbo_tune.cli.terminal import say


def replay(
    table: options.Table = None,
    paper: Annotated[
        bool,
        typer.Option(
            "--paper", help="Use the authors' table; downloaded, unless its path follows."
        ),
    ] = False,
    sampler: Annotated[
        str,
        typer.Option(help="multimodal, tpe, gp or random; or paper, at its published settings."),
    ] = "multimodal",
    trials: Annotated[
        int | None, typer.Option(min=1, help="The budget. Default: 43, or half of a small table.")
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(help="Default: 87 on the authors' table, else the table's mean.")
    ] = None,
    seed: shared.Seed = 0,
    noisy: shared.Noisy = False,
    limit: shared.Limits = None,
    min_probability: shared.MinProbability = None,
    as_json: shared.Json = False,
    output: shared.Output = None,
    plot: shared.Plot = None,
) -> None:
    """Run the search offline, on a table of results. Needs neither torch nor Ray.

    \b
    Examples:
      cifar-experiment replay --plot replay.png
      cifar-experiment replay --paper 2d_offline.xls --sampler paper
    """
    from cifar_experiment.authors_table import fetch
    from mmbo_bench.paper.resnext import REDUCED_TABLE, Offline, PaperSampler
    from mmbo_tune.cli.replay_runs import replay_and_show
    from mmbo_tune.replay import table_within

    source = fetch(options.CACHE) if paper and table is None else table
    shared.check_targets(source or REDUCED_TABLE, plot=plot, output=output)
    offline = Offline.of(source)
    say(offline.label)
    threshold = offline.threshold if threshold is None else threshold
    replay_and_show(
        table_within(offline.table, limit or ()),
        [PaperSampler(threshold, seed) if sampler == "paper" else sampler],
        [seed],
        trials=trials or offline.budget,
        as_json=as_json,
        output=output,
        plot=plot,
        costs=[name for name in COSTS if name in offline.table.others],
        threshold=threshold,
        noisy=noisy,
        min_probability=min_probability,
    )

"""``cifar-experiment simulate``."""

from statistics import fmean
from typing import Annotated

import typer

from cifar_experiment.cli import options
from mmbo_tune.cli.terminal import print_table, say
from mmbo_tune.errors import InputError, check_number

SEEDS = range(10)


def simulate(
    table: options.Table = None,
    workers: Annotated[str, typer.Option(help="Numbers of trials at once.")] = "1,2,4,8,16",
    trials: Annotated[
        int | None, typer.Option(min=1, help="The budget. Default: as for replay.")
    ] = None,
    scale: Annotated[
        float, typer.Option(help="Multiply the measured times, for another recipe or device.")
    ] = 1.0,
) -> None:
    """Estimate a cluster's speed-up and cost. The training times come from a table.

    \b
    Example:
      cifar-experiment simulate grid.csv --workers 1,4,16
    """
    counts = options.integers("--workers", workers)
    check_number("--workers", counts[0], least=1)
    check_number("--scale", scale, above=0)
    from cifar_experiment.simulation import simulate_search
    from mmbo_bench.paper.resnext import Offline
    from mmbo_tune.replay import list_optima
    from mmbo_tune.samplers.peers import quiet_optuna

    offline = Offline.of(table)
    if "train_seconds" not in offline.table.others:
        raise InputError(
            "The table has no train_seconds. Use one that cifar-experiment grid wrote."
        )
    budget = min(trials or offline.budget, len(offline.table.values))
    say(f"{offline.label} Means of {len(SEEDS)} seeds, {budget} trials each.")
    optima = list_optima(offline.table, threshold=offline.threshold)
    truth = {offline.table.row_of(optimum.trial.number) for optimum in optima}
    rows, alone = [], 0.0
    for count in sorted({1, *counts}):
        with quiet_optuna():
            runs = [
                simulate_search(offline.table, offline.threshold, budget, count, seed)
                for seed in SEEDS
            ]
        minutes = scale * fmean(run.seconds for run in runs) / 60
        alone = alone or minutes
        found = fmean(len(truth.intersection(run.rows)) for run in runs)
        busy = fmean(run.busy_seconds / (count * run.seconds) for run in runs)
        rows.append(
            [
                count,
                f"{minutes:.1f}",
                f"{alone / minutes:.1f}",
                f"{count * minutes / 60:.2f}",
                f"{busy:.0%}",
                f"{found:.1f}",
            ]
        )
    print_table(
        [
            "workers",
            "minutes",
            "speed-up",
            "worker-hours",
            "busy",
            f"optima evaluated, of {len(truth)}",
        ],
        rows,
    )

"""``mmbo-tune paper``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mmbo_tune.cli.options import check_targets
from mmbo_tune.cli.terminal import print_table, say
from mmbo_tune.errors import InputError
from mmbo_tune.text.words import printable

EXPERIMENTS = ("surfaces", "cifar", "table1", "table2", "ablation", "sensitivity")


def paper(
    experiment: Annotated[str, Argument(help=f"One of {', '.join(EXPERIMENTS)}; or all.")] = "all",
    output: Annotated[
        Path, Option(metavar="DIR", help="The folder for figures and tables.")
    ] = Path("paper-results"),
    table: Annotated[
        Path | None, Option(metavar="FILE", help="The authors' ResNeXt table. [default: ours]")
    ] = None,
) -> None:
    """Run the paper's experiments at their published settings.

    The paper is by Mei, Lan, Imani and Subramaniam (ECAI 2023).

    \b
    Example:
      mmbo-tune paper table1 --output paper-results
    """
    if experiment not in (*EXPERIMENTS, "all"):
        raise InputError(
            f"There is no experiment {experiment!r}. Choose from: {', '.join(EXPERIMENTS)}."
        )
    from mmbo_bench.paper import resnext, surfaces, synthetic
    from mmbo_tune.cli.output import save_figure, write_records
    from mmbo_tune.samplers.peers import quiet_optuna

    offline = resnext.Offline.of(table)
    runners = {
        "surfaces": surfaces.surfaces,
        "cifar": lambda: resnext.cifar(offline),
        "table1": synthetic.table1,
        "table2": surfaces.table2,
        "ablation": synthetic.ablation,
        "sensitivity": surfaces.sensitivity,
    }
    output.mkdir(parents=True, exist_ok=True)
    names = EXPERIMENTS if experiment == "all" else (experiment,)
    for name in names:
        check_targets(table, output=output / f"{name}.csv")
    for name in names:
        say(f"Running {name}…")
        with quiet_optuna():
            result = runners[name]()
        print(f"\n{name}: {printable(result.caption)}\n")
        print_table(result.header, result.rows)
        rows = [[*row, result.caption] for row in result.rows]
        write_records(output / f"{name}.csv", [*result.header, "caption"], rows)
        for title, figure in result.figures.items():
            check_targets(table, plot=output / f"{title}.png")
            save_figure(figure, output / f"{title}.png")

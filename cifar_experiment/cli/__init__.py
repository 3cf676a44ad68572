"""The ``cifar-experiment`` command. Each subcommand imports torch and Ray only when it runs."""

from cifar_experiment.cli import grid, replay, simulate, throughput, train, tune
from mmbo_tune.cli.terminal import make_app, run_app

app = make_app("Find the local optima of ResNeXt on CIFAR-10 over depth and width.")
for command in (
    tune.tune,
    train.train,
    grid.grid,
    replay.replay,
    throughput.throughput,
    simulate.simulate,
):
    app.command()(command)


def main() -> None:
    """The console script."""
    run_app(app)

"""The ``mmbo-tune`` command. Each command imports what it needs only when it runs."""

from mmbo_tune.cli import benchmark, demo, optima, paper, replay
from mmbo_tune.cli.terminal import make_app, run_app

app = make_app("Find all the good local optima of an expensive objective.")
for command in (demo.demo, optima.optima, replay.replay, benchmark.benchmark, paper.paper):
    app.command()(command)


def main() -> None:
    """The entry point."""
    run_app(app)

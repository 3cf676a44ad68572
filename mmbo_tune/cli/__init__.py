"""The ``mmbo-tune`` command. Each command imports what it needs only when it runs."""

from mmbo_tune.cli import alternatives, benchmark, demo, optima, paper, replay, report, suggest
from mmbo_tune.cli.terminal import make_app, run_app

app = make_app("Find the best setting of an expensive objective, and the other good ones.")
for command in (
    demo.demo,
    report.report,
    alternatives.alternatives,
    optima.optima,
    suggest.suggest,
    replay.replay,
    benchmark.benchmark,
    paper.paper,
):
    app.command()(command)


def main() -> None:
    """The entry point."""
    run_app(app)

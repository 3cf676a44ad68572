"""The ``mmbo-tune`` command. Each command imports what it needs only when it runs."""

from collections import UserDict
from importlib import import_module
from typing import Any

import typer
from typer.core import TyperGroup

from mmbo_tune.cli import replay, results, run, suggest
from mmbo_tune.cli.terminal import make_app, run_app

BENCHMARK_COMMANDS = ("demo", "benchmark", "paper")


class _Commands(UserDict[str, Any]):
    """Commands by name. One that is still None is loaded from ``mmbo_bench`` when it is read."""

    def __getitem__(self, name: str) -> Any:
        if self.data[name] is None:
            alone = typer.Typer(add_completion=False, rich_markup_mode=None)
            alone.command()(getattr(import_module(f"mmbo_bench.cli.{name}"), name))
            self.data[name] = typer.main.get_command(alone)
        return self.data[name]


class _Group(TyperGroup):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.commands = _Commands({**self.commands, **dict.fromkeys(BENCHMARK_COMMANDS)})


app = make_app("Find the best setting of an expensive objective, and the other good ones.", _Group)
app.command(context_settings={"allow_interspersed_args": False})(run.run)
for command in results.report, results.alternatives, results.optima, suggest.suggest, replay.replay:
    app.command()(command)


def main() -> None:
    """The entry point."""
    run_app(app)

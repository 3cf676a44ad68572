"""What every command shares: text that stays text, progress, and one-line errors."""

import io
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer
from typer.core import TyperGroup

from mmbo_tune.errors import InputError, MissingExtraError
from mmbo_tune.text.passwords import without_passwords
from mmbo_tune.text.words import printable, table_lines


def make_app(summary: str, group: type[TyperGroup] = TyperGroup) -> typer.Typer:
    """A command group with plain help, which starts fastest."""
    app = typer.Typer(
        cls=group,
        help=summary,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback()(_common_options)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("mmbo-tune", version("mmbo-tune"))
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Its options act through their callbacks."""


def run_app(app: typer.Typer) -> None:
    """Run a command; a user's mistake becomes one line and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        sys.exit(app(standalone_mode=False))
    except (InputError, MissingExtraError) as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except Exception as error:
        # Typer has moved its usage errors between modules; all of them have this method.
        if not hasattr(error, "format_message"):
            raise
        if len(sys.argv) == 1:
            typer.echo(error.format_message())
            sys.exit(0)
        message = error.format_message()
    say("Error: " + " ".join(without_passwords(message, *sys.argv[1:]).split()))
    sys.exit(2)


def say(message: str) -> None:
    """Write a remark to standard error, so that standard output holds results alone."""
    print(printable(message), file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table. Cells are never read as markup, and never cut short."""
    print(*table_lines([list(map(printable, row)) for row in [header, *rows]]), sep="\n")


@contextmanager
def progress_bar(label: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Show progress on standard error; yields the function that counts one step."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(label, total=total, completed=done)
        yield lambda: progress.advance(task)

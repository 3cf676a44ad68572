"""``mmbo-tune run``."""

import shlex
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from mmbo_tune.cli import options as o
from mmbo_tune.cli.terminal import say
from mmbo_tune.text.words import listing, printable

if TYPE_CHECKING:
    from mmbo_tune.loop.run import Run

# Of a failed trial's log, this many lines are shown.
LOG_LINES = 15


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=f"{text} Repeatable.")


_RANGE = _repeatable("--range", "NAME=RANGE", "As in depth=1:12, rate=1e-5:1:log or kind=a,b,c.")
_DEFAULT = _repeatable("--default", "NAME=VALUE", "What you use today. It runs first.")
_COST = _repeatable("--cost", "NAME", "A printed number, or duration, where lower is better.")
_TRIALS = "The most trials, with the reruns. [default: 60, unless --hours is given]"
_WORKERS = "Trials side by side. [default: 1, or what the GPUs or the cluster's nodes take]"
_GPUS = "The GPUs for each trial, as in 1 or 0.5, or the devices to share out, as in 0,1."


def run(
    command: Annotated[list[str] | None, Argument(metavar="-- COMMAND", show_default=False)] = None,
    metric: Annotated[
        str | None, Option(metavar="NAME", help="The printed number to tune.")
    ] = None,
    maximize: o.Maximize = False,
    minimize: o.Minimize = False,
    ranges: Annotated[list[str] | None, _RANGE] = None,
    defaults: Annotated[list[str] | None, _DEFAULT] = None,
    costs: Annotated[list[str] | None, _COST] = None,
    limit: o.Limits = None,
    sweep: Annotated[Path | None, Option(metavar="FILE", help="A sweep file of W&B.")] = None,
    trials: Annotated[int | None, Option(min=1, metavar="N", help=_TRIALS)] = None,
    hours: Annotated[float | None, Option(metavar="H", help="The most time on the clock.")] = None,
    workers: Annotated[int | None, Option(min=1, metavar="N", help=_WORKERS)] = None,
    gpus: Annotated[str | None, Option(metavar="N|A,B", help=_GPUS)] = None,
    address: Annotated[
        str | None, Option(metavar="WHERE", help="Run on Ray: auto, local or HOST:PORT.")
    ] = None,
    seed: o.Seed = 0,
    output: Annotated[
        Path, Option(metavar="FOLDER", help="For the study, the logs and the report.")
    ] = Path("mmbo-run"),
) -> None:
    """Tune a program in any language. To go on after a stop, run the same again.

    In the command, {name} is a parameter's value, {seed} a seed and {dir} the trial's own folder.
    If it names no parameter, each is appended as --name=value. The program prints the metric as
    name=value, name: value or JSON, best after each epoch. The last one is its result.

    \b
    Example:
      mmbo-tune run --metric val_loss --range lr=1e-6:1:log --default lr=0.001 -- python train.py --lr {lr}
    """  # noqa: E501
    from mmbo_tune.loop.devices import Gpus
    from mmbo_tune.loop.run import STUDY, carry_out, planned
    from mmbo_tune.loop.tuning import RunError

    plan = planned(
        command or (),
        output,
        sweep=sweep,
        ranges=ranges or (),
        defaults=defaults or (),
        metric=metric,
        direction=o.direction(maximize, minimize),
        costs=costs or (),
        limits=limit or (),
        trials=trials,
        hours=hours,
        seed=seed,
    )
    try:
        with _ended_as_by_ctrl_c():
            result = carry_out(plan, workers, Gpus.parse(gpus), address, say)
    except KeyboardInterrupt as stop:
        say("Stopped. Run the same command to go on.")
        say(f"For the results so far: mmbo-tune report {shlex.quote(str(output / STUDY))}")
        raise typer.Exit(128 + (stop.args or [signal.SIGINT])[0]) from None
    except RunError as error:
        _show_log(plan, error.number)
        raise
    print(result)
    result.save(page := output / "report.html")
    if words := plan.command_for(result):
        result.save(best := output / "best.json")
        say(f"Wrote {page} and {best}.")
        print(f"\nThe command of the choice:\n{printable(shlex.join(words), exact=True)}")
    else:
        (output / "best.json").unlink(missing_ok=True)  # it would pass for this run's choice
        say(f"Wrote {page}.")


@contextmanager
def _ended_as_by_ctrl_c() -> Iterator[None]:
    """Let SIGTERM and a hang-up interrupt the block. Under nohup, a hang-up stays ignored."""

    def interrupt(number: int, _: object) -> None:
        raise KeyboardInterrupt(number)

    with ExitStack() as stack:
        for number in signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM):
            if signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


def _show_log(plan: "Run", number: int) -> None:
    from mmbo_tune.loop.output import end_of

    (log := plan.job.log_of(number)).touch()
    lines, names = end_of(log, LOG_LINES)
    say(f"The end of {log}:" if lines else f"{log} is empty.")
    for line in lines:
        say(f"  {line.expandtabs()}")
    say(f"Names that it printed with a number: {listing(names) or 'none'}.")

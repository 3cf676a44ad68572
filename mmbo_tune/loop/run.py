"""A whole tuning of a program: from the options of ``mmbo-tune run`` to its report."""

import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from optuna.trial import FrozenTrial

from mmbo_tune.errors import InputError, require_extra
from mmbo_tune.history.costs import DURATION, Cost
from mmbo_tune.history.limits import Limit
from mmbo_tune.history.storage import all_trials
from mmbo_tune.loop.command import FOLDER, SEED, Command, Program
from mmbo_tune.loop.devices import Gpus
from mmbo_tune.loop.job import Job
from mmbo_tune.loop.parameters import Parameters
from mmbo_tune.loop.process import GRACE
from mmbo_tune.loop.ranges import range_from, spellings_in, split_ranges, within
from mmbo_tune.loop.tasks import Task
from mmbo_tune.loop.tuning import opened
from mmbo_tune.loop.workers import run_here
from mmbo_tune.reporting.report import Report
from mmbo_tune.space.parameter import described
from mmbo_tune.tables.exports import PLAIN, Direction, direction_of
from mmbo_tune.tables.values import parse_column
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import key_of

#: What the output folder holds, beside the report and the choice.
STUDY, LOGS, FOLDERS = "study.db", "logs", "trials"


@dataclass(frozen=True)
class Run:
    """A ``job`` whose objective is a ``program``, with ``notes`` on how it was understood."""

    job: Job
    program: Program
    notes: list[str]

    def command_for(self, report: Report) -> list[str] | None:
        """The command of the choice. Its folder is a new one, so that it spoils no trial's."""
        if (choice := report.choice) is None:
            return None
        params = {name: choice.params[name] for name in self.job.parameters.distributions}
        folder, command = self.program.folders / "choice", self.program.command
        variables = [f"{name}={text}" for name, text in command.prepare(params, folder).items()]
        words = command.arguments(params, choice.trial.user_attrs.get(SEED, 0), folder)
        return ["env", *variables, *words[words[0] == "env" :]] if variables else words


def planned(
    words: Sequence[str],
    output: Path,
    *,
    sweep: Path | None,
    ranges: Sequence[str],
    defaults: Sequence[str],
    metric: str | None,
    direction: Direction | None,
    costs: Sequence[str],
    limits: Sequence[str],
    trials: int | None,
    hours: float | None,
    seed: int,
) -> Run:
    """The run that these options ask for. They overrule the sweep file."""
    texts, given = split_ranges(ranges), split_ranges(defaults, "--default")
    spellings = {name: own for name, text in texts.items() if (own := spellings_in(name, text))}
    values = {name: _default(name, text, spellings.get(name, {})) for name, text in given.items()}
    space: dict[str, Any] = {}
    command, notes = Command(words, spellings), list[str]()
    if sweep is not None:
        from mmbo_tune.loop.sweep import read_sweep

        read = read_sweep(sweep, with_command=not words)
        space, command, notes = read.space, read.command or command, read.notes
        if metric in (None, read.metric):
            metric, direction = read.metric, direction or read.direction
        trials = trials or read.trials
    for name, text in texts.items():
        space[name] = range_from(name, text, [values[name]] if name in values else [])
    if not command.words and sweep:
        raise InputError(f"{sweep} names no program. Add one, or give the command after --.")
    if not command.words:
        raise InputError("Give the command after --, as in: mmbo-tune run ... -- python train.py")
    if not metric:
        raise InputError(
            "Say with --metric which number to tune, by the name that it is printed with."
        )
    if not space:
        raise InputError("Give each parameter a --range, as in --range rate=1e-5:1:log.")
    parameters, learnt = _limited(Parameters.of(space), list(map(Limit.parse, limits)))
    command.check(parameters.distributions)
    direction = direction or direction_of(key_of(metric), PLAIN) or "minimize"
    ranged = (f"{n}: {hidden(n, described(own))}" for n, own in parameters.distributions.items())
    notes += [f"Metric: {metric}, to {direction}. Ranges: {'; '.join(ranged)}."]
    wanted = dict.fromkeys([metric, *costs, *(limit.column for limit in learnt)])
    names = [name for name in wanted if name == metric or name not in (DURATION, *space)]
    learnt = [limit for limit in learnt if limit.column != metric]
    constraints = partial(_excesses, learnt) if learnt else None
    job = Job(
        parameters,
        metric,
        direction,
        values,
        trials,
        hours,
        storage=output / STUDY,
        identity={"command": replace(command, spellings={}), "limits": learnt},
        elsewhere="another --output",
        logs=output / LOGS,
        has_checkpoints=FOLDER in command.names,
        required=[limit.column for limit in learnt],
        sampling={"seed": seed, "costs": costs, "constraints_func": constraints},
        reporting={"costs": costs, "limits": limits},
    )
    return Run(job, Program(command, names, Path.cwd(), output.absolute() / FOLDERS), notes)


def _default(name: str, text: str, spellings: Mapping[Any, str]) -> Any:
    known = [value for value, spelt in spellings.items() if spelt == text]
    return (known or parse_column(name, [text], "."))[0]


def _limited(parameters: Parameters, limits: Sequence[Limit]) -> tuple[Parameters, list[Limit]]:
    """The ranges within the limits on parameters, and the other limits."""
    ranges = dict(parameters.distributions)
    for limit in (limit for limit in limits if limit.column in ranges):
        ranges[limit.column] = within(ranges[limit.column], limit)
    return replace(parameters, distributions=ranges), [x for x in limits if x.column not in ranges]


def _excesses(limits: Sequence[Limit], trial: FrozenTrial) -> list[float]:
    """A pruned trial may not have come to print a number. It then breaks no limit."""
    values = [Cost(limit.column).raw(trial) for limit in limits]
    pairs = zip(limits, values, strict=True)
    return [0.0 if value is None else min(limit.excess(value), 1e300) for limit, value in pairs]


def carry_out(
    run: Run, workers: int | None, gpus: Gpus, address: str | None, say: Callable[[str], None]
) -> Report:
    """Run the trials that are left, on this machine or on the Ray cluster at an ``address``."""
    if sys.platform == "win32":
        raise InputError("mmbo-tune run needs Linux or macOS. On Windows, use it under WSL.")
    with ExitStack() as stack:
        if address is None:
            environments = gpus.environments(workers)
            workers = len(environments)
        else:
            require_extra("ray", "ray")
            from mmbo_tune.loop.cluster import default_workers, run_on_ray
            from mmbo_tune.ray.connection import connected

            if gpus.listed:
                raise InputError("Ray allots the devices. Give --gpus the number for each trial.")
            stack.enter_context(connected(address))
            workers = workers or default_workers(gpus.count)
        (output := run.program.folders.parent).mkdir(parents=True, exist_ok=True)
        loop = stack.enter_context(opened(job := replace(run.job, workers=workers)))
        if not any(trial.params for trial in all_trials(loop.study)):
            _set_aside(output)
        (output / LOGS).mkdir(exist_ok=True)

        def evaluate(task: Task) -> None:
            with job.log_of(task.number).open("ab", buffering=0) as log:
                run.program.run(task, log.write, **environments[task.worker])

        for note in run.notes:
            say(note)
        if loop.is_finished:
            say("The run is finished. To go on, give more --trials or --hours.")
        elif address is None:
            run_here(loop, evaluate, patience=3 * GRACE)
        else:
            run_on_ray(loop, run.program, gpus.count)
        return loop.report()


def _set_aside(output: Path) -> None:
    """A new study numbers its trials from 0, and they must not find an old trial's checkpoint."""
    for folder in output / LOGS, output / FOLDERS:
        for old in [path for path in folder.glob("[0-9]*") if path.stem.isdigit()]:
            (aside := folder / time.strftime("before-%Y%m%d-%H%M%S")).mkdir(exist_ok=True)
            os.renames(old, aside / old.name)

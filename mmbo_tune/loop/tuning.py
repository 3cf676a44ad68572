"""The one loop of a whole tuning: the baseline, the search with pruning, the reruns, the report.

A ``Loop`` hands out tasks and takes their endings. Who evaluates them is up to its caller:
``workers.py`` does that on this machine, and ``cluster.py`` on Ray.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import Any, NoReturn

from optuna import Study, Trial
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError
from mmbo_tune.history.costs import DURATION, Cost, check_costs
from mmbo_tune.history.mirror import Mirror
from mmbo_tune.history.sources import source_of
from mmbo_tune.history.storage import all_trials, put_back
from mmbo_tune.history.stored import keep_objects, read_verdict, write_verdict
from mmbo_tune.loop.job import Job
from mmbo_tune.loop.progress import Display
from mmbo_tune.loop.record import Record, digest, held_storage, resumed_study
from mmbo_tune.loop.schedule import Clock, Schedule, seconds_spent
from mmbo_tune.loop.tasks import Ending, Quantity, Task, TrialError
from mmbo_tune.reporting.lines import setting
from mmbo_tune.reporting.report import Report, report_on
from mmbo_tune.samplers.peers import quiet_optuna
from mmbo_tune.samplers.pruner import MultimodalPruner
from mmbo_tune.text.labels import is_plain, native
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import brief

#: If a call's first trials all fail, it starts no more after this many failures.
FIRST_FEW = 5


class RunError(InputError):
    """The run cannot go on, as the trial of this ``number`` shows."""

    def __init__(self, message: str = "", number: int = 0) -> None:
        super().__init__(message)
        self.number = number


@contextmanager
def opened(job: Job) -> Iterator["Loop"]:
    """The job's loop. However the block ends, unfinished trials wait for the next call."""
    defaults = job.parameters.labelled(job.defaults) if job.defaults else None
    # Optuna lets a range of numbers change, and nothing else.
    kinds = {
        name: getattr(own, "choices", None) or (type(own).__name__, own.log)  # type: ignore[attr-defined]
        for name, own in sorted(job.parameters.distributions.items())
    }
    identity = {"parameters": kinds, "defaults": sorted((defaults or {}).items()), **job.identity}
    with quiet_optuna(), held_storage(job.storage) as storage:
        named = job.study_name, job.metric, job.direction, identity, job.elsewhere
        study, record = resumed_study(storage, *named)
        if defaults and not all_trials(study):
            study.enqueue_trial(defaults)
        loop = Loop(job, storage, record)
        try:
            yield loop
        finally:
            loop.close()


class Loop:
    """Starts trials and records them. Only a task's ``send`` may be called from another thread.

    It works on the ``study``, which is a mirror in memory of the ``stored`` one.
    """

    def __init__(self, job: Job, storage: BaseStorage, record: Record) -> None:
        self.job, self._record, self._saved = job, record, deepcopy(record)
        self._mirror = Mirror(storage, job.study_name)
        self.study = study = Study(job.study_name, self._mirror)
        self.clock = Clock(3600 * (job.hours or math.inf), record.seconds)
        # Where only the time ends the run, it is the sampler's budget, so cheap settings go first.
        seconds = sum(map(seconds_spent, all_trials(study))) + job.workers * max(self.clock.left, 0)
        study.sampler = sampler = job.sampler(None if job.most_trials else seconds)
        study.pruner = MultimodalPruner()
        self.stored = Study(job.study_name, storage, sampler, study.pruner)
        self._schedule = Schedule(job, study, sampler, self.clock)
        self._limits = digest([job.most_trials, job.hours, job.parameters.distributions])
        #: For each running trial, the seconds of its earlier attempts, and when this one began.
        self._times: dict[int, tuple[float, float]] = {}
        self._running: dict[int, Trial] = {}
        self._failures: list[tuple[int, BaseException]] = []
        self._has_worked = False
        self.display = Display(job, self.clock)

    @property
    def is_finished(self) -> bool:
        """Whether an earlier call has gone as far as this one could."""
        return self._record.finished == self._limits

    @contextmanager
    def running(self) -> Iterator[None]:
        """The block in which tasks are evaluated, until there are no more."""
        with self.display:
            trials = all_trials(self.study)
            began = any(trial.state.is_finished() for trial in trials)
            self.display.show(trials, "Going on with the stored run." if began else "", stays=True)
            yield
        if self._failures and not self._has_worked and not self._complete():
            self._give_up()
        self._record.finished = self._limits

    def _complete(self) -> list[FrozenTrial]:
        return [trial for trial in all_trials(self.study) if trial.state == TrialState.COMPLETE]

    def next_task(self) -> Task | None:
        """Start a trial. None if there is none to start, until a running one has ended."""
        # Spaces that are written for a random search often have invalid settings, which fail fast.
        patience = max(FIRST_FEW, self.job.n_trials or 0) if self.job.folds else FIRST_FEW
        if not self._has_worked and len(self._failures) >= patience:
            return None if self._running else self._give_up()
        if (trial := self._schedule.next_trial()) is None:
            return None
        self._running[trial.number] = trial
        before = seconds_spent(trial) if self.job.has_checkpoints else 0.0
        self._times[trial.number] = before, self.clock.elapsed
        params = self.job.parameters.ask(trial)
        self._mirror.publish()
        return Task(trial.number, params, self.job.seed_of(trial.number), self.job.metric)

    def _give_up(self) -> NoReturn:
        number, error = self._failures[-1]
        count = len(self._failures)
        lead = f"The first {count} trials all failed. In" if count > 1 else "In"
        raise RunError(f"{lead} trial {number}, it {_in_words(error)}", number) from error

    def send(self, number: int, steps: Mapping[int, Any]) -> bool:
        """Add steps to a running trial's learning curve, and say whether to prune it."""
        self._add_steps(trial := self._running[number], steps)
        if self.job.has_checkpoints:
            before, began = self._times[number]
            trial.set_user_attr(DURATION, before + self.clock.elapsed - began)
        return trial.should_prune()

    def _add_steps(self, trial: Trial, steps: Mapping[int, Any]) -> None:
        known = all_trials(self.study)[trial.number].intermediate_values
        for step in sorted(steps.keys() - known):  # a trial that runs again repeats some
            trial.report(self._number(self.job.metric, steps[step]), step)

    def _number(self, name: str, value: Any) -> Any:
        """A quantity in the unit in which its name was first seen, and any other value as it is."""
        if not isinstance(value, Quantity):
            return native(value)
        return value.number * (value.size / self._record.units.setdefault(name, value.size))

    def end(self, number: int, ending: Ending) -> None:
        """Record how a task ended. One that was cancelled waits to run again."""
        if ending.kind == "refused" and ending.error:
            raise ending.error
        if ending.kind == "cancelled":
            put_back(self.study, self._running.pop(number))
            return
        trial, metric, error = self._running[number], self.job.metric, ending.error
        reading = {name: self._number(name, value) for name, value in ending.reading.items()}
        value = reading.pop(metric, math.nan)
        if ending.kind == "complete" and not math.isfinite(value):
            error = TrialError(f"ended with {metric} {value}.")
        self._add_steps(trial, ending.steps)
        if self._record.units != self._saved.units or self.clock.elapsed > self._saved.seconds + 1:
            self._save()
        seconds = self._times.pop(number)[0] + ending.seconds
        for name, own in ({DURATION: seconds} | reading).items():
            if is_plain(own):
                trial.set_user_attr(name, own)
        if error:
            self._failures.append((number, error))
            state, news = TrialState.FAIL, f"failed: it {_in_words(error)}"
            news += f" Its log is {self.job.log_of(number)}." if self.job.logs else ""
        elif ending.kind == "pruned":
            state, news = TrialState.PRUNED, f"was pruned at step {max(ending.steps)}."
        else:
            state, news = TrialState.COMPLETE, f"gave {metric} {brief(value)}."
            stored = all_trials(self.study)[number]
            if (verdict := read_verdict(stored)) and verdict.stop:  # it ended before it was stopped
                write_verdict(self.study, stored, replace(verdict, stop=False, diverged=False))
        self.study.tell(trial, value if state == TrialState.COMPLETE else None, state)
        del self._running[number]
        self._has_worked |= error is None
        lead = f"Trial {number} ({setting(hidden('', self.job.parameters.real(trial.params)))})"
        self.display.show(all_trials(self.study), f"{lead} {news}", stays=bool(error))
        if state == TrialState.COMPLETE:
            self._check_costs(number)

    def _check_costs(self, number: int) -> None:
        costs = [*self._schedule.sampler.costs_in(self.study), *map(Cost, self.job.required)]
        try:
            check_costs(costs, self._complete())
        except InputError as error:
            raise RunError(str(error), number) from None

    def _save(self) -> None:
        self._record.seconds = self.clock.elapsed
        self._record.save(self.study)
        self._saved = deepcopy(self._record)

    def close(self) -> None:
        """Let the trials that are still running wait for the next call."""
        # Ctrl-C may have come between a change to the storage and that to its mirror.
        for trial in self.stored.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
            put_back(self.stored, trial)
        self._save()

    def report(self) -> Report:
        """The report, in which each choice is the user's own object."""
        if not self._complete():
            raise InputError("No trial has finished in the time given. Give more hours.")
        if (parameters := self.job.parameters).objects:
            settings = {t.number: parameters.real(t.params) for t in self._complete()}
            for study in self.study, self.stored:
                keep_objects(study, settings)
        source = source_of(self.study)
        budget = source.budget if self.job.sampling.get("budget") else None
        source = replace(source, budget=budget, study=self.stored)
        return report_on(source, **self.job.reporting)


def _in_words(error: BaseException) -> str:
    """What a trial did, to follow "it"."""
    if isinstance(error, TrialError):
        return str(error)
    first_line = str(error).partition("\n")[0]
    return f"raised {type(error).__name__}: {first_line:.200}"

"""Hearing from Ray Tune how the trials fare, and stopping when the set-up is at fault."""

import math
import pickle
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ray import tune
from ray.exceptions import OutOfMemoryError, RayActorError

from cifar_experiment.storage import drop_beside
from mmbo_tune.cli.terminal import say
from mmbo_tune.errors import InputError

IMPORT_FAILED = "failed to import on the worker"  # Ray's words; it has no exception class for this.
NO_SHARED_STORAGE = "Unable to set up cluster storage"
OUT_OF_MEMORY = "its node ran out of memory."
LONGEST_CAUSE = 1000


def _nothing(*arguments: Any) -> None:
    """A listener for those who need none."""


@dataclass(eq=False)
class Watch(tune.Callback, tune.Stopper):
    """Passes on what happens to trials, and ends the run at a fault that would strike them all.

    A network that cannot be trained reports so itself, so an exception is never its fault. A worker
    that dies may be: the system kills one that takes too much memory. That is believed once some
    trial has trained an epoch. Only then is ``on_blame`` called with the trial's id.
    """

    on_end: Callable[[dict[str, Any], dict[str, Any]], None]
    on_saved: Callable[[str, tune.Checkpoint], None] = _nothing
    on_blame: Callable[[str], None] = _nothing
    keeps_last: bool = False
    was_pruned: Callable[[str], bool | None] = _nothing
    #: How many trials have ended, whether the memory monitor struck, and how many that interrupted.
    ended: int = 0
    starved: bool = False
    interrupted: int = 0
    _started: list[Any] = field(default_factory=list)
    _trains: bool = False
    _crashed: list[tuple[Any, str]] = field(default_factory=list)
    _fault: str | None = None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Tune pickles its callbacks, but the listeners belong to this process."""
        return Watch, (_nothing,)

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self._fault is not None

    def fit(self, tuner: tune.Tuner) -> None:
        """Run the tuner. If Ray kills a trial for its memory while no other runs, it has failed."""
        try:
            tuner.fit()
        except Exception as error:
            if not (self._started and _is_out_of_memory(error)):
                raise
            self.starved = True
            if len(self._started) == 1:
                self._fail(self._started[0], OUT_OF_MEMORY)
            else:
                say("A node ran out of memory. The interrupted networks go on one at a time.")
            self.interrupted = len(self._started)

    def on_trial_start(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        if trial not in self._started:
            self._started.append(trial)

    def on_checkpoint(
        self, iteration: int, trials: Any, trial: Any, checkpoint: Any, **info: Any
    ) -> None:
        self._trains = True
        self.on_saved(trial.trial_id, checkpoint)
        self._blame()

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        pruned = {"pruned": True} if self.was_pruned(trial.trial_id) else {}
        self._end(trial, trial.last_result | pruned)

    def on_trial_recover(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        if _was_lost(trial):
            say(f"{network_of(trial.config)}: its worker was lost. It goes on from its last epoch.")
        elif not self._trains and _cause_of(trial) != OUT_OF_MEMORY:
            self.on_trial_error(iteration, trials, trial)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        cause = _cause_of(trial)
        self._crashed.append((trial, cause))
        if cause == OUT_OF_MEMORY:
            self._fail(*self._crashed.pop())
        elif _was_lost(trial) and self._trains:
            self._blame()
        elif not _was_lost(trial) or len(self._crashed) > 1:
            self._fault = self._fault or cause

    def _blame(self) -> None:
        while self._crashed and self._fault is None:
            self._fail(*self._crashed.pop())

    def _fail(self, trial: Any, cause: str) -> None:
        self.on_blame(trial.trial_id)
        self._end(trial, {"accuracy": math.nan, "failure": cause})

    def _end(self, trial: Any, result: dict[str, Any]) -> None:
        self.ended += 1
        self._started = [other for other in self._started if other is not trial]
        if trial.checkpoint is not None:
            drop_beside(
                trial.checkpoint,
                itself=not self.keeps_last or "failure" in result or "pruned" in result,
            )
        self.on_end(trial.config, result)

    def raise_fault(self) -> None:
        """After the run, raise the error that stopped it or that nothing has explained."""
        if self._crashed:
            raise InputError(
                f"A worker failed: {self._fault or self._crashed[0][1]} "
                "No network is marked for it. Mend that, and run the same command to go on."
            )


def network_of(config: dict[str, Any]) -> str:
    """A configuration in words."""
    return f"{config['layers']} layers, width {config['width']}"


def _error_of(trial: Any) -> object:
    """The trial's last error, from the driver's own files. Those in the storage lag behind."""
    if trial.pickled_error_file:
        return pickle.loads(Path(trial.pickled_error_file).read_bytes())
    return Path(trial.error_file).read_text() if trial.error_file else "an unknown error"


def _was_lost(trial: Any) -> bool:
    """Whether the worker died, and did not merely raise or fail to start."""
    error = _error_of(trial)
    never_started = getattr(error, "actor_init_failed", False) or IMPORT_FAILED in str(error)
    return isinstance(error, RayActorError) and not never_started


def _is_out_of_memory(error: object) -> bool:
    """Whether Ray's memory monitor is behind an error."""
    while isinstance(error, BaseException) and not isinstance(error, OutOfMemoryError):
        error = error.__cause__ or error.__context__
    return isinstance(error, OutOfMemoryError)


def _cause_of(trial: Any) -> str:
    if _is_out_of_memory(_error_of(trial)):
        return OUT_OF_MEMORY
    if _was_lost(trial):
        return "its process died, again and again."
    text = re.sub(r"\x1b\[[\d;]*m", "", str(_error_of(trial)))
    if IMPORT_FAILED in text:  # What Ray's stand-in for the trainable raises next is no cause.
        text = text.partition(IMPORT_FAILED)[2].partition("During handling")[0]
    if NO_SHARED_STORAGE in text:
        return (
            "its node cannot reach the folder for checkpoints. Give --storage a shared mount or a "
            "URI such as s3://bucket/path, which all nodes can read and write."
        )
    # An error's advice is often on the lines after its first.
    raised = re.split(r"^(?=[\w.]*(?:Error|Exception): )", text.strip(), flags=re.MULTILINE)
    cause = raised[-1] if len(raised) > 1 else text.strip().splitlines()[-1]
    return textwrap.shorten(cause, LONGEST_CAUSE, placeholder=" …").rstrip(".") + "."

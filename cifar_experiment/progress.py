"""Hearing from Ray Tune how the trials fare, and stopping when the set-up is at fault."""

import math
import pickle
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ray import tune
from ray.exceptions import RayActorError

from cifar_experiment.storage import drop_beside
from mmbo_tune.cli.terminal import say
from mmbo_tune.errors import InputError

IMPORT_FAILED = "failed to import on the worker"  # Ray's words; it has no exception class for this.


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

    def on_checkpoint(
        self, iteration: int, trials: Any, trial: Any, checkpoint: Any, **info: Any
    ) -> None:
        self._trains = True
        self.on_saved(trial.trial_id, checkpoint)
        self._blame()

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self._end(trial, trial.last_result)

    def on_trial_recover(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        if _was_lost(trial):
            say(f"{network_of(trial.config)}: its worker was lost. It goes on from its last epoch.")
        elif not self._trains:
            self.on_trial_error(iteration, trials, trial)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        cause = _cause_of(trial)
        self._crashed.append((trial, cause))
        if _was_lost(trial) and self._trains:
            self._blame()
        elif not _was_lost(trial) or len(self._crashed) > 1:
            self._fault = self._fault or cause

    def _blame(self) -> None:
        while self._crashed and self._fault is None:
            trial, cause = self._crashed.pop()
            self.on_blame(trial.trial_id)
            self._end(trial, {"accuracy": math.nan, "failure": cause})

    def _end(self, trial: Any, result: dict[str, Any]) -> None:
        if trial.checkpoint is not None:
            drop_beside(trial.checkpoint, itself=not self.keeps_last or "failure" in result)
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


def _cause_of(trial: Any) -> str:
    if _was_lost(trial):
        return "its process died, again and again."
    text = re.sub(r"\x1b\[[\d;]*m", "", str(_error_of(trial)))
    if IMPORT_FAILED in text:  # What Ray's stand-in for the trainable raises next is no cause.
        text = text.partition(IMPORT_FAILED)[2].partition("During handling")[0]
    lines = text.strip().splitlines()
    raised = [line for line in lines if re.match(r"[\w.]*(Error|Exception): ", line)]
    return (raised or lines)[-1].rstrip(".") + "."

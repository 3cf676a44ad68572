"""Hearing from Ray Tune when a trial ends or saves a checkpoint."""

import math
from collections.abc import Callable
from typing import Any

from ray import tune


class _Listening(tune.Callback):
    def __init__(self, listener: Callable[[Any, Any], None]) -> None:
        self.listener = listener

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Tune pickles its callbacks, but the listener belongs to this process."""
        return tune.Callback, ()


class OnTrialEnd(_Listening):
    """Calls ``listener(config, last_result)``; a trial that crashed has a NaN accuracy."""

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self.listener(trial.config, trial.last_result)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        cause = str(trial.get_error() or "crashed").strip().splitlines()[-1]
        self.listener(trial.config, {"accuracy": math.nan, "failure": cause})


class OnCheckpoint(_Listening):
    """Calls ``listener(trial_id, checkpoint)``."""

    def on_checkpoint(
        self, iteration: int, trials: Any, trial: Any, checkpoint: Any, **info: Any
    ) -> None:
        self.listener(trial.trial_id, checkpoint)

"""Hearing from Ray Tune when a trial ends."""

import math
from collections.abc import Callable
from typing import Any

from ray import tune


class OnTrialEnd(tune.Callback):
    """Calls ``listener(config, last_result)``; a trial that crashed has a NaN accuracy."""

    def __init__(self, listener: Callable[[dict[str, Any], dict[str, Any]], None]) -> None:
        self.listener = listener

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self.listener(trial.config, trial.last_result)

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        cause = str(trial.get_error() or "crashed").strip().splitlines()[-1]
        self.listener(trial.config, {"accuracy": math.nan, "failure": cause})

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Tune pickles its callbacks, but the listener belongs to this process."""
        return tune.Callback, ()

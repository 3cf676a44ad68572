"""Which trial has the user's own defaults."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError
from mmbo_tune.history.endings import has_result, status_of
from mmbo_tune.history.history import encode_trials, params_of
from mmbo_tune.history.storage import FIXED
from mmbo_tune.model.observations import Status
from mmbo_tune.space.space import Params, Space

# The coordinate of a default that has no place on its axis. It differs from every value there.
NOWHERE = 100.0
#: What is said of a baseline that has no result.
ENDINGS = {
    Status.PRUNED: "was pruned",
    Status.FAILED: "failed or gave no finite result",
    Status.PENDING: "is still running or was killed",
}


def defaults_among(trials: Sequence[FrozenTrial]) -> FrozenTrial | None:
    """Of the settings that were enqueued before the search began, the first that has a result.

    If one crashed, its retry stands for it. A trial that was added with its result is no part of
    the search, but its setting is known already, and to enqueue that is a rerun.
    """
    if not any(map(_given, trials)):
        return None
    early = list(takewhile(lambda trial: _given(trial) or _was_added(trial), trials))
    known = [t.params for t in early if not _given(t)]
    first = [t for t in early if _given(t) and t.params not in known]
    runs = (t for own in first for t in trials if _given(t) == _given(own))
    return next((t for t in runs if has_result(t)), first[0] if first else None)


def baseline_trial(trials: Sequence[FrozenTrial], number: int | None) -> FrozenTrial | None:
    """The complete trial of this number or, by default, the user's defaults."""
    if number is None:
        return defaults_among(trials)
    if (trial := next((trial for trial in trials if trial.number == number), None)) is None:
        fault = "there is no such trial that has run and given a result"
    elif (status := status_of(trial)) != Status.COMPLETE:
        fault = f"it {ENDINGS[status]}"
    else:
        return trial
    raise InputError(f"Trial {number} cannot be the baseline: {fault}.")


def _given(trial: FrozenTrial) -> Params | None:
    return trial.system_attrs.get(FIXED)


def _was_added(trial: FrozenTrial) -> bool:
    return trial.state != TrialState.RUNNING and not trial.duration


def from_baseline(space: Space, baseline: FrozenTrial | None) -> Space:
    """The space in which changes are counted from this trial, whatever became of it."""
    if baseline is None or not space.parameters:
        return space
    params, point = params_of(baseline), encode_trials(space, [baseline])[0]
    for name, part in space.columns.items():
        if name in params and name not in space.relative and np.isnan(point[part.start]):
            point[part] = NOWHERE
    return space.with_defaults(params, point)

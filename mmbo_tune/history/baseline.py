"""Which trial has the user's own defaults."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.history.endings import status_of
from mmbo_tune.history.history import encode_trials, params_of
from mmbo_tune.history.storage import FIXED
from mmbo_tune.model.observations import Status
from mmbo_tune.space.space import Params, Space

# The coordinate of a default that has no place on its axis. It differs from every value there.
NOWHERE = 100.0


def defaults_among(trials: Sequence[FrozenTrial]) -> FrozenTrial | None:
    """Of the settings that were enqueued before the search began, the first that has a result.

    If one crashed, its retry stands for it. A trial that was added with its result is no part of
    the search, but its setting is known already, and to enqueue that is a rerun.
    """
    early = list(takewhile(lambda trial: _given(trial) or _was_added(trial), trials))
    known = [t.params for t in early if not _given(t)]
    first = [t for t in early if _given(t) and t.params not in known]
    runs = (t for own in first for t in trials if _given(t) == _given(own))
    return next((t for t in runs if status_of(t) == Status.COMPLETE), first[0] if first else None)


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

"""Which trial has the user's own defaults."""

from collections.abc import Sequence
from itertools import takewhile

from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.model.observations import Status
from mmbo_tune.trials.endings import status_of


def defaults_among(trials: Sequence[FrozenTrial]) -> FrozenTrial | None:
    """Of the settings that were enqueued before the search began, the first that has a result.

    If one crashed, its retry stands for it. A trial that was added with its result is no part of
    the search, but its setting is known already, and to enqueue that is a rerun.
    """
    given = {trial.number: trial.system_attrs.get("fixed_params") for trial in trials}
    added = {t.number for t in trials if t.state != TrialState.RUNNING and not t.duration}
    early = list(takewhile(lambda t: given[t.number] or t.number in added, trials))
    known = [t.params for t in early if not given[t.number]]
    first = [t for t in early if given[t.number] and t.params not in known]
    runs = (t for own in first for t in trials if given[t.number] == given[own.number])
    return next((t for t in runs if status_of(t) == Status.COMPLETE), first[0] if first else None)

"""Ending ``optimize`` from within a sampler, when nothing is left to try or to spend."""

from datetime import datetime

from optuna import Study, TrialPruned
from optuna.trial import TrialState

from mmbo_tune.trials.history import History


def stop(study: Study) -> bool:
    """Stop ``optimize``. Outside it there is nothing to stop, and ask and tell go on working."""
    try:
        study.stop()
    except RuntimeError:
        return False
    return True


def give_up(study: Study, why: str | None) -> None:
    """If there is a reason, stop ``optimize`` and prune the trial that it has already begun."""
    if why and stop(study):
        raise TrialPruned(why)


def why_finished(history: History, since: datetime) -> str | None:
    """That every setting has a trial, unless one from before the time ``since`` may be lost."""
    if not (history.space.domain.width and history.used_up):
        return None
    running = (trial for trial in history.trials if trial.state == TrialState.RUNNING)
    lost = any(trial.datetime_start and trial.datetime_start < since for trial in running)
    return None if lost else "Every setting has a trial."

"""Reruns that tell whether the choice and its gain are real, and then the report."""

from collections.abc import Callable, Sequence
from typing import Any

from optuna import Study, Trial

from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.history.endings import status_of
from mmbo_tune.history.options import LIST_LENGTH
from mmbo_tune.history.reruns import cached_reruns, rerun
from mmbo_tune.history.storage import all_trials
from mmbo_tune.model.observations import Status
from mmbo_tune.reporting.report import Report, report_on

RERUNS = 10
# After so many failures in a row, the fault is taken to be the objective's or the machine's.
MOST_FAILURES = 2


def reruns_among(trials: int) -> int:
    """How many of so many trials a command keeps for reruns: a fifth, and at most the default."""
    return min(trials // 5, RERUNS)


def confirm(
    study: Study,
    objective: Callable[[Trial], Any],
    *,
    n_trials: int = RERUNS,
    n: int = LIST_LENGTH,
    costs: Sequence[str] | None = None,
    bans: Sequence[str] | None = None,
    limits: Sequence[str] | None = None,
    baseline: int | None = None,
    periodic: Sequence[str] | None = None,
) -> Report:
    """Run the contenders and the baseline again, to tell merit from luck, and return the report.

    Each rerun is of the setting that would settle most. They stop early once the objective is shown
    to be exact or to return stored results, or the choice is settled. They are ordinary trials of
    the study, so an interruption loses no finished one, and another call goes on from them.

    Args:
        study: Any study, whichever sampler ran it. Its pruner, queue and budget are passed over.
        objective: The study's objective. It should train with another seed in each trial. If it
            fails, the report says so, and two failures in a row end the reruns.
        n_trials: The most reruns that this call makes, of all settings together.
        n, costs, bans, limits, baseline, periodic: As for ``report``.
    """
    check_integer("n_trials", n_trials, least=0)
    if not callable(objective):
        raise InputError(f"objective must be the study's function, not {objective!r}.")
    failures, named = 0, {"costs": costs, "bans": bans, "limits": limits, "periodic": periodic}
    while True:
        result = report_on(study, n=n, baseline=baseline, **named)
        if n_trials == 0 or failures == MOST_FAILURES or (due := result.listing.rerun) is None:
            return result
        trial = rerun(study, objective, due.trial)
        failures = 0 if status_of(trial) == Status.COMPLETE else failures + 1
        n_trials = 0 if trial.number in cached_reruns(all_trials(study)) else n_trials - 1

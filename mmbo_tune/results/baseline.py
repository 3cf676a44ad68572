"""The trial with which the rows are compared: the user's own defaults."""

from collections.abc import Sequence

from optuna.trial import FrozenTrial

from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.model.observations import Status
from mmbo_tune.trials.endings import status_of
from mmbo_tune.trials.history import History


def baseline_row(history: History, trials: Sequence[FrozenTrial], number: int | None) -> int | None:
    """The history's row for this trial of the study, or by default for the first one enqueued.

    If the enqueued trial crashed, its retry stands for it. Without a result there is no default.
    """
    complete = history.observations.status == Status.COMPLETE
    rows = {trial.number: row for row, trial in enumerate(history.trials) if complete[row]}
    if number is None:
        given = {t.number: t.system_attrs.get("fixed_params") for t in trials}
        first = next(filter(None, given.values()), None)
        return next((row for n, row in rows.items() if first and given[n] == first), None)
    check_integer("baseline", number, least=0)
    if number in rows:
        return rows[number]
    trial = next((trial for trial in trials if trial.number == number), None)
    if trial is None:
        fault = "the study has no such trial that has run"
    else:
        fault = {
            Status.COMPLETE: "its parameters have no place in the study's present space",
            Status.PRUNED: "it was pruned",
            Status.FAILED: "it failed, or has no finite result",
            Status.PENDING: "it is still running",
        }[status_of(trial)]
    raise InputError(f"Trial {number} cannot be the baseline: {fault}.")

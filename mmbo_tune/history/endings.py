"""What became of a trial, which is not always what its Optuna state says.

Objectives raise ``TrialPruned`` for a timeout or a setting that they refuse, and some return a
value when they are told to stop. The pruner's last ``Verdict`` tells these apart.
"""

import math
from collections.abc import Sequence

from optuna import Study
from optuna.pruners import MedianPruner, NopPruner, PercentilePruner, ThresholdPruner
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.history.steps import reports_in_order
from mmbo_tune.history.storage import FIXED
from mmbo_tune.history.stored import TUNE_TRIAL, Verdict, read_verdict, write_verdict
from mmbo_tune.model.observations import Status

#: A curve has diverged once this many reports in a row are NaN or infinite.
DIVERGED_REPORTS = 3
# These give the same answer when they are asked twice. Successive halving does not.
STATELESS_PRUNERS = (NopPruner, MedianPruner, PercentilePruner, ThresholdPruner)


def status_of(trial: FrozenTrial) -> Status:
    """Whether a trial finished, was stopped early, failed, or is still to end."""
    state = trial.state
    if state == TrialState.COMPLETE:
        if not math.isfinite(trial.values[0]):
            return Status.FAILED
        verdict = read_verdict(trial)
        # An objective that breaks out of its loop may report once more. One that goes on is deaf.
        if not (verdict and verdict.stop and len(trial.intermediate_values) <= verdict.reports + 1):
            return Status.COMPLETE
        return Status.FAILED if verdict.diverged else Status.PRUNED
    if state == TrialState.PRUNED:
        return Status.FAILED if _diverged(trial) or was_refused(trial) else Status.PRUNED
    return Status.FAILED if state == TrialState.FAIL else Status.PENDING


def has_result(trial: FrozenTrial) -> bool:
    """Whether its status is complete. That is quicker to tell than why a trial was pruned."""
    return trial.state == TrialState.COMPLETE and status_of(trial) == Status.COMPLETE


def _diverged(trial: FrozenTrial) -> bool:
    if (verdict := read_verdict(trial)) is not None:
        return verdict.diverged
    last = reports_in_order(trial)[-DIVERGED_REPORTS:]
    return bool(last) and not any(map(math.isfinite, last))


def is_empty(trial: FrozenTrial) -> bool:
    """Whether a trial was pruned before it had a parameter, as when nothing was left to try.

    Optuna begins a trial before it asks the sampler, and offers no way to take one back.
    """
    return trial.state == TrialState.PRUNED and not (trial.params or trial.intermediate_values)


def was_refused(trial: FrozenTrial) -> bool:
    """Whether the objective pruned a trial unasked: before any report, or when told to go on.

    A trial that was added to the study took no time, and Tune's are stopped from outside.
    """
    if trial.state != TrialState.PRUNED or not trial.duration or TUNE_TRIAL in trial.system_attrs:
        return False
    verdict = read_verdict(trial)
    return not (trial.intermediate_values if verdict is None else verdict.stop)


def record_refusal(study: Study, trial: FrozenTrial) -> None:
    """For a trial that is being pruned, record if one of Optuna's pruners would let it go on."""
    judged = read_verdict(trial) is not None or TUNE_TRIAL in trial.system_attrs
    askable = type(study.pruner) in STATELESS_PRUNERS and trial.intermediate_values
    if askable and not judged and not study.pruner.prune(study, trial):
        write_verdict(study, trial, Verdict(reports=len(trial.intermediate_values)))


def must_finish(trial: FrozenTrial, trials: Sequence[FrozenTrial]) -> bool:
    """Whether the user enqueued a trial, or it repeats a finished one to measure the noise."""
    repeated = (other for other in trials if other.params == trial.params)
    enqueued = FIXED in trial.system_attrs
    return enqueued or any(has_result(other) for other in repeated)

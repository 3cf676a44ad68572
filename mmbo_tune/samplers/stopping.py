"""Ending ``optimize``: once little more is to be had, or nothing is left to try or to spend."""

import threading
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from optuna import Study, TrialPruned
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.analysis.completeness import lacks_optima
from mmbo_tune.analysis.outlook import gains_over, is_settled
from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.errors import check_number, logger
from mmbo_tune.history.costs import objectives_of
from mmbo_tune.history.history import History, sign_of
from mmbo_tune.history.reader import Reader
from mmbo_tune.history.reruns import cached_reruns
from mmbo_tune.history.storage import all_trials
from mmbo_tune.history.stored import read_options
from mmbo_tune.model.inference import Inference

# The gain must be below the tolerance with this chance, after this many trials in a row. One member
# is surer than the whole posterior, and with less, over a tenth of the stops come too early.
CHANCE, STREAK = 0.99, 4


class StopWhenSettled:
    """A callback for ``optimize`` that stops the study once more trials would gain little.

    It stops when the headroom, as in a report, has been almost surely below the tolerance for four
    trials in a row. It never stops during start-up, nor while the best result is no clear step
    above the ordinary ones, as when nothing has trained yet. Where the study has several hills, it
    also waits until it is sure that no good one is missing. It works with any sampler.
    With several objectives, all of this must hold for each of them.

    Args:
        tolerance: A gain that is not worth further trials, in the objective's units.
    """

    def __init__(self, tolerance: float) -> None:
        check_number("tolerance", tolerance, above=0)
        self.tolerance = float(tolerance)
        self._lock = threading.Lock()
        self._watched: str | None = None
        self._finished = self._streak = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.tolerance,)

    def __call__(self, study: Study, trial: FrozenTrial) -> None:
        if self.is_settled(study):
            study.stop()

    def is_settled(self, study: Study) -> bool:
        """Whether to stop. Ask after every trial; asking more often does no harm."""
        with self._lock, one_blas_thread():
            trials = [trial for trial in all_trials(study) if trial.state != TrialState.WAITING]
            finished = sum(trial.state.is_finished() for trial in trials)
            if self._watched != study.study_name or finished < self._finished:
                self._watch(study)
            if finished > self._finished:
                self._finished, headroom = finished, self._headroom(study, trials)
                self._streak = self._streak + 1 if headroom < self.tolerance else 0
                if self._streak == STREAK:
                    logger.info(
                        f"The study is settled after {finished} trials: the headroom is "
                        f"{headroom:.2g}, and has been below the tolerance of {self.tolerance:g} "
                        f"for {STREAK} trials."
                    )
            return self._streak >= STREAK

    def _watch(self, study: Study) -> None:
        self._options = read_options(study)
        self._watched, self._finished, self._streak = study.study_name, 0, 0
        self._reader = Reader({}, self._options)
        self._inferences = [Inference(quick=True) for _ in study.directions]

    def _headroom(self, study: Study, trials: Sequence[FrozenTrial]) -> float:
        """The headroom over the best complete trial; infinite while it is too soon to stop."""
        # Optuna's samplers and ours all keep this option under the same name.
        if self._finished <= (getattr(study.sampler, "_n_startup_trials", None) or 0):
            return np.inf
        cached = cached_reruns(trials)
        trained = [trial for trial in trials if trial.number not in cached]
        history = self._reader.history(trained, sign_of(study), {}, objectives_of(study)[1:])
        if history.too_few or not (
            history.space.parameters and history.observations.eligible.any()
        ):
            return np.inf
        exact, threshold, most = self._options.deterministic, self._options.threshold, 0.0
        threshold = None if threshold is None else history.sign * threshold
        for inference, observations in zip(self._inferences, history.by_objective(), strict=False):
            posterior = inference(history.space.domain, observations, exact, threshold)
            model, threshold = posterior.mode, None
            warped = np.where(model.observations.eligible[model.rows], model.warped, -np.inf)
            gains = gains_over(posterior, best := model.objective.points[warped.argmax()])
            settled = is_settled(posterior, best, np.quantile(gains, CHANCE), self.tolerance)
            if not settled or lacks_optima(posterior):
                return np.inf
            most = max(most, float(gains.mean()))
        return most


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

"""Stopping a study once little more is to be had."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.errors import check_number, logger
from mmbo_tune.inference.fitting import Inference
from mmbo_tune.results.completeness import lacks_optima
from mmbo_tune.results.headroom import gains_over, is_settled
from mmbo_tune.trials.history import sign_of
from mmbo_tune.trials.reader import Reader
from mmbo_tune.trials.reruns import cached_reruns
from mmbo_tune.trials.storage import all_trials
from mmbo_tune.trials.stored import read_settings

# The gain must be below the tolerance with this chance, after so many trials in a row. One member
# is surer than the whole posterior, and with less, over a tenth of the stops come too early.
CHANCE, STREAK = 0.99, 4


class StopWhenSettled:
    """A callback for ``optimize`` that stops the study once more trials would gain little.

    It stops when the headroom, as in a report, has been almost surely below the tolerance for four
    trials in a row. It never stops during start-up, nor while the best result is no clear step
    above the ordinary ones, as when nothing has trained yet. Where the study has several hills, it
    also waits until it is sure that no good one is missing. It works with any sampler.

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
        settings = read_settings(study)
        self._watched, self._finished, self._streak = study.study_name, 0, 0
        self._reader = Reader({}, settings.unordered, settings.periodic)
        self._inference, self._settings = Inference(quick=True), settings

    def _headroom(self, study: Study, trials: Sequence[FrozenTrial]) -> float:
        """The headroom over the best complete trial; infinite while it is too soon to stop."""
        # Optuna's samplers and ours all keep this option under the same name.
        if self._finished <= (getattr(study.sampler, "_n_startup_trials", None) or 0):
            return np.inf
        cached = cached_reruns(trials)
        trained = [trial for trial in trials if trial.number not in cached]
        history = self._reader.history(trained, sign_of(study), {})
        if history.too_few or not (
            history.space.parameters and history.observations.eligible.any()
        ):
            return np.inf
        exact, threshold = self._settings.deterministic, self._settings.threshold
        threshold = None if threshold is None else sign_of(study) * threshold
        posterior = self._inference(history.space.domain, history.observations, exact, threshold)
        model = posterior.mode
        warped = np.where(model.observations.eligible[model.rows], model.warped, -np.inf)
        gains = gains_over(posterior, best := model.objective.points[warped.argmax()])
        settled = is_settled(posterior, best, np.quantile(gains, CHANCE), self.tolerance)
        return float(gains.mean()) if settled and not lacks_optima(posterior) else np.inf

"""The pruner to use."""

import logging
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.errors import InputError
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import RUNGS, Status
from mmbo_tune.search.pruning import PEERS, PruningRule
from mmbo_tune.trials.bans import bannable
from mmbo_tune.trials.costs import costs_of
from mmbo_tune.trials.curves import Timeline, end_steps, longest_lapse
from mmbo_tune.trials.endings import DIVERGED_REPORTS, must_finish, status_of
from mmbo_tune.trials.history import sign_of
from mmbo_tune.trials.reader import Reader
from mmbo_tune.trials.storage import all_trials
from mmbo_tune.trials.stored import Verdict, read_settings, write_verdict

PICKLE_VERSION = 1


@dataclass
class _Watch:
    """A cache for one running trial, so that most of its steps need no look at the study.

    The next decision is ``due`` at that position on the ``timeline``, or without one at that many
    reports. The curve cannot count as diverged before ``lapse_due`` reports. ``step`` is that
    of the latest report, and ``ways`` has whether the steps have risen or fallen between two calls.
    """

    timeline: Timeline | None = None
    due: float = 0.0
    lapse_due: int = 0
    hopeless: bool = False
    verdict: Verdict | None = None
    step: int | None = None
    ways: set[bool] = field(default_factory=set)

    def is_shuffled(self, step: int) -> bool:
        """Whether the steps, with this latest one, have gone both ways."""
        if self.step is not None and step != self.step:
            self.ways.add(step > self.step)
        self.step = step
        return len(self.ways) > 1

    def is_due(self, trial: FrozenTrial) -> bool:
        reports = len(trial.intermediate_values)
        return (self.timeline.reached(trial) if self.timeline else reports) >= self.due

    def has_diverged(self, study: Study, trial: FrozenTrial) -> bool:
        """Whether the reports have not been finite for twice as long as in any finished trial.

        Until one has finished, nothing says that NaN is unusual: it may stand for "not evaluated".
        """
        values = trial.intermediate_values.values()
        if math.isfinite(next(reversed(values))) or len(values) < self.lapse_due:
            return False
        finished = [other for other in all_trials(study) if status_of(other) == Status.COMPLETE]
        usual = max(map(longest_lapse, finished[-PEERS:]), default=len(values))
        lapse = len(list(takewhile(lambda value: not math.isfinite(value), reversed(values))))
        self.lapse_due = len(values) + max(2 * usual + 1, DIVERGED_REPORTS) - lapse
        return len(values) >= self.lapse_due


class MultimodalPruner(BasePruner):
    """An Optuna pruner that spares what may become the best, a fallback or another hill.

    It needs no setting, and works with any sampler. It learns the length of a training from the
    complete trials, and reads the ``costs`` and ``bans`` that ``MultimodalSampler`` was given from
    the study. It decides after 1, 3, 9 and 27 epochs, or at like shares of a longer training, and
    stops a curve that stays NaN or infinite. Otherwise the first two trials run to the end, and so
    do repeats, enqueued trials, and any that it cannot judge. Steps in shuffled order, such as
    folds, are no learning curve, and are never pruned: use Optuna's ``WilcoxonPruner`` for those.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watches: dict[tuple[str, int, object], _Watch] = {}
        self._warned: set[str] = set()
        self._reading: tuple[object, Reader] | None = None
        self._modelling: tuple[object, Modeller] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["_version"] > PICKLE_VERSION:
            raise InputError("This pruner was saved by a newer mmbo-tune. Upgrade to load it.")
        MultimodalPruner.__init__(self)

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        """Whether to stop the trial. Between two rungs, the answer at the first stands."""
        check_one_objective(study)
        if not trial.intermediate_values:
            return False
        key = (study.study_name, trial.number, trial.datetime_start)
        watch = self._watches.setdefault(key, _Watch())
        diverged = watch.has_diverged(study, trial)
        (first, last), reports = end_steps(trial), len(trial.intermediate_values)
        if shuffled := watch.is_shuffled(last):
            watch.hopeless = False
            self._warn_of_folds(study)
        elif watch.is_due(trial):
            trials = [trial if t.number == trial.number else t for t in all_trials(study)]
            watch.timeline = Timeline.of(trials)
            if watch.timeline is None:
                watch.due = RUNGS[1] * len(trial.intermediate_values)
            else:
                reached = watch.timeline.reached(trial)
                watch.due = min((rung for rung in RUNGS if rung > reached), default=math.inf)
                with self._lock, one_blas_thread():
                    watch.hopeless = reached >= RUNGS[0] and self._is_hopeless(study, trial, trials)
        verdict = Verdict(diverged or watch.hopeless, diverged, first > last, reports, shuffled)
        if verdict != watch.verdict and trial.state == TrialState.RUNNING:
            write_verdict(study, trial, verdict)
        watch.verdict = verdict
        return verdict.stop

    def _warn_of_folds(self, study: Study) -> None:
        if study.study_name not in self._warned:
            self._warned.add(study.study_name)
            logging.getLogger("optuna.mmbo_tune").warning(
                "The steps come in shuffled order, as folds do, and so are no learning curve. "
                "MultimodalPruner lets such trials finish. To prune by folds, use "
                "optuna.pruners.WilcoxonPruner."
            )

    def _is_hopeless(self, study: Study, trial: FrozenTrial, trials: Sequence[FrozenTrial]) -> bool:
        if must_finish(trial, trials):
            return False
        settings = read_settings(study)
        if self._reading is None or self._reading[0] != (study.study_name, settings):
            self._reading = (study.study_name, settings), Reader({}, settings.unordered)
        paid = costs_of(study, settings.costs)
        history = self._reading[1].history(trials, sign_of(study), {}, paid)
        space, observations = history.space, history.observations
        rows = [row for row, other in enumerate(history.trials) if other.number == trial.number]
        if not (rows and space.parameters and observations.eligible.any()):
            return False
        key = (self._reading[0], list(space.distributions.items()), space.edits)
        if self._modelling is None or self._modelling[0] != key:
            self._modelling = key, Modeller()
        modeller = self._modelling[1]
        if (curves := modeller.curve_model(space.domain, observations)) is None:
            return False
        costs = modeller.cost_models(space.domain, observations)
        bans = bannable(space, settings.bans)
        return PruningRule(space.domain, observations, curves, costs, bans).is_hopeless(rows[0])


def check_one_objective(study: Study) -> None:
    """Optuna takes no reports in a study with several objectives."""
    if len(study.directions) > 1:
        raise InputError(
            "Optuna cannot prune a study with several objectives. Keep the first, record the "
            "others with set_user_attr, and name them in MultimodalSampler(costs=[...])."
        )

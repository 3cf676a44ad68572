"""The pruner to use."""

import threading
from bisect import bisect
from typing import Any

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.errors import InputError
from mmbo_tune.model.curves import EARLIEST
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import RUNGS
from mmbo_tune.search.pruning import PruningRule
from mmbo_tune.trials.bans import bannable
from mmbo_tune.trials.costs import costs_of
from mmbo_tune.trials.history import sign_of
from mmbo_tune.trials.reader import Reader
from mmbo_tune.trials.storage import all_trials
from mmbo_tune.trials.stored import read_settings

PICKLE_VERSION = 1


class MultimodalPruner(BasePruner):
    """An Optuna pruner that spares what may become the best, a fallback or another hill.

    It needs no setting, and works with any sampler. It learns the length of a training from the
    complete trials, and reads the ``costs`` and ``bans`` that ``MultimodalSampler`` was given from
    the study. It decides after 1, 3, 9, 27 and so on reports. The first two trials run to the end,
    and so does any that it cannot judge.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._verdicts: dict[tuple[str, int, object], tuple[int, bool]] = {}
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
        key = (study.study_name, trial.number, trial.datetime_start)
        rung = bisect(RUNGS, len(trial.intermediate_values))
        judged, verdict = self._verdicts.get(key, (0, False))
        if rung > judged:
            with self._lock, one_blas_thread():
                verdict = self._judge(study, trial)
                self._verdicts[key] = rung, verdict
        return verdict

    def _judge(self, study: Study, trial: FrozenTrial) -> bool:
        trials = [trial if t.number == trial.number else t for t in all_trials(study)]
        lengths = [len(t.intermediate_values) for t in trials if t.state == TrialState.COMPLETE]
        if not lengths or len(trial.intermediate_values) < EARLIEST * max(lengths):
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

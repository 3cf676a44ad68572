"""The Optuna trial behind each of Tune's, also after an interruption or a crash."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState
from ray.tune.utils import flatten_dict

from mmbo_tune.history.sources import CONFIG
from mmbo_tune.history.storage import FIXED
from mmbo_tune.history.stored import TUNE_TRIAL
from mmbo_tune.ray.trees import is_placeholder, leaves, revealed
from mmbo_tune.text.labels import label_of

#: The version of a saved searcher, and of its mark on a trial.
FORMAT_VERSION = 3


@dataclass(frozen=True)
class Roster:
    """The trials that the searcher has ``held``, by Tune's id, and those that are still ``busy``.

    Both collections are the searcher's own. ``config_of`` gives a trial's configuration in Tune.
    """

    storage: BaseStorage
    study: optuna.Study
    held: dict[str, optuna.Trial]
    busy: set[str]
    config_of: Callable[[FrozenTrial], Any]

    @property
    def _study_id(self) -> int:
        return self.storage.get_study_id_from_name(self.study.study_name)

    def _id_of(self, number: int) -> int:
        return self.storage.get_trial_id_from_study_id_trial_number(self._study_id, number)

    def stored(self, trial: optuna.Trial) -> FrozenTrial:
        """The trial as the storage has it now."""
        return self.storage.get_trial(self._id_of(trial.number))

    def hold(self, trial_id: str, trial: optuna.Trial) -> None:
        """Make this the trial behind one of Tune's."""
        mark: dict[str, Any] = {"version": FORMAT_VERSION, "trial_id": trial_id}
        self.storage.set_trial_system_attr(self._id_of(trial.number), TUNE_TRIAL, mark)
        self.held[trial_id] = trial
        self.busy.add(trial_id)

    def running(self, trial_id: str) -> optuna.Trial | None:
        """The trial behind one of Tune's, unless the study already has its outcome."""
        trial = self.held.get(trial_id)
        return None if trial is None or self.stored(trial).state.is_finished() else trial

    def interrupted(self) -> optuna.Trial | None:
        """The first trial that an earlier run of Tune left unfinished, if there is one."""
        held = {trial.number for trial in self.held.values()}
        for trial in self.study.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
            if trial.number not in held and TUNE_TRIAL in trial.system_attrs:
                return optuna.Trial(self.study, self._id_of(trial.number))
        return None

    def retried(self, trial_id: str, result: Mapping[str, Any]) -> optuna.Trial | None:
        """A new trial for the crashed one that gave this result, since Optuna cannot reopen it.

        ``resume_errored`` keeps Tune's id, and the trial keeps its curve. ``restart_errored`` makes
        an id that we never saw.
        """
        known = self.held.get(trial_id)
        old = self.stored(known) if known else self._crashed_with(result)
        if old is None or not _crashed(old):
            return None
        template = optuna.create_trial(
            state=TrialState.RUNNING,
            params=old.params,
            distributions=old.distributions,
            intermediate_values=old.intermediate_values if known else None,
            system_attrs={k: v for k, v in old.system_attrs.items() if k == FIXED},
        )
        trial = optuna.Trial(self.study, self.storage.create_new_trial(self._study_id, template))
        self.hold(trial_id, trial)
        return trial

    def _crashed_with(self, result: Mapping[str, Any]) -> FrozenTrial | None:
        """The crashed trial whose configuration this result has, if only one can be meant."""

        def agrees(trial: FrozenTrial) -> bool:
            shared = [
                label_of(value) == label_of(result[f"config/{key}"])
                for key, value in flatten_dict(revealed(self.config_of(trial))).items()
                if f"config/{key}" in result
                and not any(is_placeholder(x) for _, x in leaves(value))
            ]
            return bool(shared) and all(shared)

        found = [t for t in self.study.get_trials(deepcopy=False) if _crashed(t) and agrees(t)]
        return found[0] if found and all(t.params == found[0].params for t in found) else None


def _crashed(trial: FrozenTrial) -> bool:
    """Whether a trial failed without a last result, so that Tune may run it again."""
    return trial.state == TrialState.FAIL and CONFIG not in trial.user_attrs

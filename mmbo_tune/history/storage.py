"""Every use of Optuna's private names, with what happens in a version that lacks them.

Optuna has no public way to set a system attribute, nor to see past the one bracket that Hyperband
shows a sampler. Its own samplers use these names too. Without them the search goes on, but workers
do not see each other's proposals, the lists do not learn the sampler's settings, and a spent budget
does not hold back the first enqueued trial.
"""

from collections.abc import Collection
from functools import cache
from typing import Any

from optuna import Study
from optuna.storages import BaseStorage, InMemoryStorage
from optuna.trial import FrozenTrial, Trial, TrialState, create_trial

from mmbo_tune.errors import logger

METRIC_NAMES, FIXED = "study:metric_names", "fixed_params"  # Optuna's own keys


@cache
def _warn() -> None:
    logger.warning(
        "This Optuna hides its storage from mmbo-tune, so parallel workers may repeat each other, "
        "and the lists need the sampler's options passed again. Upgrade mmbo-tune."
    )


def _located(
    study: Study, trial: FrozenTrial | Trial | None = None
) -> tuple[BaseStorage, int] | None:
    """The study's storage, and the id there of the trial or else of the study."""
    try:
        return study._storage, study._study_id if trial is None else trial._trial_id
    except AttributeError:
        _warn()
        return None


def all_trials(study: Study) -> list[FrozenTrial]:
    """Every trial, freshly read, also where a pruner hands the sampler only one bracket."""
    if found := _located(study):
        return found[0].get_all_trials(found[1], deepcopy=False)
    return study.get_trials(deepcopy=False)


def refreshed(study: Study, trial: FrozenTrial) -> FrozenTrial:
    """A running trial as the storage has it. The copy in hand may predate its proposal."""
    return found[0].get_trial(found[1]) if (found := _located(study, trial)) else trial


def study_attrs(study: Study) -> dict[str, Any]:
    """The study's system attributes."""
    return found[0].get_study_system_attrs(found[1]) if (found := _located(study)) else {}


def set_study_attr(study: Study, key: str, value: Any) -> None:
    """Set a system attribute of the study."""
    if found := _located(study):
        found[0].set_study_system_attr(found[1], key, value)


def set_trial_attr(study: Study, trial: FrozenTrial | Trial, key: str, value: Any) -> bool:
    """Set a system attribute of a running trial, and say whether that was possible."""
    if found := _located(study, trial):
        found[0].set_trial_system_attr(found[1], key, value)
    return found is not None


def keeps_objects(study: Study) -> bool:
    """Whether choices come back as they were. From a file or a database they come as JSON."""
    return not (found := _located(study)) or isinstance(found[0], InMemoryStorage)


def start_trial(study: Study, params: dict[str, Any], sampled: Collection[str]) -> Trial:
    """A running trial with these fixed values. Only without the storage does it join the queue.

    The ``sampled`` ones are recorded as fixed too, but the objective gets them from the sampler.
    """
    fixed = {name: value for name, value in params.items() if name not in sampled}
    if (found := _located(study)) is None:
        study.enqueue_trial(fixed)
        return Study.ask(study)
    template = create_trial(state=TrialState.RUNNING, system_attrs={FIXED: fixed})
    trial = Trial(study, found[0].create_new_trial(found[1], template))
    set_trial_attr(study, trial, FIXED, params)
    return trial


def put_back(study: Study, trial: FrozenTrial | Trial) -> None:
    """Make a running trial wait, with its number and its parameters."""
    if found := _located(study, trial):
        found[0].set_trial_state_values(found[1], TrialState.WAITING)


def take_up(study: Study, waiting: FrozenTrial) -> Trial:
    """Start a trial that is waiting. Optuna's own queue overlooks one that was put back."""
    if (found := _located(study, waiting)) is None:
        return study.ask()
    found[0].set_trial_state_values(found[1], TrialState.RUNNING)
    return Trial(study, found[1])


def requeue(study: Study, trial: FrozenTrial) -> None:
    """Move the values of an enqueued trial that is just starting to the end of the queue.

    Optuna reads them from this ``trial`` after ``before_trial``, and will now ask the sampler.
    """
    if FIXED in trial.system_attrs and (found := _located(study)):
        waiting = create_trial(
            state=TrialState.WAITING, user_attrs=trial.user_attrs, system_attrs=trial.system_attrs
        )
        found[0].create_new_trial(found[1], waiting)
        set_trial_attr(study, trial, FIXED, {})
        trial.system_attrs = trial.system_attrs | {FIXED: {}}


def metric_names(study: Study) -> list[str] | None:
    """The names of the objectives. Hyperband's view of a study refuses the public property."""
    return getattr(study, "metric_names", None) or study_attrs(study).get(METRIC_NAMES)

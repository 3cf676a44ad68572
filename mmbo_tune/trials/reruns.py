"""Running a trial's setting again, whichever sampler and pruner the study has."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from optuna import Study, Trial
from optuna.distributions import BaseDistribution
from optuna.pruners import NopPruner
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError
from mmbo_tune.model.observations import Status
from mmbo_tune.trials.endings import status_of
from mmbo_tune.trials.storage import start_trial


class _Replay(BaseSampler):
    """Gives the values of an ``original`` trial. The study's own ``sampler`` sees the result."""

    def __init__(self, original: FrozenTrial, sampler: BaseSampler) -> None:
        self._original, self._sampler = original, sampler

    def infer_relative_search_space(self, *_: Any, **__: Any) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(self, *_: Any, **__: Any) -> dict[str, Any]:
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """A choice that is no plain value, by its index: a storage turns tuples into lists."""
        if (then := self._original.distributions.get(param_name)) is None:
            raise InputError(
                f"Trial {self._original.number} cannot be run again: the objective asks for "
                f"{param_name!r}, which that trial did not have."
            )
        index = then.to_internal_repr(self._original.params[param_name])
        return param_distribution.to_external_repr(index)

    def after_trial(self, *arguments: Any, **options: Any) -> None:
        """This is where a sampler records its ``constraints_func``."""
        self._sampler.after_trial(*arguments, **options)


class _Rerunning(Study):
    """A second handle on a study. Its trials repeat one setting, unpruned and past the queue."""

    def __init__(self, study: Study, original: FrozenTrial) -> None:
        self.__setstate__(study.__getstate__())
        self.sampler, self.pruner = _Replay(original, study.sampler), NopPruner()
        self._original = original

    def ask(self, fixed_distributions: Any = None) -> Trial:
        params, plain = self._original.params, (type(None), int, float, str)
        return start_trial(self, {n: v for n, v in params.items() if isinstance(v, plain)})


def rerun(study: Study, objective: Callable[[Trial], Any], original: FrozenTrial) -> bool:
    """Add a run of a trial's setting to the study, and say whether it gave a result.

    Optuna logs an error in the objective, and records that trial as failed.
    """
    ended: list[FrozenTrial] = []
    _Rerunning(study, original).optimize(
        objective, n_trials=1, catch=(Exception,), callbacks=[lambda _, trial: ended.append(trial)]
    )
    return status_of(ended[0]) == Status.COMPLETE


def failed_reruns(trials: Sequence[FrozenTrial], diverged: Collection[int]) -> dict[int, int]:
    """For each trial without a result whose setting had given one before, that earlier trial.

    Both are numbers. The ``diverged`` trials are complete, but their values are of no use.
    """
    worked: dict[str, int] = {}
    failed = {}
    for trial in (trial for trial in trials if trial.state.is_finished()):
        asked = trial.params
        if trial.state != TrialState.COMPLETE:
            asked = trial.system_attrs.get("fixed_params", {}) | asked
        key = repr(sorted(asked.items()))
        if status_of(trial) == Status.COMPLETE and trial.number not in diverged:
            worked.setdefault(key, trial.number)
        elif key in worked:
            failed[trial.number] = worked[key]
    return failed

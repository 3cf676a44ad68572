"""Running a trial's setting again, whichever sampler and pruner the study has."""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from math import inf
from statistics import median
from typing import Any

from optuna import Study, Trial
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.pruners import NopPruner
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError
from mmbo_tune.history.costs import seconds_of
from mmbo_tune.history.endings import has_result
from mmbo_tune.history.storage import FIXED, start_trial
from mmbo_tune.text.words import listing

# A rerun that takes less than this share of a training's time has trained nothing. Below this many
# seconds, a trial's time is mostly that of Optuna and the sampler, and tells nothing.
CACHED_SHARE, SHORTEST_TRAINING = 0.25, 0.05
# A sampler's own time is part of a trial's, and is small in this many first trials.
STARTUP = 8


class _Replay(RandomSampler):
    """Gives the values of an ``original`` trial. The study's own ``sampler`` sees the result."""

    def __init__(self, original: FrozenTrial, sampler: BaseSampler) -> None:
        super().__init__()
        self._original, self._sampler = original, sampler

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """A choice by its index: a storage turns tuples into lists, and enumerations into text."""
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
        original, plain = self._original, (type(None), int, float, str)
        params = {n: value for n, value in original.params.items() if isinstance(value, plain)}
        choices = [
            n for n, d in original.distributions.items() if isinstance(d, CategoricalDistribution)
        ]
        return start_trial(self, params, sampled=choices)


def rerun(study: Study, objective: Callable[[Trial], Any], original: FrozenTrial) -> FrozenTrial:
    """Add a run of a trial's setting to the study, and return that trial.

    Optuna logs an error in the objective, and records that trial as failed.
    """
    ended: list[FrozenTrial] = []
    _Rerunning(study, original).optimize(
        objective, n_trials=1, catch=(Exception,), callbacks=[lambda _, trial: ended.append(trial)]
    )
    return ended[0]


def cached_reruns(trials: Sequence[FrozenTrial]) -> dict[int, int]:
    """For each trial that gave an earlier one's result in a fraction of its time, that earlier one.

    Both are given by their numbers. Optuna's FAQ advises an objective to return the stored result
    of a setting that has run.
    """
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    early = list(islice(filter(None, map(seconds_of, complete)), STARTUP))
    first_runs: dict[str, FrozenTrial] = {}
    cached = {}
    for trial in complete if early and median(early) > SHORTEST_TRAINING else ():
        first = first_runs.setdefault(repr((sorted(trial.params.items()), trial.values)), trial)
        training = min(seconds_of(first) or 0.0, median(early))
        if training > SHORTEST_TRAINING and (seconds_of(trial) or inf) < CACHED_SHARE * training:
            cached[trial.number] = first.number
    return cached


def reruns_in_words(firsts: Mapping[int, int]) -> str:
    """Some reruns by their numbers, each with the number of its setting's first run."""
    return listing(f"trial {number} (a rerun of {first})" for number, first in firsts.items())


def failed_reruns(trials: Sequence[FrozenTrial]) -> dict[int, int]:
    """For each trial without a result whose setting had given one before, that earlier trial.

    Both are given by their numbers.
    """
    worked: dict[str, int] = {}
    failed = {}
    for trial in (trial for trial in trials if trial.state.is_finished()):
        asked = trial.params
        if trial.state != TrialState.COMPLETE:
            asked = trial.system_attrs.get(FIXED, {}) | asked
        key = repr(sorted(asked.items()))
        if has_result(trial):
            worked.setdefault(key, trial.number)
        elif key in worked:
            failed[trial.number] = worked[key]
    return failed

"""The searcher's study, opened with the configurations and results that the user already has."""

import difflib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError
from mmbo_tune.ray.spaces import TuneSpace, name_of
from mmbo_tune.ray.trees import leaves
from mmbo_tune.text.labels import native
from mmbo_tune.text.words import listing

Asked = tuple[dict[str, Any], dict[str, BaseDistribution]]


def _asked(space: Callable[[Any], Any], given: Mapping[str, Any]) -> tuple[optuna.Trial, Any]:
    """Call a define-by-run function with the values that there are, and any for the rest."""
    storage = optuna.storages.InMemoryStorage()
    storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], "scratch")
    study = optuna.Study("scratch", storage, optuna.samplers.RandomSampler(0))
    study.enqueue_trial(dict(given))
    trial = study.ask()
    return trial, space(trial) or {}


def params_of(point: Mapping[Any, Any], space: TuneSpace | Callable[[Any], Any]) -> Asked:
    """A configuration as Optuna's parameters, and the distributions of all that it needs."""
    if not isinstance(point, Mapping):
        raise InputError(f"A configuration must be a dictionary, not {point!r}.")
    if isinstance(space, TuneSpace):
        return space.from_tune(point), space.distributions
    given = {name_of(path): native(value) for path, value in leaves(point) if path}
    trial, constants = _asked(space, given)
    known = {*trial.params, *(name_of(path) for path, _ in leaves(constants))}
    missing = [name for name in trial.params if name not in given]
    unasked = [name for name in given if name not in known]
    for name in unasked:
        # Without a value for some gate, the name may belong to a branch that was not taken.
        if not missing or difflib.get_close_matches(name, missing):
            raise InputError(f"The space has no {name!r}. It asks for: {listing(trial.params)}.")
    return {
        n: v for n, v in given.items() if n in trial.params or n in unasked
    }, trial.distributions


@dataclass(frozen=True)
class Evaluated:
    """The arguments of ``add_evaluated_point``."""

    point: Mapping[Any, Any]
    value: float | None
    error: bool = False
    pruned: bool = False
    curve: Sequence[float] | None = None

    def trial(self, space: TuneSpace | Callable[[Any], Any]) -> FrozenTrial:
        """The finished trial."""
        params, distributions = params_of(self.point, space)
        if missing := [name for name in distributions if name not in params]:
            raise InputError(f"The evaluated point {self.point!r} lacks {listing(missing)}.")
        try:
            value = math.nan if self.value is None else float(self.value)
            failed = self.error or not (self.pruned or math.isfinite(value))
            state = TrialState.PRUNED if self.pruned else TrialState.COMPLETE
            return optuna.create_trial(
                state=TrialState.FAIL if failed else state,
                value=None if failed or math.isnan(value) else value,
                params=params,
                distributions=distributions,
                intermediate_values=dict(enumerate(self.curve or ())),
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The evaluated point {self.point!r} cannot be used: {error}"
            ) from None


def add_starts(
    study: optuna.Study,
    space: TuneSpace | Callable[[Any], Any],
    points: Sequence[Mapping[str, Any]],
    evaluated: Sequence[Evaluated],
) -> None:
    """Add the known results and enqueue the first points, unless the study has them already."""
    first = [params_of(point, space)[0] for point in points]
    known = [(t.state, t.params, t.values) for t in study.get_trials(deepcopy=False)]
    trials = [point.trial(space) for point in evaluated]
    study.add_trials([t for t in trials if (t.state, t.params, t.values) not in known])
    for params in first:
        study.enqueue_trial(params, skip_if_exists=True)

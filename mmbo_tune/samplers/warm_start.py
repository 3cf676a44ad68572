"""The best settings of earlier studies, with which a new one starts.

A trial claims a start by storing it as its proposal, which every worker can see. Each value is
adapted only when the objective asks for it, since no sooner is today's range known.
"""

import json
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError, logger
from mmbo_tune.history.endings import has_result
from mmbo_tune.history.history import sign_of
from mmbo_tune.history.storage import all_trials
from mmbo_tune.history.stored import read_constraints, read_proposal, write_proposal
from mmbo_tune.space.parameter import Interval, is_number, parameter_of
from mmbo_tune.space.space import Distributions, ListedSpace, Params
from mmbo_tune.text.words import printable

#: The name of a study, and its best setting.
Start: TypeAlias = tuple[str, Params]


def starts_of(studies: object) -> tuple[Start, ...]:
    """Each study's best feasible setting, by that study's own direction."""
    studies = [studies] if isinstance(studies, Study) else studies
    if not isinstance(studies, list | tuple) or not all(isinstance(s, Study) for s in studies):
        raise InputError(
            "earlier must be a list of Optuna studies. Use optuna.load_study for a stored one, "
            "and read_table(...).to_study() for a table."
        )
    starts = []
    for study in studies:
        usable = [
            trial
            for trial in all_trials(study)
            if has_result(trial)
            if all(excess <= 0 for excess in read_constraints(trial).values())
        ]
        if usable:
            best = usable[int(np.argmax(sign_of(study) * np.array([t.values[0] for t in usable])))]
            starts.append((study.study_name, dict(best.params)))
        else:
            _warn(study.study_name, "has no complete and feasible trial")
    return tuple(starts)


def _warn(name: str, fault: str) -> None:
    logger.warning(printable(f"The earlier study {name!r} {fault}, so it gives no start."))


def names_in(trials: Sequence[FrozenTrial], declared: Distributions) -> set[str] | None:
    """The names of today's parameters, or None while they are not known."""
    if not declared and all(trial.state != TrialState.COMPLETE for trial in trials):
        return None
    return {*declared, *(name for trial in trials for name in trial.params)}


def warn_of_strangers(starts: Sequence[Start], names: Collection[str]) -> None:
    """Name each study that has none of these parameters."""
    for study, params in starts:
        if params.keys().isdisjoint(names):
            _warn(study, "shares no parameter with this one")


def adapted(value: Any, distribution: BaseDistribution) -> list[Any]:
    """The value, or the allowed number nearest to it, in a list that is empty if there is none."""
    parameter = parameter_of(distribution)
    if isinstance(parameter, Interval):
        if not is_number(value):
            return []
        value = min(max(value, parameter.low), parameter.high)
        if parameter.distribution.step is None or distribution.single():
            return [parameter.inside(float(value))]
    elif parameter.numeric and is_number(value):
        return [min(parameter.choices, key=lambda choice: abs(choice - value))]
    columns = parameter.encode([value])[0]
    return [] if np.isnan(columns).any() else [parameter.decode(columns)]


def in_space(start: Params, declared: Distributions) -> Params:
    """A start's values or, in a space that lists its configurations, the nearest of those."""
    if not isinstance(declared, ListedSpace):
        return start
    shared = (name for name in declared if name in start)
    params = {n: value for n in shared for value in adapted(start[n], declared[n])}
    gaps = np.nansum(np.square(declared.domain.points - declared.encode([params])), axis=1)
    return dict(declared.configurations[int(gaps.argmin())]) if params else start


def _text(params: Params) -> str:
    return json.dumps(params, default=repr)


def start_of(trial: FrozenTrial, settings: Sequence[Params]) -> Params | None:
    """The one of these settings that the trial has claimed."""
    claimed = _text(read_proposal(trial))
    return next((params for params in settings if _text(params) == claimed), None)


def claim(study: Study, trial: FrozenTrial, settings: Sequence[Params]) -> None:
    """Give a new trial the first of these settings that no other has had."""

    def is_taken(params: Params) -> bool:
        others = (other for other in all_trials(study) if other.number != trial.number)
        return any(start_of(other, [params]) or _has_run(other, params) for other in others)

    for params in settings:
        if not is_taken(params):
            write_proposal(study, trial, params, {})
            # Of two workers that claim a start at once, at least one sees the other here.
            if not is_taken(params):
                return
            write_proposal(study, trial, {}, {})


def _has_run(trial: FrozenTrial, params: Params) -> bool:
    """Whether a finished trial had just the values that this setting would be adapted to."""
    return bool(trial.params and trial.state.is_finished()) and all(
        name in params and adapted(params[name], trial.distributions[name]) == [value]
        for name, value in trial.params.items()
    )

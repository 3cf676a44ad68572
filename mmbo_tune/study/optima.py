"""The list of a study's local optima."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.errors import InputError, check_number
from mmbo_tune.search.domain import Continuous, Unordered
from mmbo_tune.search.modeller import Modeller
from mmbo_tune.search.peaks import find_peaks
from mmbo_tune.search.peaks.ranges import Ranges
from mmbo_tune.search.surrogate import Surrogate
from mmbo_tune.study.branches import branches_of
from mmbo_tune.study.history import History, history_of, sign_of
from mmbo_tune.study.parameter import Choice
from mmbo_tune.study.space import Space
from mmbo_tune.study.stored import Settings, all_trials, read_settings

#: By default, hills other than the best are listed from this probability on.
LIKELY = 0.5
# A continuous parameter this close to a bound, as a share of its range, is at the bound.
AT_BOUND = 0.002


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """A trial that marks a local optimum.

    Attributes:
        trial: The trial, which really ran.
        params: Its parameters.
        value: Its value.
        probability: That it marks a local optimum, distinct from every better one.
        predicted_value: Its value with the noise removed.
        on_boundary: The names of its parameters that are at a bound.
        ranges: How far each parameter can move, alone, at little loss: the lowest and highest
            value, or for unordered categories all that will do.
    """

    trial: FrozenTrial
    params: dict[str, Any]
    value: float
    probability: float
    predicted_value: float
    on_boundary: tuple[str, ...]
    ranges: dict[str, tuple[Any, ...]]

    def __repr__(self) -> str:
        shown = ", ".join(f"{k}={v!r}" for k, v in vars(self).items() if k != "trial")
        return f"Optimum(trial={self.trial.number}, {shown})"


@dataclass(frozen=True)
class Analysis:
    """One branch's model and optima. ``model`` is None if there is nothing to vary."""

    history: History
    sign: float
    model: Surrogate | None
    optima: list[Optimum]
    #: The optima before the unlikely were left out.
    candidates: list[Optimum]


def find_optima(
    study: Study, *, threshold: float | None = None, min_probability: float | None = None
) -> list[Optimum]:
    """The distinct local optima among a study's trials, best first. Nothing is evaluated.

    With noise, their order and the trial that stands for each follow ``predicted_value``.

    Args:
        study: Any single-objective study, whichever sampler ran it.
        threshold: Leave out optima worse than this. By default it is the one that the study was
            run with; without one, optima must stand clear of the objective's typical value.
        min_probability: Leave out trials that are less likely than this to mark an optimum.
            By default the best hill is always listed, and the others from 0.5.
    """
    return best_first(analyse_study(study, threshold, min_probability))


def best_first(analyses: list[Analysis]) -> list[Optimum]:
    """The optima of all branches in one list."""
    optima = [optimum for analysis in analyses for optimum in analysis.optima]
    return sorted(optima, key=lambda o: (-analyses[0].sign * o.predicted_value, o.trial.number))


def analyse_study(
    study: Study,
    threshold: float | None,
    min_probability: float | None,
    *,
    noisy: bool = False,
    limits: Sequence[Callable[[FrozenTrial], float]] = (),
) -> list[Analysis]:
    """An analysis of each branch that has a result. ``limits`` are further constraints."""
    if not isinstance(study, Study):
        raise InputError(f"study must be an Optuna study, not {type(study).__name__}.")
    check_options(threshold, min_probability)
    sign, settings = sign_of(study), read_settings(study)
    settings = replace(
        settings,
        threshold=settings.threshold if threshold is None else threshold,
        deterministic=settings.deterministic and not noisy,
    )
    trials = [trial for trial in all_trials(study) if trial.state != TrialState.WAITING]
    spaces = [Space(b.distributions, settings.unordered) for b in branches_of(trials, widest=True)]
    histories = [history_of(trials, space, sign, limits=limits) for space in spaces]
    histories = [h for h in histories if h.evidence.eligible.any()] or histories[:1]
    histories = histories or [history_of(trials, Space({}), sign)]
    analyses = [analyse(history, sign, settings, min_probability) for history in histories]
    analyses.sort(key=lambda a: -sign * a.optima[0].predicted_value if a.optima else np.inf)
    least = LIKELY if min_probability is None else min_probability
    return analyses[:1] + [
        replace(a, optima=[o for o in a.optima if o.probability >= least]) for a in analyses[1:]
    ]


def check_options(threshold: float | None, min_probability: float | None) -> None:
    """Refuse bad options by name."""
    if threshold is not None:
        check_number("threshold", threshold)
    if min_probability is not None:
        check_number("min_probability", min_probability, least=0, most=1)


def analyse(
    history: History, sign: float, settings: Settings, min_probability: float | None
) -> Analysis:
    """Model one history, and list its optima."""
    threshold = None if settings.threshold is None else sign * settings.threshold
    model, candidates = None, []
    if history.evidence.eligible.any() and history.space.parameters:
        with one_blas_thread():
            modeller = Modeller(exact=settings.deterministic, thorough=True)
            model = modeller(history.space.domain, history.evidence, threshold)
            candidates = _modelled_optima(history, sign, model)
    if history.evidence.eligible.any() and not candidates:
        candidates = _best_trial(history, sign, threshold)
    candidates.sort(key=lambda o: (-sign * o.predicted_value, o.trial.number))
    least = LIKELY if min_probability is None else min_probability
    always = candidates[: min_probability is None]
    optima = always + [o for o in candidates[len(always) :] if o.probability >= least]
    return Analysis(history, sign, model, optima, candidates)


def _modelled_optima(history: History, sign: float, model: Surrogate) -> list[Optimum]:
    peaks, space = find_peaks(model), history.space
    if not len(peaks.rows):
        return []
    trials = [history.trials[row] for row in peaks.rows]
    points, values = history.evidence.points[peaks.rows], history.evidence.values[peaks.rows]
    as_seen = model.exact | (peaks.heights == model.scale.to_model(values))
    predicted = np.where(as_seen, values, model.scale.to_objective(peaks.heights))
    ranges = _ranges(space, model, points, trials)
    return [
        Optimum(
            trial=_copy_of(trial),
            params=dict(trial.params),
            value=sign * float(values[i]),
            probability=float(peaks.probabilities[i]),
            predicted_value=sign * float(predicted[i]),
            on_boundary=_on_boundary(space, points[i]),
            ranges=ranges[i],
        )
        for i, trial in enumerate(trials)
    ]


def _copy_of(trial: FrozenTrial) -> FrozenTrial:
    """A copy that the user may change. Distributions can be huge, and are shared."""
    return copy.deepcopy(trial, {id(d): d for d in trial.distributions.values()})


def _best_trial(history: History, sign: float, threshold: float | None) -> list[Optimum]:
    """The answer where no model gives one: nothing varies, or only a fluke meets the threshold."""
    values = np.where(history.evidence.eligible, history.evidence.values, np.nan)
    trial, value = history.trials[int(np.nanargmax(values))], float(np.nanmax(values))
    optimum = Optimum(
        trial=_copy_of(trial),
        params=dict(trial.params),
        value=sign * value,
        probability=0.0 if history.space.parameters else 1.0,
        predicted_value=sign * float(np.nanmean(values)),
        on_boundary=(),
        ranges={name: (v, v) for name, v in trial.params.items()},
    )
    return [optimum] if threshold is None or value >= threshold else []


def _on_boundary(space: Space, point: Array) -> tuple[str, ...]:
    return tuple(
        name
        for (name, p), part in zip(space.parameters.items(), space.domain.slices, strict=True)
        if p.ordered
        and abs(point[part.start] - 0.5)
        >= 0.5 - (AT_BOUND if isinstance(p.axis, Continuous) else 1e-9)
    )


def _ranges(
    space: Space, model: Surrogate, points: Array, trials: list[FrozenTrial]
) -> list[dict[str, tuple[Any, ...]]]:
    ranges = Ranges(model, points)
    result: list[dict[str, tuple[Any, ...]]] = [
        {k: (v, v) for k, v in t.params.items()} for t in trials
    ]
    for index, (name, parameter) in enumerate(space.parameters.items()):
        if isinstance(parameter, Choice) and isinstance(parameter.axis, Unordered):
            for own, good in zip(result, ranges.categories(index), strict=True):
                own[name] = tuple(compress(parameter.choices, good))
            continue
        for own, ends in zip(result, ranges.interval(index), strict=True):
            low, high = parameter.decode(ends[:1]), parameter.decode(ends[1:])
            if parameter.numeric:
                own[name] = (min(low, own[name][0]), max(high, own[name][0]))
            else:
                own[name] = (low, high) if parameter.ordered or ends[0] != ends[1] else (low,)
    return result

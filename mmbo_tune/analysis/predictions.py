"""Estimates of settings that need not have run: predictions, and what each change is worth."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.comparisons import gain_of
from mmbo_tune.analysis.rows import Alternative, Change, Estimate, estimates_of
from mmbo_tune.analysis.shortlist import SAME_COST
from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.errors import InputError, logger
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.history import FARTHEST, encode_trials
from mmbo_tune.history.sources import Source
from mmbo_tune.model.posterior import Posterior, summary
from mmbo_tune.space.changes import changed, put_back, switched_on
from mmbo_tune.space.parameter import described, holds, parameter_of
from mmbo_tune.space.space import Params, Space
from mmbo_tune.text.labels import label_for, labels_for
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import listing, printable


def prediction(
    analysis: Analysis, choice: Alternative | None, params: Mapping[str, Any]
) -> Estimate:
    """The true mean of the choice's setting with these values in place of its own."""
    if not isinstance(params, Mapping):
        raise InputError(f"params must be a dictionary of values by name, not {params!r}.")
    if choice is None:
        raise InputError("Nothing can be predicted: no feasible trial has completed.")
    space, posterior = analysis.history.space, analysis.posterior
    asked = space.distributions | {
        name: own for name, own in choice.trial.distributions.items() if name in space.relative
    }
    params = _labelled(analysis.history.source, params)
    for name, value in params.items():
        if name not in asked:
            raise InputError(f"There is no parameter {name!r}. Parameters: {listing(asked)}.")
        if not holds(asked[name], value):
            allowed = hidden(name, described(asked[name]))
            raise InputError(
                printable(f"{name}={value!r} is outside the space, which has {allowed}.")
            )
    if posterior is None or {**choice.params, **params} == choice.params:
        return Estimate(choice.predicted_value, choice.interval)
    point = _point_of(space, posterior, choice, params)
    with one_blas_thread():
        if posterior.mode.feasibility.is_ruled_out(point[None])[0]:
            logger.warning(
                "A trial with this setting is likely to fail, or to break a constraint or a limit. "
                "The prediction is for a run that gives a result."
            )
        if (row := analysis.history.observations.result_at(point)) is not None:
            figures = estimates_of(analysis.history, posterior, np.array([row]))
            value, low, high = figures[0, 1:].tolist()
        else:
            value, low, high = summary(analysis.sign * posterior.draws_at(point[None]))[0].tolist()
    return Estimate(value, (low, high))


def _labelled(source: Source, params: Mapping[str, Any]) -> Params:
    """The setting as the trials hold it, if they have labels for the user's objects."""
    labelled = dict(params)
    for name, value in params.items() if source.objects else ():
        known = {
            trial.params.get(name): source.objects[trial.number][name]
            for trial in source.trials
            if name in source.objects.get(trial.number, ())
        }
        labelled[name] = [*labels_for(value, known), label_for(value)][0]
        # A search's constants are in each of its settings, and a table has no parameter for them.
        if source.table and name in source.table.constants and labels_for(value, known):
            del labelled[name]
    return labelled


def _point_of(
    space: Space, posterior: Posterior, choice: Alternative, params: Mapping[str, Any]
) -> Array:
    """The point of the setting. Bounds that follow other parameters are the choice's."""
    domain, given = posterior.mode.domain.since_last_edit(), space.encode([dict(params)])[0]
    for name in params.keys() & space.relative & choice.params.keys():
        own = choice.trial.distributions[name]
        given[space.columns[name]] = 0 if own.single() else parameter_of(own).encode([params[name]])
    wanted = np.where(np.isnan(given), encode_trials(space, [choice.trial])[0], given)
    wanted = np.where(np.isnan(wanted), switched_on(domain), wanted)
    point = domain.ruled(wanted)
    active = {name for name, part in space.columns.items() if domain.active(point)[part.start]}
    for name, part in space.columns.items():
        if (np.abs(wanted[part] - 0.5) > 0.5 + FARTHEST).any() and name in active:
            fault = "the choice's value lies far outside its range, so give another"
        elif name in params and name in active and (point[part] != wanted[part]).any():
            fault = "that value is outside the range that it has in this setting"
        # A whole setting may hold values that the objective never asks for, as defaults often do.
        elif name in params and name not in active and not active <= params.keys():
            fault = "the objective does not ask for it in this setting"
        else:
            continue
        raise InputError(f"Nothing can be predicted for {name!r}: {fault}.")
    return point


@dataclass(frozen=True)
class Finding:
    """A ``change``, and what it does beside its worth.

    It ``brings`` the parameters that it switches on, and ``saves`` some costs. It is ``needed`` if
    a trial without it is likely to fail, or to break a constraint or a limit.
    """

    change: Change
    brings: list[str]
    saves: list[Cost]
    needed: bool


def changes_of(analysis: Analysis, choice: Alternative | None) -> list[Finding]:
    """The changes of the choice, the largest worth first. None unless the baseline has a result."""
    posterior, base, space = analysis.posterior, analysis.baseline, analysis.history.space
    if not (posterior and base and choice) or choice.params == base.params:
        return []
    model, domain, names = posterior.mode, posterior.mode.domain, list(space.parameters)
    point = model.observations.points[analysis.rows_of([choice])[0]]
    own, defaults = changed(domain, point), base.params
    # A position stands for other values within other bounds, so here the values decide.
    for name in space.relative:
        shared = name in defaults and name in choice.params
        own[names.index(name)] = shared and defaults[name] != choice.params[name]
    findings = []
    for mask in np.diag(own)[own]:
        name, without = names[mask.argmax()], put_back(domain, point, mask)
        with one_blas_thread():
            if own.sum() == 1 and choice.params.keys() == defaults.keys():
                worth = gain_of(analysis, choice.trial.number, base.trial.number)
            else:
                worth = _worth(analysis, posterior, choice, point, without)
        gone = domain.active(point) & ~domain.active(without)
        brought = [other for other, part in space.columns.items() if gone[part.start]]
        findings.append(
            Finding(
                Change(name, defaults[name], choice.params[name], worth),
                [other for other in brought if other in choice.params],
                _saved(analysis, posterior, point, without) if _is_near(without) else [],
                bool(_is_near(without) and model.feasibility.is_ruled_out(without[None])[0]),
            )
        )
    return sorted(findings, key=lambda f: np.nan_to_num(-f.change.worth.value, nan=np.inf))


def _is_near(point: Array) -> bool:
    """Whether the model reaches a point, which may have a default from outside its range."""
    return bool((np.abs(point - 0.5) <= 0.5 + FARTHEST).all())


def _worth(
    analysis: Analysis, posterior: Posterior, choice: Alternative, point: Array, without: Array
) -> Estimate:
    """The true mean at the choice's ``point``, less that ``without`` one change."""
    if not _is_near(without):
        return Estimate(nan, (nan, nan))
    if (row := analysis.history.observations.result_at(without)) is not None:
        return gain_of(analysis, choice.trial.number, analysis.history.numbers[row])
    # The choice's own detail would be credited to each of its changes, and even to an idle one.
    draws = posterior.draws(np.array([point, without]), detailed=np.array([False, True]))
    draws = posterior.without_luck(draws)
    value, low, high = summary(draws[:, 0] - draws[:, 1]).tolist()
    return Estimate(value, (low, high))


def _saved(analysis: Analysis, posterior: Posterior, point: Array, without: Array) -> list[Cost]:
    """The costs that would clearly be higher ``without`` a change."""
    saved = []
    for cost, model in zip(analysis.history.costs, posterior.mode.costs.models, strict=True):
        if model is not None:
            means, sds = model.predict(np.array([point, without]))
            least = max(2 * np.hypot(*sds), np.log(SAME_COST) / model.scale.deviation)
            if means[1] - means[0] > least:
                saved.append(cost)
    return saved

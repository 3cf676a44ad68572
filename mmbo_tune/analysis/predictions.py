"""The estimate of a setting that need not have run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.estimates import estimates_of
from mmbo_tune.analysis.rows import Alternative, Estimate
from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.errors import InputError, logger
from mmbo_tune.history.history import FARTHEST, encode_trials
from mmbo_tune.model.posterior import Posterior, summary
from mmbo_tune.space.changes import switched_on
from mmbo_tune.space.parameter import Choice, is_number, parameter_of
from mmbo_tune.space.space import Space
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import brief, listing, printable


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
    for name, value in params.items():
        if name not in asked:
            raise InputError(f"There is no parameter {name!r}. Parameters: {listing(asked)}.")
        _check_value(name, value, asked[name])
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


def _check_value(name: str, value: Any, distribution: BaseDistribution) -> None:
    """Refuse a value that the objective could not have been given."""
    parameter = parameter_of(distribution)
    if isinstance(parameter, Choice):
        allowed = not np.isnan(parameter.levels([value])[0])
        which = f"one of {listing(map(repr, hidden(name, parameter.choices)))}"
    else:
        step = parameter.distribution.step
        allowed = is_number(value) and parameter.low <= value <= parameter.high
        if allowed and step is not None:
            steps = (value - parameter.low) / step
            allowed = abs(steps - round(steps)) < 1e-8
        which = f"from {brief(parameter.low)} to {brief(parameter.high)}"
        if step is not None:
            which += f" in steps of {brief(step)}"
    if not allowed:
        raise InputError(printable(f"{name}={value!r} is outside the space: it must be {which}."))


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

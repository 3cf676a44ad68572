"""What is known of a setting's true value: its runs, their mean, and an interval."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import ASSUMED_NOISE, LEVEL, SURE
from mmbo_tune.results.rows import Alternative
from mmbo_tune.trials.history import History


def estimated_heights(model: Surrogate, rows: Array) -> Array:
    """The height of each row's true mean. The rows must have values, but need not be modelled.

    It is the posterior mean plus the ``detail`` in the residual, or the measured height if the two
    are level.
    """
    warping = model.warping
    measured = warping.to_model(model.observations.repeats.means[rows])
    if model.exact:
        return measured
    measured = np.minimum(measured, warping.best_height)
    median = model.objective.mean(model.observations.points[rows])
    mean = _unwarped_mean(model, rows, median)
    level = np.abs(median - measured) < LEVEL * warping.span_at(median)
    return np.where(level, measured, mean + model.detail * (measured - mean))


def _unwarped_mean(model: Surrogate, rows: Array, median: Array) -> Array:
    """The height of a setting's mean over runs, which the warping moves from its median."""
    noises = np.full(len(model.observations.values), model.objective.noise)
    noises[model.rows] = model.objective.noises
    # The Gauss–Hermite rule of three points.
    runs = median[:, None] + np.sqrt(3 * noises[rows, None]) * np.array([-1, 0, 1])
    values = model.warping.to_objective(np.minimum(runs, model.warping.best_height))
    return model.warping.to_model(values @ np.array([1, 4, 1]) / 6)


def predicted_values(model: Surrogate, rows: Array, heights: Array) -> Array:
    """Estimated heights as values. Where no noise was removed, they are the rows' own."""
    values, warping = model.observations.repeats.means[rows], model.warping
    as_seen = model.exact | np.isclose(heights, warping.to_model(values), 0, 1e-12)
    return np.where(as_seen, values, warping.to_objective(heights))


def _intervals(model: Surrogate, rows: Array, heights: Array) -> Array:
    """A 90% interval for the true mean of each row, in the objective's units: shape (m, 2).

    A residual may be noise or a fine detail of the objective, so half of it is in doubt too, and
    the interval always holds the measured value. It is no narrower than the spread between repeats
    allows, with the model's prediction counted as one run.
    """
    observations, warping = model.observations, model.warping
    mean, sd = model.doubt.predict(observations.points[rows])
    repeats, predicted = observations.repeats, predicted_values(model, rows, heights)
    values, runs = repeats.means[rows], repeats.runs[rows]
    residual = (warping.to_model(values) - mean) / runs
    between = replace(observations, values=warping.to_model(observations.values)).repeats.variance
    variance = np.maximum(sd**2 + residual**2 / 2, between / (runs + 1))
    half = ndtri((1 + SURE) / 2) * np.sqrt(variance)
    low, high = warping.to_objective(np.stack([heights - half, heights + half]))
    if np.nanmax(observations.values) < 0:
        # A loss that has always been positive is taken to stay so.
        loss = predicted < 0
        high[loss] = predicted[loss] * np.exp((high[loss] - predicted[loss]) / predicted[loss])
    high = np.minimum(high, np.maximum(observations.ceiling, predicted))
    # An objective that the model fits all but exactly is taken to be exact.
    known = half <= LEVEL * np.minimum(warping.span_at(heights), 1.0)
    known &= (predicted == values) & (not repeats.variance)
    ends = np.c_[np.minimum(low, values), np.maximum(high, values)]
    return np.where(known[:, None], predicted[:, None], ends)


def ranking(history: History, model: Surrogate) -> tuple[Array, Array]:
    """The first run of each eligible setting and its estimated height, best first."""
    observations = model.observations
    if not observations.eligible.any():  # only diverged trials are allowed
        rows = np.flatnonzero(history.observations.eligible)
        heights = model.warping.to_model(history.observations.values[rows])
    else:
        rows = np.unique(observations.repeats.first[observations.eligible])
        heights = estimated_heights(model, rows)
    return rows[order := top(heights, len(rows))], heights[order]


def estimates_of(history: History, sign: float, model: Surrogate | None, rows: Array) -> Array:
    """Each row's mean, estimate, and interval's ends, in the user's direction: shape (m, 4).

    They come from the model or, where that has nothing to add, from the row's runs.
    """
    repeats, quantile = history.observations.repeats, (1 + SURE) / 2
    means, runs = repeats.means[rows], repeats.runs[rows]
    variance, freedom = repeats.variance, repeats.freedom
    if history.runs is not None:
        runs, variance, freedom = history.runs[rows], history.variance, (history.runs - 1).sum()
    half = stdtrit(max(freedom, 1), quantile) * np.sqrt(variance / runs)
    result = np.c_[means, means, means - half, means + half]
    if model is not None and not model.exact:
        # The noise of a lone result, or of one that was left out as extreme, can only be guessed.
        alone = len(model.doubt.rows) < 2
        sizes = (np.abs(means) + (means == 0)) if alone else np.abs(model.warping.best - means)
        half = np.maximum(half, ndtri(quantile) * ASSUMED_NOISE * sizes)
        result[:, 2:] = np.c_[means - half, np.minimum(means + half, history.observations.ceiling)]
        if (known := model.observations.status[rows] == Status.COMPLETE).any() and not alone:
            heights = estimated_heights(model, rows[known])
            result[known, 1] = predicted_values(model, rows[known], heights)
            result[known, 2:] = _intervals(model, rows[known], heights)
    return np.c_[sign * result[:, :2], np.sort(sign * result[:, 2:])]


def estimate(history: History, sign: float, model: Surrogate | None, row: int) -> dict[str, Any]:
    """The fields that both lists share."""
    value, predicted, low, high = estimates_of(history, sign, model, np.array([row]))[0].tolist()
    trial = history.trials[row]
    runs = (history.observations.repeats.runs if history.runs is None else history.runs)[row]
    return {
        # Distributions can be huge, so the user's copy of the trial shares them.
        "trial": copy.deepcopy(trial, {id(d): d for d in trial.distributions.values()}),
        "params": dict(trial.params),
        "runs": int(runs),
        "interval": (low, high),
        "value": value,
        "predicted_value": predicted,
    }


def alternative_at(
    history: History, sign: float, model: Surrogate | None, row: int, reason: str
) -> Alternative:
    """A row of the history, with its estimate and its costs."""
    paid = zip(history.costs, history.observations.costs[row].tolist(), strict=True)
    costs = {cost.name: cost.sign * amount for cost, amount in paid}
    return Alternative(costs=costs, reason=reason, **estimate(history, sign, model, row))


def averaged(observations: Observations) -> Observations:
    """The observations in which each setting has its mean costs and its mean excess over limits.

    So a setting keeps a limit, or breaks it, with all of its runs.
    """
    costs, limits = observations.costs.copy(), observations.limits.copy()
    for column in (*costs.T, *limits.T):
        column[:] = observations.mean_over_repeats(column, observations.status == Status.COMPLETE)
    return replace(observations, costs=costs, limits=limits)

"""What is known of a setting's true value: its runs, their mean, and an interval."""

from dataclasses import replace
from typing import TypedDict

import numpy as np
from scipy.special import ndtri, stdtrit

from mmbo_tune.arrays import Array, top
from mmbo_tune.domain.domain import keys_of
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import LEVEL
from mmbo_tune.trials.history import History


class Estimate(TypedDict):
    """The fields that the rows of both lists share."""

    value: float
    predicted_value: float
    runs: int
    interval: tuple[float, float]


def modelled_heights(model: Surrogate) -> Array:
    """The estimated height of each row that the model holds; −∞ if it is infeasible."""
    heights = _denoised(model, model.rows, model.objective.smoothed(), model.measured)
    return np.where(model.observations.infeasible[model.rows], -np.inf, heights)


def estimated_heights(model: Surrogate, rows: Array) -> Array:
    """The height of each complete row's true mean. The model need not hold these rows."""
    heights = model.warping.to_model(model.observations.repeats.means[rows])
    if model.exact:
        return heights
    mean = model.objective.mean(model.observations.points[rows])
    return _denoised(model, rows, mean, np.minimum(heights, model.warping.best_height))


def _denoised(model: Surrogate, rows: Array, mean: Array, heights: Array) -> Array:
    as_seen = model.exact | (np.abs(mean - heights) < LEVEL * model.warping.span_at(mean))
    if model.detail:
        mean = _unwarped_mean(model, rows, mean)
    return np.where(as_seen, heights, mean + model.detail * (heights - mean))


def _unwarped_mean(model: Surrogate, rows: Array, mean: Array) -> Array:
    """The height of a setting's mean over runs, which the warping moves from its median."""
    noises = np.full(len(model.observations.values), model.objective.noise)
    noises[model.rows] = model.objective.noises
    # The Gauss–Hermite rule of three points.
    runs = mean[:, None] + np.sqrt(3 * noises[rows, None]) * np.array([-1, 0, 1])
    values = model.warping.to_objective(np.minimum(runs, model.warping.best_height))
    return model.warping.to_model(values @ np.array([1, 4, 1]) / 6)


def predicted_values(model: Surrogate, rows: Array, heights: Array) -> Array:
    """Estimated heights as values. Where no noise was removed, they are the rows' own."""
    values, warping = model.observations.repeats.means[rows], model.warping
    as_seen = model.exact | np.isclose(heights, warping.to_model(values), 0, 1e-6 * warping.span)
    return np.where(as_seen, values, warping.to_objective(heights))


def _intervals(model: Surrogate, rows: Array, heights: Array) -> Array:
    """A 90% interval for the true mean of each row, in the objective's units: shape (m, 2).

    A residual may be noise or a fine detail of the objective, so half of it is in doubt too, and
    the interval always holds the measured value. It is no narrower than the spread between repeats
    allows, with the model's prediction counted as one run.
    """
    observations, warping = model.observations, model.warping
    mean, sd = model.objective.predict(observations.points[rows])
    repeats, predicted = observations.repeats, predicted_values(model, rows, heights)
    values, runs = repeats.means[rows], repeats.runs[rows]
    residual = (warping.to_model(values) - mean) / runs
    between = replace(observations, values=warping.to_model(observations.values)).repeats.variance
    half = ndtri(0.95) * np.sqrt(np.maximum(sd**2 + residual**2 / 2, between / (runs + 1)))
    low, high = warping.to_objective(np.stack([heights - half, heights + half]))
    if np.nanmax(observations.values) < 0 and (predicted < 0).all():
        # A loss that has always been positive is taken to stay so.
        high = predicted * np.exp((high - predicted) / predicted)
    # An objective that the model fits all but exactly is taken to be exact.
    known = half <= LEVEL * np.minimum(warping.span_at(heights), warping.whole_span)
    known &= (predicted == values) & (not repeats.variance)
    ends = np.c_[np.minimum(low, values), np.maximum(high, values)]
    return np.where(known[:, None], predicted[:, None], ends)


def ranking(history: History, model: Surrogate) -> tuple[Array, Array]:
    """The first run of each eligible setting, and its fitted value; best first."""
    observations = model.observations
    if not observations.eligible.any():  # only diverged trials are allowed
        rows = np.flatnonzero(history.observations.eligible)
        heights = model.warping.to_model(history.observations.values[rows])
    else:
        rows = np.unique(observations.repeats.first[observations.eligible])
        heights = estimated_heights(model, rows)
    return rows[order := top(heights, len(rows))], heights[order]


def estimate(history: History, sign: float, model: Surrogate | None, row: int) -> Estimate:
    """From the model; or, where values count at face value, from the spread between runs."""
    repeats, rows = history.observations.repeats, np.array([row])
    mean, runs = float(repeats.means[row]), int(repeats.runs[row])
    variance, freedom = repeats.variance, repeats.freedom
    if history.runs is not None:
        runs, variance, freedom = int(history.runs[row]), history.variance, (history.runs - 1).sum()
    half = float(stdtrit(max(freedom, 1), 0.95) * np.sqrt(variance / runs))
    predicted, ends = mean, [mean - half, mean + half]
    if model is not None and not model.exact and model.observations.eligible[row]:
        heights = estimated_heights(model, rows)
        predicted, ends = (
            predicted_values(model, rows, heights).item(),
            _intervals(model, rows, heights)[0].tolist(),
        )
    low, high = sorted(sign * end for end in ends)
    return {
        "value": sign * mean,
        "predicted_value": sign * predicted,
        "runs": runs,
        "interval": (low, high),
    }


def averaged(observations: Observations) -> Observations:
    """Each setting's costs, and its excess over each of the user's limits, as means over its runs.

    So a setting keeps a limit, or breaks it, with all of its runs.
    """
    rows = np.flatnonzero(observations.status == Status.COMPLETE)
    _, starts, group = np.unique(keys_of(observations.points[rows]), True, True)
    if len(starts) == len(rows):
        return observations
    costs, limits = observations.costs.copy(), observations.limits.copy()
    for column in (*costs.T, *limits.T):
        column[rows] = _means(column[rows], group)
    return replace(observations, costs=costs, limits=limits)


def _means(values: Array, group: Array) -> Array:
    """The mean of the finite values in each one's group. Equal values keep their last digit."""
    known, lowest = np.isfinite(values), np.full(group.max() + 1, np.inf)
    np.minimum.at(lowest, group[known], values[known])
    counts = np.bincount(group, known)
    offsets = np.bincount(group[known], values[known] - lowest[group[known]], len(counts))
    means = lowest + offsets / np.maximum(counts, 1)
    means[np.abs(means) < 1e-9 * offsets] = 0.0  # a mean that is on a limit keeps it
    return np.where(counts[group] > 0, means[group], values)

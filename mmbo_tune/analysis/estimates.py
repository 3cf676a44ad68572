"""What is known of a setting's true value: its runs, their mean, and an interval."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial
from scipy.special import ndtri

from mmbo_tune.analysis.rows import Alternative
from mmbo_tune.arrays import Array, top
from mmbo_tune.history.history import History
from mmbo_tune.model.observations import LARGEST, Observations, Status, half_width
from mmbo_tune.model.posterior import Posterior
from mmbo_tune.model.tolerances import SURE


def ranking(history: History, posterior: Posterior) -> Array:
    """The first run of each eligible setting, best first."""
    observations = history.observations
    rows = np.unique(observations.repeats.first[observations.eligible])
    return rows[top(estimates_of(history, 1.0, posterior, rows)[:, 1], len(rows))]


def estimates_of(history: History, sign: float, posterior: Posterior | None, rows: Array) -> Array:
    """Each row's mean, estimate, and interval's ends, in the user's direction: shape (m, 4).

    Without a posterior, or for a value too large for one, they come from its runs.
    """
    repeats = history.observations.repeats
    means, margins = repeats.means[rows], history.observations.margins[rows]
    half = half_width(repeats.variance, repeats.runs[rows], repeats.freedom)
    half = np.maximum(half, ndtri((1 + SURE) / 2) * margins)
    result = np.c_[means, means, means - half, means + half]
    if posterior is not None:
        known = np.abs(means) < LARGEST
        result[known, 1:] = posterior.estimates[rows[known]]
    return np.c_[sign * result[:, :2], np.sort(sign * result[:, 2:])] + 0.0


def shared_copy(trial: FrozenTrial) -> FrozenTrial:
    """A copy for the user. Distributions can be huge, so it shares those."""
    shared = copy.copy(trial)
    shared.params, shared.distributions = dict(trial.params), dict(trial.distributions)
    shared.intermediate_values = dict(trial.intermediate_values)
    shared.values = trial.values and list(trial.values)
    for name in "user_attrs", "system_attrs":
        setattr(shared, name, copy.deepcopy(own) if (own := getattr(trial, name)) else {})
    return shared


def estimates(
    history: History, sign: float, posterior: Posterior | None, rows: Sequence[int]
) -> Iterator[dict[str, Any]]:
    """For each row, the fields that both lists share."""
    figures = estimates_of(history, sign, posterior, np.array(rows, dtype=int)).tolist()
    runs = history.observations.repeats.runs if history.runs is None else history.runs
    for row, (value, predicted, low, high) in zip(rows, figures, strict=True):
        trial = history.trials[row]
        yield {
            "trial": shared_copy(trial),
            "params": dict(trial.params),
            "runs": int(runs[row]),
            "interval": (low, high),
            "value": value,
            "predicted_value": predicted,
        }


def alternative_at(
    history: History, sign: float, posterior: Posterior | None, row: int, reason: str
) -> Alternative:
    """A row of the history, with its estimate and its costs."""
    paid = zip(history.costs, history.observations.costs[row].tolist(), strict=True)
    costs = {cost.name: cost.sign * amount for cost, amount in paid}
    return Alternative(
        costs=costs, reason=reason, **next(estimates(history, sign, posterior, [row]))
    )


def averaged(observations: Observations) -> Observations:
    """The observations in which each setting has its mean costs and its mean excesses.

    So a setting keeps a limit or a constraint, or breaks it, with all of its runs.
    """
    parts = {
        name: getattr(observations, name).copy() for name in ("costs", "limits", "constraints")
    }
    for column in (column for part in parts.values() for column in part.T):
        column[:] = observations.mean_over_repeats(column, observations.status == Status.COMPLETE)
    return replace(observations, **parts)

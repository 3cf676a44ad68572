"""What is known of a setting's true value: its runs, their mean, and an interval."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial
from scipy.special import stdtrit

from mmbo_tune.analysis.rows import Alternative
from mmbo_tune.arrays import Array
from mmbo_tune.history.history import History
from mmbo_tune.model.observations import LARGEST
from mmbo_tune.model.posterior import Posterior
from mmbo_tune.model.tolerances import SURE


def ranking(history: History, posterior: Posterior | None) -> Array:
    """The first run of each eligible setting, best first. Further objectives break its ties."""
    observations = history.observations
    rows = np.unique(observations.repeats.first[observations.eligible])
    further = observations.costs[rows, : history.further_objectives].T[::-1]
    return rows[
        np.lexsort([*further, -history.sign * estimates_of(history, posterior, rows)[:, 1]])
    ]


def estimates_of(history: History, posterior: Posterior | None, rows: Array) -> Array:
    """Each row's mean, estimate, and interval's ends, in the user's direction: shape (m, 4).

    Without a posterior, or for a value too large for one, they come from its runs.
    """
    repeats, sign = history.observations.repeats, history.sign
    means = repeats.means[rows]
    students_t = stdtrit(max(repeats.freedom, 1), (1 + SURE) / 2)
    half = students_t * np.sqrt(repeats.variance / repeats.runs[rows])
    result = np.c_[means, means, means - half, means + half]
    if posterior is not None:
        known = np.abs(means) < LARGEST
        result[known, 1:] = posterior.estimates[rows[known]]
    return np.c_[sign * result[:, :2], np.sort(sign * result[:, 2:])] + 0.0


def shared_copy(trial: FrozenTrial) -> FrozenTrial:
    """A copy for the user. Distributions can be huge, so it shares those."""
    shared = copy.copy(trial)
    shared.params, shared.distributions = (
        dict(trial.params),
        {n: trial.distributions[n] for n in trial.params},
    )
    shared.intermediate_values = dict(trial.intermediate_values)
    shared.values = trial.values and list(trial.values)
    for name in "user_attrs", "system_attrs":
        setattr(shared, name, copy.deepcopy(own) if (own := getattr(trial, name)) else {})
    return shared


def fields_of(
    history: History, posterior: Posterior | None, rows: Sequence[int]
) -> Iterator[dict[str, Any]]:
    """For each row, the fields that both lists share."""
    figures = estimates_of(history, posterior, np.array(rows, dtype=int)).tolist()
    runs = history.observations.repeats.runs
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
    history: History, posterior: Posterior | None, row: int, reason: str
) -> Alternative:
    """A row of the history, with its estimate and its costs."""
    paid = zip(history.costs, history.observations.costs[row].tolist(), strict=True)
    costs = {cost.name: cost.sign * amount for cost, amount in paid}
    return Alternative(costs=costs, reason=reason, **next(fields_of(history, posterior, [row])))

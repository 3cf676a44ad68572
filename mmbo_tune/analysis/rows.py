"""The rows of the two lists: a setting's runs, their mean, and an estimate of its true value."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial
from scipy.special import stdtrit

from mmbo_tune.arrays import Array
from mmbo_tune.history.history import History
from mmbo_tune.model.observations import LARGEST
from mmbo_tune.model.posterior import Posterior
from mmbo_tune.model.tolerances import SURE
from mmbo_tune.text.passwords import hidden


def described(entry: Any) -> str:
    """The ``repr`` of a list's entry, with its trial as a number."""
    shown = ", ".join(f"{k}={v!r}" for k, v in vars(entry).items() if k != "trial")
    return f"{type(entry).__name__}(trial={entry.trial.number}, {shown})"


@dataclass(frozen=True)
class Estimate:
    """What is believed of a quantity, such as a result in the objective's units.

    Attributes:
        value: The estimate.
        interval: A 90% interval for the quantity. If that is exact, both ends are the value.
    """

    value: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Change:
    """A parameter in which the choice differs from the baseline.

    Attributes:
        name: The parameter's name.
        old: The baseline's value.
        new: The choice's value.
        worth: What is lost if this one is put back, so it is positive for a useful change in either
            direction. It is NaN if the old value lies too far outside the range for the model.
    """

    name: str
    old: Any
    new: Any
    worth: Estimate


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """A trial that marks a local optimum.

    Attributes:
        trial: The trial, which really ran. Of several with these parameters, the first.
        params: Its parameters.
        value: The mean of its runs.
        probability: That it marks a local optimum, distinct from every better one.
        predicted_value: Its value with luck removed.
        on_boundary: The names of its parameters that are at a bound.
        ranges: How far each parameter can move, alone, at little loss: the lowest and highest
            value, or for unordered categories all that will do. Inactive parameters are absent.
            A periodic range that runs through the joined ends starts at the higher value.
        runs: How often this setting ran.
        interval: A 90% interval for its true mean or, if the folds' scores are known, for its
            score on new data. Otherwise, for an exact objective, both ends are the value.
    """

    trial: FrozenTrial
    params: dict[str, Any]
    value: float
    probability: float
    predicted_value: float
    on_boundary: tuple[str, ...]
    ranges: dict[str, tuple[Any, ...]]
    runs: int = 1
    interval: tuple[float, float] = (nan, nan)

    __repr__ = described


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """A trial to take when the better ones cannot be used.

    Attributes:
        trial: The trial, which really ran. Of several with these parameters, the first.
        params: Its parameters.
        value: The mean of its runs; in a study with several objectives, of the first.
        predicted_value: Its value with luck removed. "Best" in a reason means by this.
        costs: Its costs by name; NaN for one that it did not record.
        reason: Why it is listed: "best", "best with size ≤ 1.2e6", "best without
            activation=relu", "best with at most 2 changes", or "another hill". A report's baseline
            has "baseline".
        runs: How often this setting ran.
        interval: A 90% interval for its true mean or, if the folds' scores are known, for its
            score on new data. Otherwise, for an exact objective, both ends are the value.
    """

    trial: FrozenTrial
    params: dict[str, Any]
    value: float
    predicted_value: float
    costs: dict[str, float]
    reason: str
    runs: int = 1
    interval: tuple[float, float] = (nan, nan)

    __repr__ = described


def record(entry: Optimum | Alternative) -> dict[str, Any]:
    """An entry as plain data, with its trial's number and, as ``others``, its user attributes.

    Values that are named as secrets are masked.
    """
    fields = {name: value for name, value in vars(entry).items() if name != "trial"}
    named = {"params": hidden("", entry.params), "others": hidden("", entry.trial.user_attrs)}
    return {**fields, "trial": entry.trial.number, **named}


def ranking(history: History, posterior: Posterior | None) -> Array:
    """The first run of each eligible setting, best first. Further objectives break its ties."""
    observations = history.observations
    rows = np.unique(observations.repeats.first[observations.eligible])
    further = observations.costs[rows, : history.further_objectives].T[::-1]
    # Without the folds' luck the best estimates may be equal. They keep the order that they had.
    merits = history.sign * estimates_of(history, posterior, rows, on_new_data=False)[:, 1]
    return rows[np.lexsort([*further, -merits])]


def estimates_of(
    history: History, posterior: Posterior | None, rows: Array, *, on_new_data: bool = True
) -> Array:
    """Each row's mean, estimate, and interval's ends, in the user's direction: shape (m, 4).

    Without a posterior, or for a value too large for one, they come from its runs. Only estimates
    ``on_new_data`` lose the luck that a setting had on fixed folds.
    """
    repeats, sign = history.observations.repeats, history.sign
    means = repeats.means[rows]
    students_t = stdtrit(max(repeats.freedom, 1), (1 + SURE) / 2)
    half = students_t * np.sqrt(repeats.variance / repeats.runs[rows])
    result = np.c_[means, means, means - half, means + half]
    if posterior is not None:
        known = np.abs(means) < LARGEST
        own = rows[known]
        result[known, 1:] = posterior.reported(own) if on_new_data else posterior.estimates[own]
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

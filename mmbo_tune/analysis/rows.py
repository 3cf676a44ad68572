"""The rows of the two lists."""

from dataclasses import dataclass
from math import nan
from typing import Any

from optuna.trial import FrozenTrial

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

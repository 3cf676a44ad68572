"""What trials cost, and the budget for one cost.

A cost is a user attribute, the duration, or one of a study's further objectives. Optuna's times are
those of the local clock, which may be changed. So a sampler that needs durations also measures them
on a steady one, and keeps {"version", "seconds"} in the system attribute ``mmbo_tune:seconds``.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError, check_version
from mmbo_tune.history.storage import metric_names, set_study_attr, set_trial_attr, study_attrs
from mmbo_tune.space.parameter import is_number
from mmbo_tune.tables.exports import Direction
from mmbo_tune.text.words import listing

SECONDS, SECONDS_VERSION = "mmbo_tune:seconds", 1
DURATION = "duration"
#: A cost or a name may be missing from some trials. Missing from this many, it is a mistake.
GRACE_TRIALS = 10
#: The study's system attribute {"version", "name", "amount"}, or null once the budget is lifted.
BUDGET, BUDGET_VERSION = "mmbo_tune:budget", 1


def write_seconds(study: Study, trial: FrozenTrial, seconds: float) -> None:
    """Record the time of a trial that is about to end, in the storage and in this copy of it."""
    record = {"version": SECONDS_VERSION, "seconds": seconds}
    set_trial_attr(study, trial, SECONDS, record)
    trial.system_attrs = trial.system_attrs | {SECONDS: record}


def read_seconds(trial: FrozenTrial) -> float | None:
    """The time that was recorded, if any."""
    if (stored := trial.system_attrs.get(SECONDS)) is None:
        return None
    check_version(f"The time of trial {trial.number}", stored["version"], SECONDS_VERSION)
    return float(stored["seconds"])


def seconds_of(trial: FrozenTrial) -> float | None:
    """The time of a trial that has ended. None if it is not known, as when the clock went back."""
    if (seconds := read_seconds(trial)) is not None:
        return seconds
    if (start := trial.datetime_start) is None or (end := trial.datetime_complete) is None:
        return None
    if start == end:  # a trial that was only added
        return 0.0
    spans = {b - a for a in _readings(start) for b in _readings(end) if b >= a}
    return spans.pop() if len(spans) == 1 else None


def _readings(time: datetime) -> set[float]:
    """The timestamps that a local time may stand for.

    When summer time ends an hour comes twice, and storages forget which of the two it was.
    """
    return {time.timestamp(), time.replace(fold=1).timestamp()}


@dataclass(frozen=True)
class Cost:
    """A named column of a trial or, with an ``objective``, its value of that index.

    Times ``sign``, lower is better.
    """

    name: str
    objective: int | None = None
    sign: float = 1.0

    @property
    def direction(self) -> Direction:
        """The direction in which the column is better."""
        return "minimize" if self.sign > 0 else "maximize"

    def raw(self, trial: FrozenTrial) -> Any:
        """Whatever the trial has under this name."""
        if self.objective is not None:
            return trial.values[self.objective] if trial.values else None
        if self.name == DURATION and DURATION not in trial.user_attrs:
            # A trial that was added to the study, and did not run in it, has a duration of zero.
            return seconds_of(trial) or None
        return trial.user_attrs.get(self.name, trial.params.get(self.name))

    @property
    def _paying(self) -> tuple[TrialState, ...]:
        if self.objective is None:
            return TrialState.COMPLETE, TrialState.PRUNED
        return (TrialState.COMPLETE,)

    def of(self, trial: FrozenTrial) -> float:
        """The signed cost; NaN if there is none. A pruned trial may have paid only a part."""
        value: Any = self.raw(trial) if trial.state in self._paying else None
        return self.sign * float(value) if is_number(value) else np.nan


def objectives_of(study: Study) -> list[Cost]:
    """A study's objectives, each with the sign that makes lower better."""
    signs = [-1.0 if d == StudyDirection.MAXIMIZE else 1.0 for d in study.directions]
    names = metric_names(study) or ["value", *(f"values_{i}" for i in range(1, len(signs)))]
    return list(map(Cost, names, range(len(signs)), signs))


def costs_of(objectives: Sequence[Cost], names: Sequence[str]) -> list[Cost]:
    """The objectives after the first, and then the other costs of these names."""
    further = {cost.name for cost in objectives[1:]}
    return [*objectives[1:], *(Cost(name) for name in names if name not in further)]


def check_costs(costs: Sequence[Cost], trials: Sequence[FrozenTrial]) -> None:
    """Refuse a cost for which none of these complete trials has a number."""
    for cost in costs:
        if not trials or any(is_number(cost.raw(trial)) for trial in trials):
            continue
        found = [value for trial in trials if (value := cost.raw(trial)) is not None]
        names = {name: None for t in trials for name, v in t.user_attrs.items() if is_number(v)}
        names |= {DURATION: None} if any(t.datetime_start for t in trials) else {}
        fault = f"is not a number, but {found[0]!r}" if found else "is in no complete trial"
        there = listing(names) or "none"
        raise InputError(f"The cost {cost.name!r} {fault}. Costs there are: {there}.")


def check_costs_so_far(
    costs: Sequence[Cost], trials: Sequence[FrozenTrial], last: FrozenTrial
) -> None:
    """The same in a running study, where a cost that is only missing may still come."""
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    # Optuna notes the end of the last trial only later, and added trials have no duration.
    costs = [cost for cost in costs if cost.name != DURATION or DURATION in last.user_attrs]
    due = [
        cost for cost in costs if len(complete) >= GRACE_TRIALS or isinstance(cost.raw(last), str)
    ]
    check_costs(due, complete)


@dataclass(frozen=True)
class Budget:
    """All trials together may use this ``amount`` of the cost with this ``name``."""

    name: str
    amount: float

    @classmethod
    def parse(cls, given: object) -> "Budget | None":
        """Read the option ``budget``. An empty one is none."""
        if isinstance(given, Mapping) and not given:
            return None
        if not (isinstance(given, Mapping) and len(given) == 1):
            raise InputError(
                'budget must name exactly one cost and its amount, as in {"duration": 3600}, '
                f"not {given!r}."
            )
        ((name, amount),) = given.items()
        if not (isinstance(name, str) and name):
            raise InputError(f"The budget's key must be the name of a cost, not {name!r}.")
        if not (is_number(amount) and 0 < amount < math.inf):
            raise InputError(f"The budget for {name!r} must be a positive number, not {amount!r}.")
        return cls(name, float(amount))

    def cost_among(self, objectives: Sequence[Cost]) -> Cost:
        """The column that the budget is for."""
        cost = next(cost for cost in costs_of(objectives, [self.name]) if cost.name == self.name)
        if cost.sign < 0:
            raise InputError(f"{self.name!r} is maximised, so it cannot have a budget.")
        return cost

    @classmethod
    def stored_in(cls, study: Study) -> "Budget | None":
        """The last budget that the study was run with."""
        if (stored := study_attrs(study).get(BUDGET)) is None:
            return None
        check_version("This study's budget", stored["version"], BUDGET_VERSION)
        return cls(stored["name"], stored["amount"])


def store_budget(study: Study, budget: Budget | None) -> None:
    """Record the budget, or that there is none, if that has changed."""
    if Budget.stored_in(study) != budget:
        set_study_attr(study, BUDGET, budget and {"version": BUDGET_VERSION, **asdict(budget)})

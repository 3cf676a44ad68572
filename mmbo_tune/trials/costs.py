"""What trials cost: user attributes, their duration, and a study's further objectives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError
from mmbo_tune.space.parameter import is_number
from mmbo_tune.text.words import listing
from mmbo_tune.trials.clock import seconds_of
from mmbo_tune.trials.storage import metric_names

DURATION = "duration"
# A cost may be missing from some trials. Missing from this many, it is taken for a mistake.
PATIENCE = 10


@dataclass(frozen=True)
class Cost:
    """A named column of a trial or, with an ``objective``, its value of that index.

    Times ``sign``, lower is better.
    """

    name: str
    objective: int | None = None
    sign: float = 1.0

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
    """A study's objectives after the first, each in its own direction."""
    names = metric_names(study) or [f"values_{index}" for index in range(len(study.directions))]
    signs = [-1.0 if d == StudyDirection.MAXIMIZE else 1.0 for d in study.directions]
    return [Cost(names[index], index, signs[index]) for index in range(1, len(signs))]


def costs_of(study: Study, names: Sequence[str]) -> list[Cost]:
    """The further objectives, and the named costs."""
    costs = objectives_of(study) if len(study.directions) > 1 else []
    return costs + [Cost(name) for name in names if name not in {cost.name for cost in costs}]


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
    due = [cost for cost in costs if len(complete) >= PATIENCE or isinstance(cost.raw(last), str)]
    check_costs(due, complete)

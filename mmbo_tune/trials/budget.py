"""How much of one cost a study may use, and how much of it the trials have used."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import median

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError
from mmbo_tune.space.parameter import is_number
from mmbo_tune.trials.costs import DURATION, Cost, costs_of
from mmbo_tune.trials.history import OVERDUE


@dataclass(frozen=True)
class Budget:
    """All trials together may use this ``amount`` of the cost with this ``name``."""

    name: str
    amount: float

    @classmethod
    def parse(cls, given: object) -> "Budget":
        """Read the option ``budget``."""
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

    def cost_in(self, study: Study) -> Cost:
        """The column that the budget is for."""
        cost = next(cost for cost in costs_of(study, [self.name]) if cost.name == self.name)
        if cost.sign < 0:
            raise InputError(f"{self.name!r} is maximised, so it cannot have a budget.")
        return cost

    def left(self, cost: Cost, trials: Sequence[FrozenTrial]) -> float:
        """The amount less what these trials have used, or will have once they end.

        A trial that is running, or complete without a cost, is taken to cost the median.
        """
        paid = [(trial.state, _paid(cost, trial)) for trial in trials]
        whole = [own for state, own in paid if state == TrialState.COMPLETE and own is not None]
        usual, spent = median(whole or [0.0]), 0.0
        for trial, (state, own) in zip(trials, paid, strict=True):
            if state == TrialState.RUNNING:
                if own is None and cost.name == DURATION and trial.datetime_start:
                    # The clock of a trial whose worker has died runs on, but that costs nothing.
                    elapsed = (datetime.now() - trial.datetime_start).total_seconds()
                    own = min(elapsed, OVERDUE * max(whole, default=0.0))
                spent += max(own or 0.0, usual)
            else:
                spent += usual * (state == TrialState.COMPLETE) if own is None else own
        return self.amount - spent


def _paid(cost: Cost, trial: FrozenTrial) -> float | None:
    if cost.name == DURATION and DURATION not in trial.user_attrs and trial.duration is not None:
        return trial.duration.total_seconds()  # nothing, for a trial that was only added
    value = cost.raw(trial)
    return (
        max(float(value), 0.0) if is_number(value) and trial.state != TrialState.WAITING else None
    )

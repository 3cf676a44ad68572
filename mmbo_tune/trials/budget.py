"""How much of one cost a study may use."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass

from optuna import Study

from mmbo_tune.errors import InputError, check_version
from mmbo_tune.space.parameter import is_number
from mmbo_tune.trials.costs import Cost, costs_of
from mmbo_tune.trials.storage import set_study_attr, study_attrs

#: The study's system attribute {"version", "name", "amount"}, or null once the budget is lifted.
BUDGET, BUDGET_VERSION = "mmbo_tune:budget", 1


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

    def cost_in(self, study: Study) -> Cost:
        """The column that the budget is for."""
        cost = next(cost for cost in costs_of(study, [self.name]) if cost.name == self.name)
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

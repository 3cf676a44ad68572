"""The scoring rule: a restriction arrives, and the user takes a ranking's first allowed entry."""

from collections.abc import Callable
from operator import gt, le, ne
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmbo_bench.tuning.task import QUALITY, Task
from mmbo_tune.arrays import Array

# So many cuts for each parameter, and caps for each cost: one at random in each equal stretch.
CUTS, CAPS = 4, 6


class Restriction(NamedTuple):
    """Allows the rows whose ``column`` passes the ``test`` against the ``level``."""

    column: str
    test: Callable[[Any, Any], Any]
    level: Any

    def allowed(self, rows: pd.DataFrame) -> Array:
        """The qualities of the allowed rows, in their order."""
        return rows[QUALITY].to_numpy()[self.test(rows[self.column], self.level)]


def restrictions_of(task: Task, rng: np.random.Generator) -> dict[str, list[Restriction]]:
    """The restrictions of each kind that the problem has.

    A ban takes away the best setting's category, or its side of a cut. A cap lies, on a log scale,
    between the cheapest 5% of the space and the best setting's cost. One that allows nothing better
    than the median is left out.
    """
    rows = task.population
    best, typical = rows.loc[rows[QUALITY].idxmax()], rows[QUALITY].median()

    def spread(count: int) -> Array:
        return (np.arange(count) + rng.random(count)) / count

    bans, caps = [], []
    for name in task.bannable:
        if name in task.categorical:
            bans += [Restriction(name, ne, best[name])] * CUTS
            continue
        cuts = np.quantile(rows[name], 0.15 + 0.7 * spread(CUTS), method="lower")
        cuts = np.minimum(cuts, np.unique(rows[name])[-2])
        bans += [Restriction(name, gt if best[name] <= cut else le, cut) for cut in cuts]
    for name in task.costs:
        low, high = rows[name].quantile(0.05), max(best[name], rows[name].median())
        caps += [Restriction(name, le, most) for most in low * (high / low) ** spread(CAPS)]
    kinds = {"best": [Restriction(QUALITY, gt, -np.inf)], "ban": bans, "cost": caps}
    return {
        kind: kept
        for kind, group in kinds.items()
        if (kept := [r for r in group if (r.allowed(rows) > typical).any()])
    }


def regret(task: Task, ranking: pd.DataFrame, restriction: Restriction) -> float:
    """How far the first allowed row falls short of the best allowed setting, from 0 to 1 span."""
    taken = np.append(restriction.allowed(ranking), -np.inf)[0]
    return float(np.clip((restriction.allowed(task.population).max() - taken) / task.span, 0, 1))

"""The restrictions that may come after a study, each with a weight for how likely it is.

A *ban* rules out the best trial's category of one parameter, or its side of a cut in the range. A
*cap* rules out what costs more than some level below the best trial's cost. Where the study
has defaults, the number of changes to them is one more cost, which is known exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.domain.axes import Ordered, Unordered
from mmbo_tune.domain.changes import changed
from mmbo_tune.domain.domain import Domain
from mmbo_tune.model.costs import CHEAPEST
from mmbo_tune.model.surrogate import Context

#: All bans together weigh 1. No restriction weighs this much, and so do all caps together, because
#: the user has named those costs.
MAIN_WEIGHT = 3.0
# Cuts are spread evenly over the middle of a range.
CUTS = (0.24, 0.41, 0.59, 0.76)
#: Each cost gets the first number of caps where many candidates are scored, and the second where a
#: few trials are judged. With few caps, each small shift of one would call for a new fallback.
CAPS, FINE_CAPS = 6, 24
# The caps on the number of changes. Together they weigh half as much as all other scenarios.
FEW_CHANGES = (1, 2, 3, 5)


@dataclass(frozen=True)
class Restriction:
    """An upper ``bound`` on a ``cost``, a ``column`` times its ``sign``, or the ``changes``.

    A ban allows the points in which its column is inactive. A cap is in the units of its model.
    """

    weight: float
    bound: float = 0.0
    cost: int | None = None
    column: int | None = None
    sign: int = 1
    changes: bool = False


def bans_on(model: Context, best: Array) -> list[Restriction]:
    """The bans that would rule out this point. One on a rarely active parameter weighs less."""
    domain, bans = model.domain, []
    shares = (domain.active(domain.probes()).mean(axis=0) * domain.free(best)) ** 2
    for index, axis in enumerate(domain.parameter_axes):
        column = domain.slices[index].start + int(best[domain.slices[index]].argmax())
        # A circle has no high or low side that people would rule out unasked.
        named = not axis.periodic if model.bannable is None else model.bannable[index]
        if shares[column] and named:
            cuts = (0.5,) if isinstance(axis, Unordered) else CUTS
            for cut in cuts:
                cut = _between_levels(axis, cut) if isinstance(axis, Ordered) else cut
                sign = 1 if best[column] > cut else -1
                bans.append((shares[column] / len(cuts), sign * cut, column, sign))
    total = sum(weight for weight, *_ in bans)
    return [Restriction(w / total, bound, column=c, sign=sign) for w, bound, c, sign in bans]


def caps_below(model: Context, paid: Array, count: int) -> Iterator[Restriction]:
    """So many caps on each cost, up to the one ``paid`` or the domain's median if that is more."""
    costs = {index: cost for index, cost in enumerate(model.costs.models) if cost}
    probes = model.domain.probes()
    if costs and (feasible := model.feasibility.violation(probes) == 0).any():
        probes = probes[feasible]
    for index, cost in costs.items():
        low, median = np.quantile(cost.mean(probes), [CHEAPEST, 0.5])
        for share in (np.arange(count) + 0.5) / count:
            bound = low + share * (np.fmax(paid[index], median) - low)
            yield Restriction(MAIN_WEIGHT / (count * len(costs)), bound, cost=index)


def few_changes(domain: Domain, others: list[Restriction]) -> list[Restriction]:
    """The caps on the number of changes that rule some point out. Without defaults, none."""
    if domain.defaults is None:
        return []
    most = changed(domain, domain.probes()).sum(axis=1).max()
    weight = sum(other.weight for other in others) / 2 / len(FEW_CHANGES)
    return [Restriction(weight, cap, changes=True) for cap in FEW_CHANGES if cap < most]


def _between_levels(axis: Ordered, cut: float) -> float:
    """The position halfway between the two levels around a cut, so that neither lies on it."""
    nearest = axis.level(np.array(cut))
    below = np.minimum(nearest - (axis.position(nearest) > cut), axis.size - 2)
    return float(axis.position(below + 0.5))

"""The incumbent under each restriction, and what a new result would gain over them.

A *ban* rules out the best trial's category of one parameter, or its side of a cut in the range. A
*cap* rules out what costs more than some level. The number of changes to the defaults is one more
cost, which is known exactly.

The search, the repeats, the pruner and the list of alternatives all judge by this. Of n trials, m
new points and r scenarios, arrays have shape (n, r) or (m, r).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.model.costs import CHEAPEST
from mmbo_tune.model.surrogate import Context
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.space.axes import Ordered, Unordered
from mmbo_tune.space.changes import changed
from mmbo_tune.space.domain import Domain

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
    """``count`` caps on each cost, up to what was ``paid`` or, if more, the domain's median."""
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


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Some trials under the restrictions that would rule out the best of them.

    The trials have these ``points``, ``costs`` and ``warped`` values. Each cost has ``caps`` caps.
    """

    model: Context
    points: Array
    costs: Array
    warped: Array
    caps: int = CAPS

    @cached_property
    def restrictions(self) -> list[Restriction]:
        """The restriction of each scenario."""
        model, best = self.model, self.warped.argmax()
        caps = caps_below(model, self.costs[best], self.caps)
        others = [Restriction(MAIN_WEIGHT), *bans_on(model, self.points[best]), *caps]
        return others + few_changes(model.domain, others)

    @cached_property
    def _fields(self) -> dict[str, Array]:
        """Each field of the restrictions as an array, with −1 for None."""
        rows = [vars(restriction) for restriction in self.restrictions]
        return {k: np.array([-1 if row[k] is None else row[k] for row in rows]) for k in rows[0]}

    @cached_property
    def weights(self) -> Array:
        """The probability of each scenario."""
        return self._fields["weight"] / self._fields["weight"].sum()

    def amounts(self, x: Array, costs: Array) -> Array:
        """What each restriction bounds, for points with these costs; −∞ where it bounds nothing."""
        column, cost, sign = (self._fields[name] for name in ("column", "cost", "sign"))
        active = self.model.domain.active(x)
        banned = (column >= 0) & active[:, column]
        amounts = np.where(banned, sign * x[:, column], -np.inf)
        amounts[:, cost >= 0] = costs[:, cost[cost >= 0]]
        if (counted := self._fields["changes"]).any():
            amounts[:, counted] = changed(self.model.domain, x, active).sum(axis=1, keepdims=True)
        return amounts

    @cached_property
    def allowed(self) -> Array:
        """Whether each scenario allows each trial."""
        return self.amounts(self.points, self.costs) <= self._fields["bound"]

    def chances(self, x: Array) -> Array:
        """The probability that each scenario allows each new point, whose costs are not known."""
        bounds, models = self._fields["bound"], self.model.costs.models
        chances = (self.amounts(x, np.zeros((len(x), len(models)))) <= bounds).astype(float)
        for index, model in enumerate(models):
            if model is not None:
                (mean, sd), own = model.predict(x), self._fields["cost"] == index
                chances[:, own] = ndtr((bounds[own] - mean[:, None]) / sd[:, None])
        return chances

    def best_allowed(self, allowed: Array) -> tuple[Array, Array]:
        """For each column of ``allowed``, the index of the best trial in it, and its warped value.

        A trial that is worse than the typical one is no fallback, so no warped value is below that.
        """
        warped = np.where(allowed, self.warped[:, None], -np.inf)
        floor = min(self.model.warping.warped_typical, self.warped.max())
        return warped.argmax(axis=0), np.maximum(warped.max(axis=0), floor)

    @cached_property
    def incumbents(self) -> Array:
        """The warped value to beat in each scenario."""
        return self.best_allowed(self.allowed)[1]

    def utility(self, gains: Array | float, warped: Array) -> Array:
        """What gains in warped value are worth to the user at these warped values, in spans.

        Users count some objectives as they are, like an accuracy, and others on a log scale, like a
        loss. So this is the geometric mean of a gain's share of the span before and after warping.
        The share before is the larger of those in the objective's own units and on its scale.
        """
        warping = self.model.warping
        whole = warping.warped_best - warping.warped_typical
        linear = np.exp(np.maximum(warping.log_slope(np.maximum(warped, 0.0)), -50.0))
        return gains / np.sqrt(np.minimum(warping.span_at(warped), linear) * whole)

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        """The distinct incumbents, and each scenario's weighted utility in its own one's column."""
        warped, term = np.unique(self.incumbents, return_inverse=True)
        own = term[:, None] == np.arange(len(warped))
        return warped, self.utility(self.weights[:, None] * own, warped)

    def gains(self, x: Array, mean: Array, sd: Array) -> Array:
        """Weight · P(allowed) · EI over the incumbent, in spans, for a normal posterior at ``x``.

        It has shape (..., m, r), for posteriors of shape (..., m). Their sum is the scenario EI.
        """
        incumbents, weights = self._terms
        improvement = np.exp(log_expected_improvement(mean[..., None], sd[..., None], incumbents))
        return self.chances(x) * (improvement @ weights.T)

    def slopes(self, x: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The derivatives of the scenario EI in the mean and in the sd, each of shape (m,)."""
        incumbents, weights = self._terms
        z, weights = (mean[:, None] - incumbents) / sd[:, None], self.chances(x) @ weights
        by_sd = weights * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
        return (weights * ndtr(z)).sum(axis=1), by_sd.sum(axis=1)

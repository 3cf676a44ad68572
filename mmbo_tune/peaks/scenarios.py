"""The incumbent under each restriction, and what a new result would gain over them.

The search, the repeats, the pruner and the list of alternatives all judge by this. Of n trials, m
new points and r scenarios, arrays have shape (n, r) or (m, r).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.domain.changes import changed
from mmbo_tune.model.surrogate import Context
from mmbo_tune.peaks.restrictions import (
    CAPS,
    MAIN_WEIGHT,
    Restriction,
    bans_on,
    caps_below,
    few_changes,
)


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

    def expected_gain(self, x: Array, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
        """Σ weight · P(allowed) · EI over the incumbent, in spans, for a normal posterior at ``x``.

        Its derivatives in the mean and in the sd follow it. Each has shape (m,).
        """
        incumbents, weights = self._terms
        z, weights = (mean[:, None] - incumbents) / sd[:, None], self.chances(x) @ weights
        by_mean, by_sd = weights * ndtr(z), weights * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
        return sd * (z * by_mean + by_sd).sum(axis=1), by_mean.sum(axis=1), by_sd.sum(axis=1)

    def gains_by_scenario(self, x: Array, mean: Array, sd: Array) -> Array:
        """The terms of ``expected_gain``, of shape (m, r)."""
        z = (mean[:, None] - self.incumbents) / sd[:, None]
        improvement = sd[:, None] * (z * ndtr(z) + np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi))
        return self.chances(x) * self.utility(self.weights * improvement, self.incumbents)

"""The restrictions that may come after a study, each with a weight for how likely it is.

A *ban* rules out the incumbent's category of one parameter, or the incumbent's side of a cut in its
range. A *cap* rules out what costs more than some level below the incumbent's cost.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.domain.axes import Ordered, Unordered
from mmbo_tune.domain.domain import Domain
from mmbo_tune.model.costs import Costs
from mmbo_tune.model.feasibility import Feasibility

# All bans together weigh 1. No restriction weighs this much, and so do all caps together, because
# the user has named those costs.
LIKELY = 3.0
# Cuts are spread evenly over the middle of a range.
CUTS = (0.24, 0.41, 0.59, 0.76)
# So many caps are spread on a log scale, from the incumbent's cost down to this share of the space.
CAPS, CHEAPEST = 6, 0.05
# Where a few trials are judged, and not many candidates, more caps can be afforded.
FINE_CAPS = 24


class Scene(Protocol):
    """What restrictions need of a model."""

    @property
    def domain(self) -> Domain: ...
    @property
    def costs(self) -> Costs: ...
    @property
    def bannable(self) -> Array | None: ...
    @property
    def feasibility(self) -> Feasibility: ...


@dataclass(frozen=True, eq=False)
class Restrictions:
    """First no restriction, then b bans, then the caps of each cost.

    A ban allows the points whose column lies beyond its cut, on its side, or is inactive.
    ``caps`` has the levels for each cost, in the units of its model; none if that has no model.
    """

    model: Scene
    weights: Array
    columns: Array
    cuts: Array
    sides: Array
    caps: list[Array]

    @classmethod
    def around(
        cls, model: Scene, incumbent: Array, costs: Array, levels: int = CAPS
    ) -> "Restrictions":
        """The restrictions that would take this incumbent, with these costs, from the user."""
        domain, probes = model.domain, model.domain.probes()
        bans, share = [], domain.active(probes).mean(axis=0) * domain.free(incumbent)
        for index, axis in enumerate(domain.parameter_axes):
            if model.bannable is not None and not model.bannable[index]:
                continue
            part = domain.slices[index]
            column = part.start + int(incumbent[part].argmax())
            cuts = (0.5,) if isinstance(axis, Unordered) else CUTS
            for cut in cuts:
                if isinstance(axis, Ordered):
                    cut = _between_levels(axis, cut)
                side = -1 if incumbent[column] > cut else 1
                bans.append((column, cut, side, share[column] ** 2 / len(cuts)))
        columns, places, sides, weights = np.reshape([ban for ban in bans if ban[3]], (-1, 4)).T
        if (allowed := model.feasibility.violation(probes) == 0).any():
            probes = probes[allowed]
        caps = [
            _caps(cost.mean(probes), own, levels) if cost else np.empty(0)
            for cost, own in zip(model.costs.models, costs, strict=True)
        ]
        count = sum(map(len, caps))
        weights = np.r_[
            LIKELY, weights / (weights.sum() or 1), np.full(count, LIKELY / (count or 1))
        ]
        return cls(model, weights / weights.sum(), columns.astype(int), places, sides, caps)

    @property
    def unasked(self) -> Array:
        """Which restrictions cut a range of numbers that the user has not named."""
        cuts = np.zeros(len(self.weights), dtype=bool)
        cuts[1 : 1 + len(self.columns)] = self.model.domain.ordered[self.columns]
        return cuts & (self.model.bannable is None)

    def _unbanned(self, x: Array) -> Array:
        beyond = (x[:, self.columns] - self.cuts) * self.sides > 0
        inactive = ~self.model.domain.active(x)[:, self.columns]
        return np.hstack([np.ones((len(x), 1), dtype=bool), beyond | inactive])

    def allow(self, x: Array, costs: Array) -> Array:
        """Which restrictions allow each point with these costs, shape (m, restrictions)."""
        capped = (cost[:, None] <= caps for cost, caps in zip(costs.T, self.caps, strict=True))
        return np.hstack([self._unbanned(x), *capped])

    def chances(self, x: Array) -> Array:
        """The probability of that, for points whose costs are not known."""
        parts = [self._unbanned(x)]
        for cost, levels in zip(self.model.costs.models, self.caps, strict=True):
            if cost is not None:
                mean, sd = cost.predict(x)
                parts.append(ndtr((levels - mean[:, None]) / sd[:, None]))
        return np.hstack(parts)


def _caps(everywhere: Array, own: float, count: int) -> Array:
    """Below the incumbent's cost or, if that is low, below the median of the space."""
    low, median = np.quantile(everywhere, [CHEAPEST, 0.5])
    return low + (np.fmax(own, median) - low) * (np.arange(count) + 0.5) / count


def _between_levels(axis: Ordered, cut: float) -> float:
    """Halfway between the two levels around a cut, so that neither lies on it."""
    nearest = axis.level(np.array(cut))
    below = np.minimum(nearest - (axis.position(nearest) > cut), axis.size - 2)
    return float(axis.position(below + 0.5))

"""How far apart points are, as the fitted model sees it, and whether a valley lies between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced, squared_distances
from mmbo_tune.domain.domain import Domain
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.kernels import Stationary
from mmbo_tune.model.tolerances import RADIUS
from mmbo_tune.model.warping import Warping

# An axis with less than this share of the steepest axis's slope counts for less in distances.
RELEVANT_SLOPE = 0.15
# Points within this many length scales stand on the same hill. A kernel fits a polynomial with
# lengths far beyond its hills, so there is a limit in the unit cube too.
SAME_HILL, WIDEST_HILL = 0.6, 0.18
# Times √d: the longest that a length scale counts in saying how far a hill reaches.
LONGEST = 0.13


@dataclass(frozen=True, eq=False)
class Geometry:
    """Distances under the ``objective``. A column also matters if a constraint reads it."""

    domain: Domain
    objective: GaussianProcess
    warping: Warping
    constraints: tuple[GaussianProcess, ...]

    @cached_property
    def lengths(self) -> Array:
        """Each column's length scale, at most 1. It nears the trend's as that takes over."""
        kernel = cast(Stationary, self.objective.kernel)
        slope = kernel.profile(np.zeros(1))[1]
        return np.minimum(kernel.lengths(self.domain.width) / slope**0.35, 1.0)

    @cached_property
    def preconditioner(self) -> Array:
        """The factors that turn a gradient into a step along the smooth columns."""
        return self.lengths**2 * self.domain.smooth_mask

    @cached_property
    def relevance(self) -> Array:
        """A weight for each column: 1 if it matters, and near 0 if it does nothing."""
        points = self.objective.points[evenly_spaced(len(self.objective.points), 32)]
        weights = np.zeros(self.domain.width)
        for gp in (self.objective, *self.constraints):
            slope = np.sqrt(np.square(gp.mean_and_gradient(points)[1]).mean(axis=0)) + 1e-12
            weights = np.maximum(weights, slope / (RELEVANT_SLOPE * slope.max()))
        return np.minimum(weights, 1.0) ** 2

    @cached_property
    def per_hill(self) -> Array:
        """A weight for each column, under which points within ``RADIUS`` share a hill."""
        width = np.minimum(SAME_HILL * self.lengths, WIDEST_HILL)
        return self.relevance * np.where(self.domain.smooth_mask, RADIUS / width, 1.0)

    @cached_property
    def per_length(self) -> Array:
        """Weights that turn distances into length scales, none of which counts as very long."""
        longest = LONGEST * np.sqrt(max(len(self.domain.smooth), 1))
        lengths = np.where(self.domain.smooth_mask, np.minimum(self.lengths, longest), longest)
        return self.relevance / lengths

    def distances(self, a: Array, b: Array) -> Array:
        """Distances between all rows, in which parameters that do nothing do not count."""
        return np.sqrt(squared_distances(a * self.relevance, b * self.relevance))

    def valley_depth(self, starts: Array, ends: Array, nodes: int) -> Array:
        """How far the mean falls back on the way up from each start to its end, in spans."""
        shares = np.arange(nodes)[:, None] / nodes
        x = self.domain.ruled(starts[:, None] + shares * (ends - starts)[:, None])
        path = self.objective.mean(x)
        depth = (np.maximum.accumulate(path, axis=1) - path).max(axis=1)
        return depth / self.warping.span_at(path[:, 0])

"""From the objective's units to the model's, so that neither offset, scale nor outliers matter."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array

# The logarithms of a warping's knee and lift are normal beforehand, with this mean and spread.
KNEE_PRIOR, LIFT_PRIOR = (0.5, 1.5), (2.0, 2.2)
#: Shapes to start a fit from: for a heavy tail, for a flat floor, and nearly linear.
SHAPES = np.array([(-0.7, 0.0), (1.0, -1.0), (1.5, 1.0)])


@dataclass(frozen=True)
class Warping:
    """An increasing map from values to the model's units, in which an ordinary trial is near 0.

    A span (best − typical) is ``unit``. Shortfalls from the best of more than ``knee`` spans are
    compressed logarithmically, as the heavy tail of a loss needs. Then the logarithm is taken of
    the height above a level ``depth`` below the best. A level just under the lowest value turns
    hills on a flat floor into parabolas, whose slopes show from far away. If both are large, the
    map is linear.
    """

    best: float
    unit: float
    knee: float
    depth: float
    zero: float = 0.0
    deviation: float = 1.0

    @classmethod
    def of(cls, values: Array, typical: float, best: float, shape: Array) -> "Warping":
        """The map that gives ``values`` a standard deviation of 1; ``shape`` as for a ``Warp``."""
        unit = best - typical or float(np.abs(values - typical).max()) or 1.0
        knee, lift = (
            math.exp(m + s * z) for (m, s), z in zip((KNEE_PRIOR, LIFT_PRIOR), shape, strict=True)
        )
        lowest = max((float(values.min()) - best) / unit, -1e100)
        warping = cls(
            best, unit, knee, (1 + lift) * knee * math.log1p(max(-round(lowest, 7), 1) / knee)
        )
        heights = warping.to_model(np.append(values, typical))
        return replace(warping, zero=float(heights[-1]), deviation=float(heights[:-1].std()) or 1.0)

    def widened(self, typical: float) -> "Warping":
        """The same map, whose span reaches down to this typical value if that is lower."""
        ratio = round(self.unit / max(self.best - typical, self.unit), 3) or 1e-3
        lengths = (ratio * length for length in (self.knee, self.depth, self.zero, self.deviation))
        return Warping(self.best, self.unit / ratio, *lengths)

    @property
    def typical(self) -> float:
        """The value one span below the best."""
        return self.best - self.unit

    @cached_property
    def best_height(self) -> float:
        """The height of the best value."""
        return float(self.to_model(self.best))

    @cached_property
    def typical_height(self) -> float:
        """The height of the typical value."""
        return float(self.to_model(self.typical))

    @property
    def span(self) -> float:
        """The size of one span at the best height."""
        return float(self.span_at(self.best_height))

    @property
    def whole_span(self) -> float:
        """The best height less the typical one."""
        return self.best_height - self.typical_height

    def worth_at(self, heights: Array | float) -> Array:
        """The geometric mean of ``span_at`` and ``whole_span``."""
        return np.sqrt(self.span_at(heights) * self.whole_span)

    def to_model(self, values: Array | float) -> Array:
        """Values in the model's units."""
        with np.errstate(over="ignore"):
            z = np.minimum(np.maximum((values - np.float64(self.best)) / self.unit, -1e100), 1e100)
        # Rounding removes the last-digit differences that a shift or a rescaling leaves.
        z = z.round(7)
        z = np.maximum(z, 0) - self.knee * np.log1p(np.maximum(-z, 0) / self.knee)
        z = self.depth * np.log1p(np.maximum(z / self.depth, 1e-12 - 1))
        return (z - self.zero) / self.deviation

    def _unlifted(self, heights: Array | float) -> Array:
        return self.depth * np.expm1(
            np.minimum((heights * self.deviation + self.zero) / self.depth, 200)
        )

    def to_objective(self, heights: Array | float) -> Array:
        """Values in the objective's units."""
        z = self._unlifted(heights)
        shortfall = self.knee * np.expm1(np.clip(-z / self.knee, 0, 200))
        return self.best + self.unit * (np.maximum(z, 0) - shortfall)

    def log_slope(self, heights: Array | float) -> Array:
        """The log of the map's derivative at these heights, per span."""
        lifted = (heights * self.deviation + self.zero) / self.depth
        return (
            np.minimum(self._unlifted(heights), 0) / self.knee - lifted - math.log(self.deviation)
        )

    def span_at(self, heights: Array | float) -> Array:
        """The size of one span in the model's units, at these heights."""
        return np.exp(np.maximum(self.log_slope(np.maximum(heights, 0.0)), -50.0))


WarpingOf: TypeAlias = Callable[[Array, float, float, Array], Warping]

"""The output warping, under which the values' offset, scale and tails do not matter."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array

# The logarithms of a warping's knee and lift are normal beforehand, with these means and sds.
SHAPE_MEAN, SHAPE_SPREAD = np.array([(0.5, 2.0), (1.5, 2.2)])
#: Shapes to start a fit from: for a heavy tail, for a flat floor, and nearly linear.
SHAPES = np.array([(-0.7, 0.0), (1.0, -1.0), (1.5, 1.0)])
#: Standardised values keep so many digits, so that a shift or a rescaling changes no trial.
DIGITS = 7


@dataclass(frozen=True)
class Warping:
    """An increasing map from values to warped values, in which an ordinary trial is near 0.

    A span (best − typical) is ``unit``. Shortfalls from the best of more than ``knee`` spans are
    compressed logarithmically, as the heavy tail of a loss needs. Then the logarithm is taken of
    the distance above a level ``depth`` below the best. A level just under the lowest value turns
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
        knee, lift = np.exp(SHAPE_MEAN + SHAPE_SPREAD * shape).tolist()
        lowest = max((float(values.min()) - best) / unit, -1e100)
        depth = (1 + lift) * knee * math.log1p(max(-round(lowest, DIGITS), 1) / knee)
        warping = cls(best, unit, knee, depth)
        warped = warping.to_model(np.append(values, typical))
        return replace(warping, zero=float(warped[-1]), deviation=float(warped[:-1].std()) or 1.0)

    def spanning(self, typical: float) -> "Warping":
        """The same map, with the span that reaches down to this typical value."""
        ratio = max(round(self.unit / (self.best - typical), 3), 1e-3) if typical < self.best else 1
        lengths = (ratio * length for length in (self.knee, self.depth, self.zero, self.deviation))
        return Warping(self.best, self.unit / ratio, *lengths)

    @property
    def typical(self) -> float:
        """The value one span below the best."""
        return self.best - self.unit

    @cached_property
    def warped_best(self) -> float:
        """The warped value of the best value."""
        return float(self.to_model(self.best))

    @cached_property
    def warped_typical(self) -> float:
        """The warped value of the typical value."""
        return float(self.to_model(self.typical))

    def to_model(self, values: Array | float) -> Array:
        """The warped values of these values."""
        with np.errstate(over="ignore"):
            z = np.minimum(np.maximum((values - np.float64(self.best)) / self.unit, -1e100), 1e100)
        z = z.round(DIGITS)
        z = np.maximum(z, 0) - self.knee * np.log1p(np.maximum(-z, 0) / self.knee)
        z = self.depth * np.log1p(np.maximum(z / self.depth, 1e-12 - 1))
        return (z - self.zero) / self.deviation

    def _unlifted(self, warped: Array | float) -> Array:
        lifted = (warped * self.deviation + self.zero) / self.depth
        return self.depth * np.expm1(np.minimum(lifted, 200))

    def to_objective(self, warped: Array | float) -> Array:
        """The values that these warped ones stand for."""
        z = self._unlifted(warped)
        shortfall = self.knee * np.expm1(np.clip(-z / self.knee, 0, 200))
        return self.best + self.unit * (np.maximum(z, 0) - shortfall)

    def log_slope(self, warped: Array | float) -> Array:
        """The log of the map's derivative at these warped values, per span."""
        lifted = (warped * self.deviation + self.zero) / self.depth + math.log(self.deviation)
        return np.minimum(self._unlifted(warped), 0) / self.knee - lifted

    def span_at(self, warped: Array | float) -> Array:
        """The one conversion to spans: the warped value that a span would take at the slope here.

        Below the typical value the slope is taken there, since the map flattens the poor tail.
        """
        return np.exp(np.maximum(self.log_slope(np.maximum(warped, 0.0)), -50.0))


WarpingOf: TypeAlias = Callable[[Array, float, float, Array], Warping]

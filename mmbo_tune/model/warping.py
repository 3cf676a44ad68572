"""The objective's scale, and the output warping under which a Gaussian process sees it.

Three increasing maps lead from a value to a warped value. The likelihood chooses their *shape*.

    scale   From linear to the logarithm of the distance to the metric's end. Spans are measured on
            it, so on a loss that covers ten decades, a tenth of the span is one decade.
    knee    Compresses what is left of the poor tail, such as the runs that never trained.
    lift    Turns hills on a flat floor into parabolas, whose slopes show from far away.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.text.numbers import METRIC_ENDS

# The logarithms of a warping's knee and lift are normal beforehand, with these means and sds.
SHAPE_MEAN, SHAPE_SPREAD = np.array([(0.5, 2.0), (1.5, 2.2)])
# A shape's third number is standard normal too. The scale is linear up to the first of these
# values, and logarithmic from the second. So it stays linear unless the results speak against that.
LINEAR, LOGARITHMIC = 1.0, 2.5
#: Shapes to start a fit from: for a heavy tail, for a flat floor, and nearly linear.
SHAPES = np.array([(-0.7, 0, 0), (1, -1, 0), (1.5, 1, 0)])
#: The shape to start from on a log scale.
LOG_SHAPE = np.array([0.5, 0.5, LOGARITHMIC])
#: Standardised values keep this many digits, so that a shift or a rescaling changes no trial.
DIGITS = 7
# No ratio is taken to be larger than this, so that its square is finite.
HUGE = 1e100


def end_above(value: float) -> float:
    """The nearest usual end of a metric that this value has not passed, which may be ∞.

    Nobody says where a metric ends, so this guesses it from a result.
    """
    return (*METRIC_ENDS, math.inf)[bisect_left(METRIC_ENDS, value)]


@dataclass(frozen=True)
class Scale:
    """The logarithm of the distance to a pole, which lies ``room`` above the ``best`` value.

    Its unit makes the slope 1 at the best, where the scale is 0. Above the best it follows its
    tangent. With infinite room it is linear.
    """

    best: float
    room: float = math.inf

    @classmethod
    def of(cls, values: Array, typical: float, best: float, bend: float) -> "Scale":
        """The scale that is linear for a ``bend`` of 0, and has its pole at the metric's end for 1.

        If the best is at that end, it counts as being as far from it as the next best value. If the
        end is more than a span away, the logarithm is nearly linear, and is not taken.
        """
        if bend <= 0:
            return cls(best)
        span, end = best - typical, end_above(best)
        nearest = end - best or end - float(values.max(where=values < end, initial=typical))
        if not 0 < nearest <= span:
            return cls(best)
        return cls(best, span / math.expm1(bend * math.log1p(min(span / nearest, HUGE))))

    @property
    def is_linear(self) -> bool:
        """Whether there is no pole."""
        return self.room == math.inf

    def __call__(self, values: Array | float) -> Array:
        """The places of these values on the scale."""
        with np.errstate(over="ignore"):
            return _compressed(values - np.float64(self.best), self.room)

    def inverse(self, places: Array | float) -> Array:
        """The values at these places."""
        return self.best + _expanded(places, self.room)

    def rounded(self, spans: Array | float) -> Array:
        """On a linear scale, so few digits that a shift of all values changes no trial."""
        return np.asarray(np.round(spans, DIGITS) if self.is_linear else spans)


def may_bend(values: Array, typical: float, best: float) -> bool:
    """Whether these values have another scale than the linear one to choose from."""
    return not Scale.of(values, typical, best, 1.0).is_linear


def _compressed(x: Array | np.float64, knee: float) -> Array:
    """Negative numbers on a log scale that sets in at about −``knee``. Others stay as they are."""
    if knee == math.inf:
        return np.asarray(x)
    return np.maximum(x, 0) - knee * np.log1p(np.clip(-x / knee, 0, HUGE))


def _expanded(x: Array | float, knee: float) -> Array:
    """The inverse of ``_compressed``."""
    if knee == math.inf:
        return np.asarray(x)
    return np.maximum(x, 0) - knee * np.expm1(np.clip(-x / knee, 0, math.log(HUGE)))


@dataclass(frozen=True)
class Warping:
    """An increasing map from values to warped values, in which an ordinary trial is near 0.

    On the ``scale``, the span (best − typical) is ``unit``. Shortfalls from the best of more than
    ``knee`` spans are compressed logarithmically. Then the logarithm is taken of the distance above
    a level ``depth`` below the best, which is the lift. If both are large, they do nothing.
    """

    scale: Scale
    unit: float
    knee: float
    depth: float
    zero: float = 0.0
    deviation: float = 1.0

    @classmethod
    def of(cls, values: Array, typical: float, best: float, shape: Array) -> "Warping":
        """The map that gives ``values`` a standard deviation of 1; ``shape`` as for a ``Warp``."""
        scale = Scale.of(values, typical, best, (shape[2] - LINEAR) / (LOGARITHMIC - LINEAR))
        return cls.on(scale, values, typical, shape[:2])

    @classmethod
    def on(cls, scale: Scale, values: Array, typical: float, shape: Array) -> "Warping":
        """The same on a given scale. The ``shape`` then has only the knee and the lift."""
        unit = -float(scale(typical)) or float(np.abs(values - typical).max()) or 1.0
        knee, lift = np.exp(SHAPE_MEAN + SHAPE_SPREAD * shape).tolist()
        lowest = max(float(scale(values.min())) / unit, -HUGE)
        depth = (1 + lift) * knee * math.log1p(max(-float(scale.rounded(lowest)), 1) / knee)
        warping = cls(scale, unit, knee, depth)
        warped = warping.to_model(np.append(values, typical))
        return replace(warping, zero=float(warped[-1]), deviation=float(warped[:-1].std()) or 1.0)

    def spanning(self, typical: float) -> "Warping":
        """The same map, with the span that reaches down to this typical value."""
        unit = -float(self.scale(typical))
        ratio = max(round(self.unit / unit, 3), 1e-3) if unit > 0 else 1
        lengths = (ratio * length for length in (self.knee, self.depth, self.zero, self.deviation))
        return Warping(self.scale, self.unit / ratio, *lengths)

    @property
    def best(self) -> float:
        """The value at the top of the span."""
        return self.scale.best

    @property
    def typical(self) -> float:
        """The value one span below the best."""
        return self.best - self.width

    @property
    def width(self) -> float:
        """The best value less the typical one, in the objective's units."""
        return -float(_expanded(-self.unit, self.scale.room))

    @cached_property
    def warped_best(self) -> float:
        """The warped value of the best value."""
        return float(self.to_model(self.best))

    @cached_property
    def warped_typical(self) -> float:
        """The warped value of the typical value."""
        return float(self.to_model(self.typical))

    def in_spans(self, values: Array | float) -> Array:
        """By how many spans these values lie above the best one. The typical value gives −1."""
        with np.errstate(over="ignore"):
            return np.minimum(np.maximum(self.scale(values) / self.unit, -HUGE), HUGE)

    def from_spans(self, spans: Array | float) -> Array:
        """The inverse of ``in_spans``."""
        return self.scale.inverse(self.unit * spans)

    def to_model(self, values: Array | float) -> Array:
        """The warped values of these values."""
        z = _compressed(self.scale.rounded(self.in_spans(values)), self.knee)
        z = self.depth * np.log1p(np.maximum(z / self.depth, 1e-12 - 1))
        return (z - self.zero) / self.deviation

    def _unlifted(self, warped: Array | float) -> Array:
        lifted = (warped * self.deviation + self.zero) / self.depth
        return self.depth * np.expm1(np.minimum(lifted, 200))

    def to_objective(self, warped: Array | float) -> Array:
        """The values that these warped ones stand for."""
        return self.from_spans(_expanded(self._unlifted(warped), self.knee))

    def _log_slope_per_span(self, warped: Array | float) -> Array:
        lifted = (warped * self.deviation + self.zero) / self.depth + math.log(self.deviation)
        return np.minimum(self._unlifted(warped), 0) / self.knee - lifted

    def log_slope(self, warped: Array | float) -> Array:
        """The log of the whole map's derivative at these warped values, times the ``width``.

        That factor is the same under every shape, and keeps the objective's units out.
        """
        slope = self._log_slope_per_span(warped)
        if self.scale.is_linear:
            return slope
        spans = _expanded(np.minimum(self._unlifted(warped), 0), self.knee)
        return slope + spans * (self.unit / self.scale.room) + math.log(self.width / self.unit)

    def span_at(self, warped: Array | float) -> Array:
        """The one conversion to spans: the warped value that a span would take at the slope here.

        Below the typical value the slope is taken there, since the map flattens the poor tail.
        """
        return np.exp(np.maximum(self._log_slope_per_span(np.maximum(warped, 0.0)), -50.0))


WarpingOf: TypeAlias = Callable[[Array, float, float, Array], Warping]

"""The fitted kernel: three kinds of variation that share their length scales."""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.kernels import Matern52, SquaredExponential, Stationary

# The rough part and the trend vary over lengths this many times the smooth part's.
ROUGH_LENGTH, TREND_LENGTH = 1.6, 5.0


def parts_of(r2: Array) -> list[tuple[Array, Array]]:
    """The value and slope of the smooth part, the rough part and the trend, at unit variance."""
    rough, rough_slope = Matern52.profile(r2 / ROUGH_LENGTH**2)
    trend = 1 / (1 + r2 / (2 * TREND_LENGTH**2))
    return [
        SquaredExponential.profile(r2),
        (rough, rough_slope / ROUGH_LENGTH**2),
        (trend, np.square(trend / TREND_LENGTH)),
    ]


@dataclass(frozen=True, kw_only=True)
class Blend(Stationary):
    """k = α (a SE(r) + b Matérn(r / 1.6) + c / (1 + (r / 5)² / 2)), with ``shares`` a + b + c = 1.

    The first part suits analytic functions, and the second creases and cliffs. The third is the
    bowl that ripples lie in, and the nearly linear effects that most real parameters have.
    """

    shares: tuple[float, ...]

    def profile(self, r2: Array) -> tuple[Array, Array]:
        # This is the innermost loop of the search, so it is ``parts_of`` written in place.
        smooth, rough, trend = self.shares
        s = np.sqrt(r2 * (5 / ROUGH_LENGTH**2))
        value = np.exp(-s)
        value *= rough
        slope = (s + 1) * value
        s *= s
        value *= s
        value *= 1 / 3
        value += slope
        slope *= 5 / 3 / ROUGH_LENGTH**2
        part = SquaredExponential.profile(r2)[0]
        part *= smooth
        value += part
        slope += part
        part = np.reciprocal(np.add(r2, 2 * TREND_LENGTH**2, out=s), out=s)
        value += (2 * TREND_LENGTH**2 * trend) * part
        part *= part
        part *= 4 * TREND_LENGTH**2 * trend
        slope += part
        return value, slope

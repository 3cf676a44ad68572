"""The fitted kernel: three kinds of variation that share their length scales.

    smooth  (1 + r² / 64)⁻³²                    nearly the squared exponential
    rough   q⁸ (1 + s q + 3 s² q² / 8)          nearly Matérn 5/2, with s = √5 r / 1.6
                                                and q = 1 / (1 + s / 8)
    trend   1 / (1 + r² / 50)                   five times as long

The first two are those kernels averaged over a gamma distribution of scales, and so are kernels
too. They take no exponential, which would cost more than all the rest of a prediction.

The model of the objective has a fourth part, the main effects of ``effects.py``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.kernels import Kernel, Stationary
from mmbo_tune.model.effects import ROUGH_LENGTH, Basis, WithEffects
from mmbo_tune.space.axes import Columns, embedded, pulled_back

# The trend varies over lengths this many times the smooth part's.
TREND_LENGTH = 5.0
#: The kernel has this many numbers beside its lengths: the variances of the three parts and of the
#: main effects, and how much shorter than usual the main effects' lengths are.
NUMBERS = 5


def _inverse(x: Array, scale: float) -> Array:
    """1 / (1 + x / scale)."""
    result = x + scale
    return np.divide(scale, result, out=result)


def _squared(x: Array, times: int) -> Array:
    """x to the power 2 ** times. These are the innermost loops, so they work in place."""
    result = x * x
    for _ in range(times - 1):
        result *= result
    return result


def parts_of(r2: Array, shares: tuple[float, ...], *, sloped: bool) -> list[Array]:
    """The three parts, each times its share; if ``sloped``, then also the slope of their sum."""
    near, trend = _inverse(r2, 64.0), _inverse(r2, 2 * TREND_LENGTH**2)
    smooth = _squared(near, 5)
    smooth *= shares[0]
    q = _inverse(np.sqrt(r2), 8 * ROUGH_LENGTH / 5**0.5)
    decay = _squared(q, 3)
    decay *= shares[1]
    # s q = 8 (1 − q), so each bracket is a polynomial in q.
    rough = 24 * q
    rough -= 56
    rough *= q
    rough += 33
    rough *= decay
    parts = [smooth, rough, shares[2] * trend]
    if sloped:
        slope = q * (-10 * 15 / 8 / ROUGH_LENGTH**2)
        slope += 11 * 15 / 8 / ROUGH_LENGTH**2
        slope *= decay
        slope *= np.square(q, out=q)
        slope += np.multiply(near, smooth, out=near)
        trend *= trend
        slope += np.multiply(trend, shares[2] / TREND_LENGTH**2, out=trend)
        parts.append(slope)
    return parts


@dataclass(frozen=True, kw_only=True)
class Blend(Stationary):
    """k = α (a smooth + b rough + c trend), with ``shares`` a + b + c = 1.

    The first part suits analytic functions, and the second creases and cliffs. The third is the
    bowl that ripples lie in, and the nearly linear effects that most real parameters have.
    """

    shares: tuple[float, ...]

    @classmethod
    def of(cls, lengths: Array, variances: Array, periodic: Columns = ()) -> "Blend":
        """The kernel whose three parts have these variances."""
        total = float(variances.sum())
        shares, scales = tuple((variances / total).tolist()), tuple(lengths.tolist())
        if periodic:
            return PeriodicBlend(
                variance=total, length_scale=scales, shares=shares, periodic=periodic
            )
        return cls(variance=total, length_scale=scales, shares=shares)

    def correlation(self, r2: Array) -> Array:
        smooth, rough, trend = parts_of(r2, self.shares, sloped=False)
        smooth += rough
        return np.add(smooth, trend, out=smooth)

    def profile(self, r2: Array) -> tuple[Array, Array]:
        smooth, rough, trend, slope = parts_of(r2, self.shares, sloped=True)
        smooth += rough
        return np.add(smooth, trend, out=smooth), slope


@dataclass(frozen=True, kw_only=True)
class PeriodicBlend(Blend):
    """The blend of points whose ``periodic`` columns are bent into circles.

    Bending keeps lengths, so the prior of the gradient is as it was.
    """

    periodic: Columns

    @cached_property
    def _plain(self) -> Blend:
        """The kernel of the embedded points."""
        lengths = (*self._lengths.tolist(), *self._lengths[list(self.periodic)].tolist())
        return Blend(variance=self.variance, length_scale=lengths, shares=self.shares)

    def _bent(self, a: Array, b: Array) -> tuple[Array, Array]:
        return embedded(a, self.periodic), embedded(b, self.periodic)

    def __call__(self, x: Array, data: Array) -> Array:
        return self._plain(*self._bent(x, data))

    def paired(self, a: Array, b: Array) -> Array:
        return self._plain.paired(*self._bent(a, b))

    def cross(self, x: Array, data: Array) -> Array:
        value, gradient = np.split(self._plain.cross(*self._bent(x, data)), [1], axis=1)
        return np.concatenate([value, pulled_back(gradient, x, self.periodic)], axis=1)

    def combine(self, x: Array, data: Array, weights: Array) -> tuple[Array, Array]:
        total, gradient = self._plain.combine(*self._bent(x, data), weights)
        return total, pulled_back(gradient, x, self.periodic)


def spectrum_of(basis: Basis, lengths: Array, numbers: Array) -> tuple[Array, Array]:
    """The main effects' spectrum, and its derivative in their log lengths.

    The lengths grow with √d, as distances in d columns do. An effect sees only one column.
    """
    return basis.spectrum(lengths / np.sqrt(numbers[4] * len(lengths)), numbers[3])


def kernel_of(lengths: Array, numbers: Array, periodic: Columns, basis: Basis | None) -> Kernel:
    """The kernel with these ``NUMBERS``. It has main effects if there is a ``basis``."""
    blend = Blend.of(lengths, numbers[:3], periodic)
    return WithEffects.of(blend, basis, spectrum_of(basis, lengths, numbers)[0]) if basis else blend


def hill_lengths(kernel: Kernel, columns: int) -> Array:
    """The size of a hill along each column: about the prior sd of f over that of its slope.

    A main effect has only a share of the variance, but it alone shapes a hill along its column. So
    its slope counts for more.
    """
    slopes = kernel.prior(np.zeros((1, columns)))[0].diagonal()[1:].copy()
    if isinstance(kernel, WithEffects):
        slopes[list(kernel.basis.columns)] += (len(kernel.slopes) ** 0.5 - 1) * kernel.slopes
    return np.sqrt(kernel.variance / slopes)

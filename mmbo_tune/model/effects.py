"""Main effects: the part of the kernel under which f is a sum of curves of one column each.

For e columns it is (a / e) Σⱼ g((xⱼ − x′ⱼ) / lⱼ), where g is half the squared exponential and half
a Matérn 5/2. Computed so, it would cost e times the rest of the kernel. So g is written as a series
of cosines, whose weights s are its spectral density (compare Solin and Särkkä, arXiv 1401.5508):

    k(x, x′) = Σⱼ Σ_b s_jb cos(ω_jb (xⱼ − x′ⱼ)) = Φ(x) diag(s) Φ(x′)ᵀ

The *features* Φ(x), of shape (m, e, 2B), are the cosine and the sine of each of B frequencies in
each column. They do not depend on the hyperparameters.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.kernels import Kernel
from mmbo_tune.space.axes import TURN, Columns

#: The rough part varies over lengths this many times the smooth part's.
ROUGH_LENGTH = 1.6
# The series repeats after this many ranges, so that a range's two ends are far apart. In a periodic
# column it repeats after one.
PERIOD = 2.5
# All columns together have about this many frequencies, and each has a number within these bounds.
FREQUENCIES, EACH = 120, (4, 60)
# The features of this many sets of points are kept.
KEPT = 3


@dataclass(frozen=True, eq=False)
class Basis:
    """The features of some ``columns``, of which some may be among the ``periodic`` ones."""

    columns: Columns
    periodic: Columns = ()
    _kept: list[tuple[Array, Array]] = field(default_factory=list, init=False)

    @cached_property
    def frequencies(self) -> Array:
        """ω, of shape (e, B)."""
        lowest = TURN / np.where(np.isin(self.columns, self.periodic), 1.0, PERIOD)
        return np.outer(lowest, 1 + np.arange(np.clip(FREQUENCIES // len(lowest), *EACH)))

    def waves(self, x: Array) -> Array:
        """exp(iωx), of shape (..., e, B). Each is a power of the first."""
        first = np.exp(1j * self.frequencies[:, :1] * x[..., self.columns, None])
        waves = first.repeat(self.frequencies.shape[1], axis=-1)
        return waves.cumprod(axis=-1, out=waves)

    def __call__(self, x: Array) -> Array:
        """Φ(x) with one row a point. The same points are asked for again and again."""
        found = next((pair for pair in self._kept if np.array_equal(pair[0], x)), None)
        if found is None:
            found = x.copy(), self.waves(x).view(float).reshape(len(x), 2 * self.frequencies.size)
        self._kept[:] = [found, *(pair for pair in self._kept if pair is not found)][:KEPT]
        return found[1]

    def spectrum(self, lengths: Array, variance: float) -> tuple[Array, Array]:
        """s for the lengths l of all d columns, and its derivative in log l: each (e, B)."""
        u = self.frequencies * lengths[list(self.columns), None]
        step = u[:, :1] * variance / len(self.columns) / TURN
        # The cap keeps subnormal numbers, which are very slow, out of later products.
        smooth = step * np.sqrt(TURN) * np.exp(-0.5 * np.minimum(u * u, 200.0))
        q = 1 / (1 + np.square(ROUGH_LENGTH * u) / 5)
        rough = step * (16 / 3 / 5**0.5 * ROUGH_LENGTH) * q**3
        return smooth + rough, smooth * (1 - u * u) + rough * (6 * q - 5)


@dataclass(frozen=True, kw_only=True, eq=False)
class WithEffects(Kernel):
    """The ``rest`` of a kernel, plus main effects with this ``spectrum`` on a ``basis``."""

    rest: Kernel
    basis: Basis
    spectrum: Array

    @classmethod
    def of(cls, rest: Kernel, basis: Basis, spectrum: Array) -> "WithEffects":
        """The sum. Its variance is that of both."""
        variance = rest.variance + float(spectrum.sum())
        return cls(variance=variance, rest=rest, basis=basis, spectrum=spectrum)

    @cached_property
    def _weights(self) -> Array:
        return self.spectrum.repeat(2)

    @cached_property
    def slopes(self) -> Array:
        """The prior variance of each main effect's slope, of shape (e,)."""
        return (self.spectrum * self.basis.frequencies**2).sum(axis=1)

    def __call__(self, x: Array, data: Array) -> Array:
        result, left, right = self.rest(x, data), self.basis(x), self.basis(data)
        # The weights go on the smaller side.
        if len(x) < len(data):
            result += (left * self._weights) @ right.T
        else:
            result += left @ (right * self._weights).T
        return result

    def weighted(self, x: Array, data: Array, weights: Array) -> Array:
        series = weights @ self.basis(data) * self._weights
        return self.rest.weighted(x, data, weights) + self.basis(x) @ series

    def paired(self, a: Array, b: Array) -> Array:
        if a is b:
            return self.rest.paired(a, b) + self.spectrum.sum()
        return self.rest.paired(a, b) + np.tensordot(self.basis.waves(a - b).real, self.spectrum)

    def cross(self, x: Array, data: Array) -> Array:
        result, known = self.rest.cross(x, data), self.basis(data)
        waves, columns = self.basis.waves(x) * self.spectrum, list(self.basis.columns)
        result[:, 0] += waves.view(float).reshape(len(x), known.shape[1]) @ known.T
        slopes = (waves * (1j * self.basis.frequencies)).view(float).transpose(1, 0, 2)
        by_column = slopes @ known.reshape(len(data), len(columns), -1).transpose(1, 2, 0)
        result[:, np.add(columns, 1)] += by_column.transpose(1, 0, 2)
        return result

    def prior(self, x: Array) -> Array:
        own = np.zeros(1 + x.shape[1])
        own[0], own[np.add(self.basis.columns, 1)] = self.spectrum.sum(), self.slopes
        return self.rest.prior(x) + np.diag(own)

    def combine(self, x: Array, data: Array, weights: Array) -> tuple[Array, Array]:
        total, gradient = self.rest.combine(x, data, weights)
        series = (weights @ self.basis(data)).view(complex).reshape(self.spectrum.shape)
        terms = self.basis.waves(x) * (self.spectrum * series.conj())
        gradient[:, self.basis.columns] -= (terms.imag * self.basis.frequencies).sum(axis=2)
        return total + terms.real.sum(axis=(1, 2)), gradient

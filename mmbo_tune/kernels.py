"""Covariance functions, with the derivatives that the joint posterior needs.

Shapes: ``x`` is (m, d) query points, ``data`` is (n, d) observed points. Wherever an axis has
length 1 + d, entry 0 belongs to the value f and the rest to its gradient.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array, batches, expanded
from mmbo_tune.errors import InputError, check_integer, check_number

__all__ = ["Kernel", "Matern52", "Polynomial", "SquaredExponential"]


@dataclass(frozen=True, kw_only=True)
class Kernel(ABC):
    """A covariance function k(x, x′). ``variance`` is the paper's α."""

    variance: float = 1.0

    def __post_init__(self) -> None:
        check_number("variance", self.variance, above=0)

    @abstractmethod
    def __call__(self, x: Array, data: Array) -> Array:
        """Cov(f(x), f(data)), shape (m, n)."""

    @abstractmethod
    def paired(self, a: Array, b: Array) -> Array:
        """Cov(f(a), f(b)) point by point; the leading axes broadcast."""

    @abstractmethod
    def cross(self, x: Array, data: Array) -> Array:
        """Cov((f, ∇f)(x), f(data)), the paper's A, shape (m, 1 + d, n)."""

    @abstractmethod
    def prior(self, x: Array) -> Array:
        """Cov((f, ∇f)(x)), the paper's K₀, shape (m, 1 + d, 1 + d)."""

    def weighted(self, x: Array, data: Array, weights: Array) -> Array:
        """Σᵢ wᵢ k(x, dataᵢ), shape (m,)."""
        return self(x, data) @ weights

    def combine(self, x: Array, data: Array, weights: Array) -> tuple[Array, Array]:
        """That sum, and its gradient, shape (m, d)."""
        total = self.cross(x, data) @ weights
        return total[:, 0], total[:, 1:]


@dataclass(frozen=True, kw_only=True)
class Stationary(Kernel):
    """A kernel of r = ‖(x − x′) / l‖ alone, with one length scale l or one a dimension."""

    length_scale: float | Sequence[float] = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for length in np.ravel(self.length_scale).tolist():
            check_number("length_scale", length, above=0)

    @abstractmethod
    def profile(self, r2: Array) -> tuple[Array, Array]:
        """k and its slope −2 dk/dr² at unit variance, so that ∇k = −slope · (x − x′) / l²."""

    @cached_property
    def _lengths(self) -> Array:
        return np.asarray(self.length_scale, dtype=float)

    def correlation(self, r2: Array) -> Array:
        """k alone, at unit variance."""
        return self.profile(r2)[0]

    def lengths(self, dimensions: int) -> Array:
        """The length scale of each dimension."""
        lengths = self._lengths
        if lengths.size not in (1, dimensions):
            raise InputError(f"length_scale has {lengths.size} entries for {dimensions} axes.")
        return lengths if lengths.shape == (dimensions,) else np.full(dimensions, lengths.item())

    def _squares(self, x: Array, data: Array) -> Iterator[tuple[slice, Array]]:
        """r² between all rows, in blocks small enough to stay in the processor's cache."""
        lengths = self.lengths(x.shape[1])
        # Centring keeps the expanded square accurate for points far from the origin.
        centre = data[:1] if len(data) else 0.0
        left, right = expanded((x - centre) / lengths, (data - centre) / lengths)
        for part in batches(len(x), len(data), 12_000):
            r2 = left[part] @ right
            yield part, np.abs(r2, out=r2)

    def __call__(self, x: Array, data: Array) -> Array:
        result = np.empty((len(x), len(data)))
        for part, r2 in self._squares(x, data):
            np.multiply(self.correlation(r2), self.variance, out=result[part])
        return result

    def paired(self, a: Array, b: Array) -> Array:
        if a is b:
            return np.full(a.shape[:-1], self.variance)
        r2 = np.square((a - b) / self.lengths(a.shape[-1])).sum(axis=-1)
        return self.variance * self.correlation(r2)

    def cross(self, x: Array, data: Array) -> Array:
        squares = self.lengths(x.shape[1]) ** 2
        result = np.empty((len(x), 1 + x.shape[1], len(data)))
        np.subtract((data / squares).T, (x / squares)[:, :, None], out=result[:, 1:])
        for part, r2 in self._squares(x, data):
            value, slope = self.profile(r2)
            result[part, 0] = self.variance * value
            result[part, 1:] *= self.variance * slope[:, None]
        return result

    def prior(self, x: Array) -> Array:
        slope = self.profile(np.zeros(1))[1]
        block = self.variance * np.diag(np.r_[1.0, slope / self.lengths(x.shape[1]) ** 2])
        return np.broadcast_to(block, (len(x), *block.shape))

    def combine(self, x: Array, data: Array, weights: Array) -> tuple[Array, Array]:
        weights = self.variance * weights
        total, gradient = np.empty(len(x)), np.empty(x.shape)
        for part, r2 in self._squares(x, data):
            value, slope = self.profile(r2)
            slope = slope * weights
            total[part] = value @ weights
            gradient[part] = slope @ data - slope.sum(axis=1)[:, None] * x[part]
        return total, gradient / self.lengths(x.shape[1]) ** 2


class SquaredExponential(Stationary):
    """k = α exp(−r² / 2)."""

    @staticmethod
    def profile(r2: Array) -> tuple[Array, Array]:
        # The cap keeps subnormal numbers, which are very slow, out of later products.
        value = np.exp(-0.5 * np.minimum(r2, 400.0))
        return value, value


class Matern52(Stationary):
    """k = α (1 + s + s² / 3) exp(−s), where s = √5 r."""

    @staticmethod
    def profile(r2: Array) -> tuple[Array, Array]:
        s2 = 5.0 * r2
        s = np.sqrt(s2)
        decay = np.exp(-s)
        linear = (1.0 + s) * decay
        return linear + s2 * decay / 3.0, 5.0 / 3.0 * linear


@dataclass(frozen=True, kw_only=True)
class Polynomial(Kernel):
    """k = α (x · x′ + c)^δ, with ``offset`` c ≥ 0 and ``degree`` δ."""

    offset: float = 0.0
    degree: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("offset", self.offset, least=0)
        check_integer("degree", self.degree, least=1)

    def _derivative(self, dot: Array, order: int) -> Array:
        """The derivative of k of this order with respect to x · x′."""
        factor = np.prod(self.degree - np.arange(order))
        return self.variance * factor * (dot + self.offset) ** max(self.degree - order, 0)

    def __call__(self, x: Array, data: Array) -> Array:
        return self._derivative(x @ data.T, 0)

    def paired(self, a: Array, b: Array) -> Array:
        return self._derivative((a * b).sum(axis=-1), 0)

    def cross(self, x: Array, data: Array) -> Array:
        dot = (x @ data.T)[:, None]
        return np.concatenate([self._derivative(dot, 0), self._derivative(dot, 1) * data.T], axis=1)

    def prior(self, x: Array) -> Array:
        dot = np.square(x).sum(axis=1)[:, None, None]
        value, first, second = (self._derivative(dot, order) for order in range(3))
        row, column = x[:, None, :], x[:, :, None]
        gradient = first * np.eye(x.shape[1]) + second * column * row
        return np.block([[value, first * row], [first * column, gradient]])

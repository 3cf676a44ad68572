"""Seeded random landscapes, whose optima are known exactly.

A landscape is the highest of some peaks. Each peak falls with a convex function of the distance
from its centre, so it has one top in the box, and that is an optimum unless another peak covers it.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.optimize import lsq_linear

from mmbo_bench.problems import Problem
from mmbo_tune.arrays import Array, top

# The chance that a peak has a crease through its top, or else is centred beyond a bound.
CREASED, OUTSIDE = 0.25, 0.3
# The chance that a peak falls off as a power, not as a Gaussian.
HEAVY_TAILED = 0.4
# Peaks are between 0.5 and 1 high.
THRESHOLD_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Peak:
    """A hill. ``shape`` turns an offset from the centre into rotated units of its widths."""

    centre: Array
    shape: Array
    height: float
    crease: float
    heavy_tailed: bool

    def __call__(self, x: Array) -> Array:
        z = (x - self.centre) @ self.shape.T
        fall = 0.5 * np.square(z).sum(axis=1) + self.crease * np.abs(z[:, 0])
        return self.height * (1 / (1 + fall) if self.heavy_tailed else np.exp(-fall))

    def top(self) -> Array:
        """The highest point in the unit cube. Only peaks centred inside it are creased."""
        return lsq_linear(self.shape, self.shape @ self.centre, bounds=(0, 1), method="bvls").x


@dataclass(frozen=True, eq=False)
class Peaks:
    """The highest of some peaks, which depend on the given columns alone."""

    peaks: tuple[Peak, ...]
    columns: Array

    def __call__(self, x: Array) -> Array:
        x = x[:, self.columns]
        return reduce(np.maximum, (peak(x) for peak in self.peaks))


@dataclass(frozen=True, eq=False)
class Landscape(Problem):
    """A problem made of peaks."""

    function: Peaks

    @property
    def active(self) -> Array:
        return self.function.columns

    @property
    def threshold(self) -> float:
        return self.median + THRESHOLD_SHARE * self.span if self.bar is None else self.bar

    @cached_property
    def maxima(self) -> Array:
        peaks = self.function.peaks
        points = np.full((len(peaks), self.dimensions), 0.5)
        points[:, self.active] = [peak.top() for peak in peaks]
        own = [peak(x[None, self.active])[0] for peak, x in zip(peaks, points, strict=True)]
        points = points[self(points) <= np.add(own, 1e-12)]
        return points[top(self(points), len(points))]


def landscape(seed: int) -> Landscape:
    """The landscape of this seed: 2 to 10 dimensions, of which up to half do nothing."""
    rng = np.random.default_rng([seed, 2023])
    dimensions = int(rng.choice([2, 2, 3, 3, 4, 4, 5, 6, 7, 8, 9, 10]))
    idle = int(rng.integers(dimensions // 2 + 1)) if dimensions > 2 else 0
    columns = np.sort(rng.permutation(dimensions)[idle:])
    count = int(rng.integers(3, 8))
    centres = spread_out(rng, count, len(columns))
    peaks = Peaks(tuple(random_peak(rng, centre) for centre in centres), columns)
    budget = 10 + 6 * count * len(columns)
    return Landscape(f"landscape{seed}", peaks, [(0, 1)] * dimensions, budget)


def spread_out(rng: np.random.Generator, count: int, dimensions: int) -> list[Array]:
    """Random centres that keep their distance."""
    centres = [rng.uniform(0.1, 0.9, dimensions)]
    while len(centres) < count:
        tries = rng.uniform(0.05, 0.95, (4, dimensions))
        gaps = np.linalg.norm(tries[:, None] - np.array(centres), axis=2).min(axis=1)
        centres.append(tries[gaps.argmax()])
    return centres


def random_peak(rng: np.random.Generator, centre: Array) -> Peak:
    """A rotated peak of unequal widths at this centre, or just beyond the bound nearest to it."""
    size = len(centre)
    widths = 0.085 * np.sqrt(size) * np.exp(rng.uniform(-0.4, 0.4) + rng.uniform(-0.4, 0.4, size))
    rotation = np.linalg.qr(rng.standard_normal((size, size)))[0]
    creased = rng.random() < CREASED
    if not creased and rng.random() < OUTSIDE:
        axis = np.abs(centre - 0.5).argmax()
        centre[axis] = 0.5 + np.sign(centre[axis] - 0.5) * rng.uniform(0.5, 0.56)
    height, heavy_tailed = rng.uniform(0.5, 1.0), rng.random() < HEAVY_TAILED
    return Peak(centre, rotation / widths[:, None], height, 0.3 * creased, heavy_tailed)

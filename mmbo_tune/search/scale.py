"""From the objective's units to the model's, so that neither offset, scale nor outliers matter."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mmbo_tune.arrays import Array, batches, squared_distances
from mmbo_tune.search.domain import Domain

PROBES = 256
# A drop this many times the spread of everything above it is a divergence, not a slope.
CLIFF = 100.0


class Shape(NamedTuple):
    """The form of a ``Scale``, in spans (best − typical).

    Values more than ``knee`` below the typical one are compressed. A finite ``lift`` takes the
    logarithm of the height above a level that far below the lowest value.
    """

    knee: float
    lift: float = np.inf


#: Nearly linear; for a heavy tail of poor values, as losses have; for hills on a flat floor.
LINEAR, HEAVY_TAIL, FLAT_FLOOR = Shape(10.0), Shape(0.7), Shape(3.0, 0.03)
SHAPES = (LINEAR, HEAVY_TAIL, FLAT_FLOOR)


def probes_of(domain: Domain) -> Array:
    """Random points of the domain, the same at every call."""
    return domain.sample(np.random.default_rng(0), PROBES)


def nearest_to_probes(domain: Domain, points: Array) -> Array:
    """For each of the domain's probes, the nearest row of ``points``.

    Statistics over these rows describe the whole domain, however the trials crowd at its peaks.
    """
    probes, parts = probes_of(domain), batches(PROBES, len(points))
    return np.concatenate([squared_distances(probes[p], points).argmin(axis=1) for p in parts])


def diverged(values: Array, probed: Array) -> Array:
    """Which values lie below a cliff whose top covers a fifth of the domain or more."""
    ranked = np.unique(values)[::-1] / 2  # halved, so that differences cannot overflow
    spread, drop = ranked[0] - ranked[:-1], ranked[:-1] - ranked[1:]
    covered = ranked[:-1] <= np.quantile(values[probed] / 2, 0.8, method="lower")
    cliffs = np.flatnonzero((drop / CLIFF > spread) & covered & (np.arange(len(drop)) >= 2))
    return values / 2 < ranked[cliffs[0]] if len(cliffs) else np.zeros(len(values), dtype=bool)


@dataclass(frozen=True)
class Scale:
    """An increasing map from values to the model's units, in which the typical value is 0.

    It is linear, but logarithmic over very poor values. With a finite ``depth`` it then takes
    the logarithm of the height above a level that many spans below the typical value. That turns
    hills on a flat floor into parabolas, whose slopes show from far away.
    """

    origin: float
    unit: float
    knee: float
    depth: float = np.inf
    deviation: float = 1.0

    @classmethod
    def of(cls, values: Array, typical: float, best: float, shape: Shape) -> "Scale":
        """The map of this shape that gives ``values`` a standard deviation of 1."""
        unit = best - typical or float(np.abs(values - typical).max()) or 1.0
        scale = cls(typical, unit, shape.knee)
        scale = replace(scale, depth=shape.lift - float(scale.to_model(values.min())))
        return replace(scale, deviation=float(scale.to_model(values).std()) or 1.0)

    def to_model(self, values: Array | float) -> Array:
        """Values in the model's units."""
        with np.errstate(over="ignore"):
            z = np.clip((np.asarray(values) - self.origin) / self.unit, -1e100, 1e100)
        beyond = np.maximum(-z / self.knee, 1.0)
        # Rounding removes the last-digit differences that a shift or a rescaling leaves.
        z = np.round(np.where(beyond > 1, -self.knee * (1 + np.log(beyond)), z), 7)
        if np.isfinite(self.depth):
            z = self.depth * np.log(np.maximum(1 + z / self.depth, 1e-12))
        return z / self.deviation

    def to_objective(self, heights: Array | float) -> Array:
        """Values in the objective's units."""
        z = np.asarray(heights) * self.deviation
        if np.isfinite(self.depth):
            z = self.depth * np.expm1(z / self.depth)
        stretched = -self.knee * np.exp(np.clip(-z / self.knee - 1, 0, 200))
        return self.origin + self.unit * np.where(z < -self.knee, stretched, z)

    def log_slope(self, values: Array) -> Array:
        """The log of the map's derivative at each value, per span."""
        beyond = np.clip((self.origin - values) / (self.unit * self.knee), 1.0, 1e100)
        return (
            -np.log(beyond * self.deviation) - self.to_model(values) * self.deviation / self.depth
        )

    def span_at(self, heights: Array | float) -> Array:
        """The size of one span (best − typical) in the model's units, at these heights."""
        above = np.maximum(heights, 0.0) * self.deviation
        return np.exp(-np.minimum(above, 1e100) / self.depth) / self.deviation

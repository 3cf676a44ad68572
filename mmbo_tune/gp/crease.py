"""A crease through a few points that are otherwise smooth.

Where one of two smooth functions takes over from the other, their minimum is a smooth function less
|w·x + b|. No stationary kernel has such an edge, but once the side of every point is given, w and b
are a linear regression. So sides and plane are found in turn, from many random planes.
"""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array, squared_distances

# The smooth part's length scale is one of these, where the points lie within the unit ball.
LENGTHS = np.array([1.0, 2.0, 4.0])
PLANES, ROUNDS = 32, 4
# Each fitted number must earn this much log evidence. The best of many planes earns 2 by chance.
PRICE = 3.0
# A plane further than this from the centre is no crease of the top that is there.
FARTHEST = 0.25


@dataclass(frozen=True, eq=False)
class Crease:
    """The fall |w·x + b| to either side of a plane, with ``normal`` w and ``offset`` b."""

    normal: Array
    offset: float

    def __call__(self, x: Array) -> Array:
        return np.abs(x @ self.normal + self.offset)

    def onto(self, x: Array, movable: Array) -> Array:
        """The nearest points of the plane that differ from these in the movable columns alone."""
        way = self.normal * movable
        return x - np.outer(x @ self.normal + self.offset, way) / (way @ way + 1e-12)


def find_crease(points: Array, values: Array, rng: np.random.Generator) -> Crease | None:
    """The crease that explains standardised values in the unit ball best, if one is called for."""
    count, columns = len(points), np.flatnonzero(points.std(axis=0) > 0.03)
    size = len(columns) + 1
    if count < 3 * size:
        return None
    design = np.column_stack([points[:, columns], np.ones(count)])
    kernels = np.exp(-0.5 * squared_distances(points, points) / LENGTHS[:, None, None] ** 2)
    factors = np.linalg.cholesky(kernels + 1 + 1e-7 * np.eye(count))
    whiten = np.linalg.inv(factors)
    volumes = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1, keepdims=True)

    def losses(planes: Array) -> Array:
        """−log evidence at the best signal variance, for planes of shape (lengths, any, size)."""
        residuals = (values + np.abs(planes @ design.T)) @ whiten.transpose(0, 2, 1)
        return count / 2 * np.log(np.square(residuals).sum(axis=2)) + volumes

    planes = rng.standard_normal((len(LENGTHS), PLANES, size))
    planes[:, :, -1] = 0.0
    targets = (whiten @ values)[:, None, :, None]
    for _ in range(ROUNDS):
        basis = whiten[:, None] @ (np.sign(planes @ design.T)[..., None] * design)
        across = basis.transpose(0, 1, 3, 2)
        planes = np.linalg.solve(across @ basis + 1e-3 * np.eye(size), across @ targets)[..., 0]
    creased = losses(planes)
    if losses(0 * planes[:, :1]).min() - creased.min() < PRICE * size:
        return None
    plane, normal = planes.reshape(-1, size)[creased.argmin()], np.zeros(points.shape[1])
    normal[columns] = plane[:-1]
    central = abs(plane[-1]) <= FARTHEST * np.linalg.norm(normal)
    return Crease(normal, float(plane[-1])) if central else None

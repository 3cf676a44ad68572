"""Periodic columns of the unit cube, in which 0 and 1 are one point.

Each is bent into a circle of circumference 1 in a plane. Distances there are chords, which agree
with the arcs between near points. A kernel of those is still a kernel, as one of arcs need not be
(MacKay 1998). The ``periodic`` columns are given by their indices.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array

Columns: TypeAlias = Sequence[int]
TURN = 2 * np.pi


def embedded(x: Array, periodic: Columns, weights: Array | float = 1.0) -> Array:
    """The points times ``weights``, with each periodic column's cosine, and its sine at the end."""
    if not periodic:
        return x * weights
    radii, angles = (np.ones(x.shape[-1]) * weights / TURN)[[*periodic]], TURN * x[..., periodic]
    result = np.concatenate([x * weights, radii * np.sin(angles)], axis=-1)
    result[..., periodic] = radii * np.cos(angles)
    return result


def pulled_back(gradient: Array, x: Array, periodic: Columns) -> Array:
    """Gradients (m, d + p, ...) at the ``embedded`` points, as those (m, d, ...) at the points."""
    angles = (TURN * x[:, periodic]).reshape(len(x), len(periodic), *[1] * (gradient.ndim - 2))
    result, by_sine = np.split(gradient.copy(), [x.shape[1]], axis=1)
    result[:, periodic] = by_sine * np.cos(angles) - result[:, periodic] * np.sin(angles)
    return result


def folded(sums: Array, periodic: Columns) -> Array:
    """Sums for each ``embedded`` column, with each sine's added to its cosine's."""
    result, of_sines = np.split(sums.copy(), [sums.shape[-1] - len(periodic)], axis=-1)
    result[..., list(periodic)] += of_sines
    return result


def wrapped(x: Array, periodic: Columns, low: float = 0.0) -> Array:
    """The points with whole turns taken off, so that those columns lie in [low, low + 1)."""
    if periodic:
        x = x.copy()
        x[..., periodic] -= np.floor(x[..., periodic] - low + 1e-12)
    return x

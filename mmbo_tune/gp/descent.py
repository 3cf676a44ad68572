"""Damped Newton descent within bounds, for a loss that supplies its own curvature.

SciPy's bounded methods learn the curvature anew at every call, which takes them three times as
many evaluations of a likelihood.
"""

from collections.abc import Callable

import numpy as np

from mmbo_tune.arrays import Array

# A step moves no coordinate further than this, and one that promises less than this is not taken.
LONGEST_STEP, LEAST_GAIN = 2.0, 0.05


def descend(
    loss: Callable[[Array], tuple[float, Array, Array]], start: Array, bounds: Array, steps: int
) -> tuple[float, Array]:
    """The least loss within so many steps, and its place. The curvature must be positive."""
    low, high = bounds.T
    x, damping = np.clip(start, low, high), 0.0
    value, gradient, curvature = loss(x)
    for _ in range(steps):
        free = ~(((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))
        matrix = curvature[free][:, free]
        matrix.flat[:: len(matrix) + 1] += damping * (1 + matrix.diagonal())
        step = np.zeros(len(x))
        step[free] = np.clip(-np.linalg.solve(matrix, gradient[free]), -LONGEST_STEP, LONGEST_STEP)
        if abs(step @ gradient) < 2 * LEAST_GAIN:
            break
        trial = np.clip(x + step, low, high)
        if (result := loss(trial))[0] < value:
            x, (value, gradient, curvature), damping = trial, result, damping / 4
        else:
            damping = 4 * damping + 0.3
    return value, x

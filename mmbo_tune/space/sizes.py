"""Sizes: parameters such as a number of epochs, a width or a depth, which a cost may follow."""

import numpy as np
from optuna.distributions import IntDistribution

from mmbo_tune.arrays import Array
from mmbo_tune.space.parameter import Choice, Parameter
from mmbo_tune.space.space import Space

# A small size lies in this part of its range, on a log scale.
SMALL = (0.15, 0.3)


def is_size(parameter: Parameter) -> bool:
    """Whether a parameter looks like a count or a size: a number from 1, or an integer from 0."""
    if parameter.axis.periodic:
        return False
    if isinstance(parameter, Choice):
        return parameter.numeric and parameter.choices[0] >= 1
    return parameter.low >= (0 if isinstance(parameter.distribution, IntDistribution) else 1)


def size_columns(space: Space) -> Array:
    """Which columns are those of sizes."""
    sizes = [*map(is_size, space.parameters.values()), *[False] * space.domain.edits]
    return np.array(sizes, dtype=bool)[space.domain.axis_of]


def log_size(parameter: Parameter, positions: Array) -> Array:
    """The logarithm of a size at these positions, in which 0 counts as a half."""
    if isinstance(parameter, Choice):
        logs = np.log(np.array(parameter.choices, dtype=float))
        return np.interp(positions, np.linspace(0, 1, len(logs)), logs)
    return np.log(np.maximum(parameter.at(positions), 0.5))


def with_log_sizes(space: Space, points: Array) -> Array:
    """The points, with the logarithm of each size in place of its position."""
    points = points.copy()
    for name, part in space.columns.items():
        if is_size(space.parameters[name]):
            points[:, part] = log_size(space.parameters[name], points[:, part])
    return points


def small(parameter: Parameter, positions: Array) -> Array:
    """For positions all over a parameter's range, those of small values if it is a size."""
    if not is_size(parameter):
        return positions
    grid = np.linspace(0, 1, 257) ** 3
    logs = log_size(parameter, grid)
    return np.interp(logs[0] + np.interp(positions, (0, 1), SMALL) * np.ptp(logs), logs, grid)

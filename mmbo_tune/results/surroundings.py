"""What lies around an optimum, in its parameters' own values: its bounds and its ranges."""

from itertools import compress
from typing import Any

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.domain.axes import Continuous, Unordered
from mmbo_tune.domain.domain import AT_BOUND
from mmbo_tune.inference.posterior import Posterior
from mmbo_tune.peaks.ranges import harmless_rows
from mmbo_tune.space.parameter import parameter_of
from mmbo_tune.space.space import Space
from mmbo_tune.trials.history import History


def on_boundary(space: Space, points: Array) -> list[tuple[str, ...]]:
    """For each point, the names of the active parameters that are at one of their own bounds."""
    low, high = space.domain.bounds(points)
    gaps = np.minimum(points - low, high - points)  # NaN where inactive
    slack = {
        n: AT_BOUND if isinstance(p.axis, Continuous) else 1e-9
        for n, p in space.parameters.items()
        if p.ordered and not p.axis.periodic
    }
    close = gaps[:, [space.columns[name].start for name in slack]] <= list(slack.values())
    return [tuple(compress(slack, row)) for row in close.tolist()]


def ranges_of(history: History, posterior: Posterior, row: int) -> dict[str, tuple[Any, ...]]:
    """The tried values to which each parameter of a row can move, alone, at little loss."""
    space, trial = history.space, history.trials[row]
    ranges: dict[str, tuple[Any, ...]] = {name: (v, v) for name, v in trial.params.items()}
    for index, (name, parameter) in enumerate(space.parameters.items()):
        if name not in ranges or trial.distributions[name].single():
            continue
        others = harmless_rows(posterior, row, index)
        values = [history.trials[other].params.get(name, trial.params[name]) for other in others]
        if name in space.relative:  # a position stands for another value within other bounds
            places = history.observations.points[others, space.columns[name]]
            values = sorted([*map(parameter_of(trial.distributions[name]).decode, places)])
        is_set = isinstance(parameter.axis, Unordered) or len(values) < 2
        ends = values[0], values[-1]
        ranges[name] = tuple(values) if is_set and not parameter.ordered else ends
    return ranges

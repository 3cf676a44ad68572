"""What lies around an optimum, in its parameters' own values: its bounds and its ranges."""

from itertools import compress
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mmbo_tune.arrays import Array
from mmbo_tune.domain.axes import Continuous, Unordered
from mmbo_tune.domain.domain import AT_BOUND
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.peaks.ranges import Ranges
from mmbo_tune.space.parameter import Choice, parameter_of
from mmbo_tune.space.space import Space


def on_boundary(space: Space, point: Array) -> tuple[str, ...]:
    """The names of the active parameters that are at one of their own bounds."""
    low, high = space.domain.bounds(point)
    gaps = np.minimum(point - low, high - point)  # NaN where inactive
    slack = {
        n: AT_BOUND if isinstance(p.axis, Continuous) else 1e-9
        for n, p in space.parameters.items()
        if p.ordered
    }
    return tuple(name for name in slack if gaps[space.columns[name].start] <= slack[name])


def ranges_of(
    space: Space, model: Surrogate, points: Array, trials: list[FrozenTrial]
) -> list[dict[str, tuple[Any, ...]]]:
    """How far each parameter of each trial can move, alone, at little loss."""
    ranges = Ranges(model, points)
    result: list[dict[str, Any]] = [{k: (v, v) for k, v in t.params.items()} for t in trials]
    for index, (name, shared) in enumerate(space.parameters.items()):
        unordered = isinstance(shared.axis, Unordered)
        found = ranges.categories(index) if unordered else ranges.interval(index)
        for own, trial, row in zip(result, trials, found, strict=True):
            if name not in own or trial.distributions[name].single():
                continue
            if unordered and isinstance(shared, Choice):
                own[name] = tuple(compress(shared.choices, row))
                continue
            asked = trial.distributions[name]
            parameter = parameter_of(asked) if name in space.relative else shared
            low, high = parameter.decode(row[:1]), parameter.decode(row[1:])
            if parameter.numeric:
                own[name] = (min(low, own[name][0]), max(high, own[name][0]))
            else:
                own[name] = (low, high) if parameter.ordered or row[0] != row[1] else (low,)
    return result

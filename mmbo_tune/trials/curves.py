"""A trial's learning curve, summed up in a few numbers."""

import math
from collections.abc import Sequence

import numpy as np
from optuna.trial import FrozenTrial

from mmbo_tune.model.observations import RUNGS, Curves


def curves_of(trials: Sequence[FrozenTrial], sign: float) -> Curves:
    """The trials' curves. Reports are counted, so steps may be numbered anyhow."""
    curves = Curves.blank(np.array([len(trial.intermediate_values) for trial in trials], float))
    for row in np.flatnonzero(curves.steps).tolist():
        values = [sign * value for _, value in sorted(trials[row].intermediate_values.items())]
        levels = [_level(values, rung) for rung in RUNGS if rung <= len(values)]
        curves.last[row], curves.at_rungs[row, : len(levels)] = _level(values, len(values)), levels
    return curves


def _level(values: Sequence[float], count: int) -> float:
    """The mean of the last fifth of so many reports, which takes out some of their noise."""
    recent = [value for value in values[count - 1 - count // 5 : count] if abs(value) < 1e100]
    return sum(recent) / len(recent) if recent else math.nan

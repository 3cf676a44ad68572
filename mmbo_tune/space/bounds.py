"""The bounds of a parameter whose distribution differs between trials."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.trial import FrozenTrial

from mmbo_tune.space.axes import is_smooth
from mmbo_tune.space.parameter import parameter_of

# Bounds that change this often within this many trials follow other parameters. Nobody edits so.
RESTLESS = (3, 8)


def hull(used: Sequence[Any]) -> BaseDistribution:
    """The last distribution, widened on its own step to take in all of its kind."""
    latest = used[-1]
    used = [d for d in used if type(d) is type(latest)]
    if isinstance(latest, CategoricalDistribution):
        others = {id(d.choices): d.choices for d in used if d.choices != latest.choices}
        choices = [*latest.choices, *(c for more in others.values() for c in more)]
        return CategoricalDistribution(choices) if others else latest
    used = [d for d in used if d.log == latest.log]
    return _with_bounds(latest, min(d.low for d in used), max(d.high for d in used))


def narrowed(declared: Any, asked: Any) -> BaseDistribution:
    """A declared distribution, less what lies outside the bounds that the objective asks for."""
    if type(declared) is not type(asked) or isinstance(declared, CategoricalDistribution):
        return declared
    low, high = max(declared.low, asked.low), min(declared.high, asked.high)
    return _with_bounds(declared, low, high) if low <= high else asked


def _with_bounds(like: Any, low: float, high: float) -> BaseDistribution:
    """A distribution like this one, from the level at or below ``low`` to the one at ``high``."""
    if (low, high) == (like.low, like.high):
        return like
    if like.step is not None:
        low = like.low + like.step * math.floor((low - like.low) / like.step + 1e-9)
        high = like.low + like.step * math.ceil((high - like.low) / like.step - 1e-9)
        if isinstance(like, FloatDistribution):
            low, high = float(f"{low:.14g}"), float(f"{high:.14g}")
    step = None if like.log and isinstance(like, FloatDistribution) else like.step
    return type(like)(low, high, log=like.log, step=step)


def is_dependent(name: str, trials: Sequence[FrozenTrial]) -> bool:
    """Whether a parameter's bounds follow other parameters in these trials, which all have it."""
    # Comparing distributions is slow, and comparing their attributes is not.
    versions = [vars(trial.distributions[name]) for trial in trials]
    edits = [at for at, (before, after) in enumerate(pairwise(versions)) if before != after]
    if not edits or any("choices" in version for version in versions):
        return False
    count, within = RESTLESS
    if any(last - first < within for first, last in zip(edits, edits[count - 1 :], strict=False)):
        return True

    def decides(parent: str) -> bool:
        seen: dict[str, dict[str, Any]] = {}
        levels = (repr(trial.params.get(parent)) for trial in trials)
        return all(seen.setdefault(k, v) == v for k, v in zip(levels, versions, strict=True))

    # Few edits cannot be told from a dependence. Taking them for one costs a lattice nothing.
    latest = trials[-1].distributions
    lattice = {n for n, d in latest.items() if not is_smooth(parameter_of(d).axis)}
    whole = parameter_of(hull([trial.distributions[name] for trial in trials]))
    return not is_smooth(whole.axis) and any(map(decides, lattice - {name}))

"""The one search space that covers all of a study's trials."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.history.history import encode_trials
from mmbo_tune.history.options import Options
from mmbo_tune.space.axes import is_smooth
from mmbo_tune.space.conditions import learn_domain
from mmbo_tune.space.parameter import parameter_of
from mmbo_tune.space.rules import columns_read
from mmbo_tune.space.space import Distributions, Space

# Fewer complete trials than this before a parameter first appears are no sign of an edit.
FEWEST_BEFORE_EDIT = 5
# Bounds that change this often within this many trials follow other parameters. Nobody edits so.
RESTLESS = (3, 8)


@dataclass(frozen=True)
class Learnt:
    """A space, each parameter's latest distribution, and the lattices whose bounds have a rule."""

    space: Space
    latest: Distributions
    ranged: Collection[str]

    @property
    def steady(self) -> Distributions:
        """The latest distributions, less those whose bounds follow other parameters."""
        varying = {*self.ranged, *self.space.relative}
        return {name: own for name, own in self.latest.items() if name not in varying}

    def explains(self, trial: FrozenTrial) -> bool:
        """Whether a finished trial asked for just what the space expects."""
        space, varying = self.space, {*self.ranged, *self.space.relative}
        if any(
            self.latest.get(name) != d and (name not in varying or self._widens(name, d))
            for name, d in trial.distributions.items()
        ):
            return False
        points = encode_trials(space, [trial], planned=False)
        seen = _states(space, [trial], self.ranged)[0]
        bounds = space.domain.bounds(np.where(np.isnan(points), space.domain.rest, points))
        expected = np.dstack(bounds)[0, [part.start for part in space.domain.slices]]
        known = (trial.state == TrialState.COMPLETE) | ~np.isnan(seen[:, 0])
        return np.array_equal(seen[known], expected[known], equal_nan=True)

    def _widens(self, name: str, distribution: BaseDistribution) -> bool:
        known = self.space.distributions[name]
        return name in self.ranged and hull([distribution, known]) != known


def learn_space(
    trials: Sequence[FrozenTrial],
    declared: Distributions,
    options: Options,
    *,
    widest: bool = False,
) -> Learnt:
    """Learn the space. Where bounds were edited it has the latest, or if asked the ``widest``.

    A periodic range is one turn, so it is never widened.
    """
    started = any(trial.state == TrialState.COMPLETE for trial in trials)
    trials = [t for t in trials if t.state.is_finished() or (t.params and not started)]
    users = _users(trials, declared)
    latest = {name: own[-1].distributions[name] for name, own in users.items() if own}
    dependent = [name for name in latest if is_dependent(name, users[name])]
    distributions = {name: latest.get(name) or declared[name] for name in users}
    for name, last in latest.items():
        asked = last
        if (widest and name not in options.periodic) or name in dependent:
            asked = hull([trial.distributions[name] for trial in users[name]])
        distributions[name] = narrowed(declared[name], asked) if name in declared else asked
    relative = [name for name in dependent if is_smooth(parameter_of(distributions[name]).axis)]
    ranged = [name for name in dependent if name not in relative]
    whole = np.array([trial.state == TrialState.COMPLETE for trial in trials], dtype=bool)

    def with_edits(edits: list[int]) -> Space:
        space = Space(distributions, options.unordered, relative, edits, options.periodic)
        points = encode_trials(space, trials, planned=False)
        states = _states(space, trials, ranged)
        return space.over(learn_domain(space.domain, points, states, whole))

    space = with_edits(_possible_edits(trials, users))
    read = set().union(*map(columns_read, space.domain.rules.values()))
    needed = [e for e, c in zip(space.edits, space.domain.edit_columns, strict=True) if c in read]
    return Learnt(space if needed == space.edits else with_edits(needed), latest, ranged)


def _users(trials: Sequence[FrozenTrial], declared: Distributions) -> dict[str, list[FrozenTrial]]:
    """The trials that asked for each parameter, with parents before their children."""
    users: dict[str, list[FrozenTrial]] = {name: [] for name in declared}
    earliest: dict[str, int] = {}
    for trial in trials:
        for position, name in enumerate(trial.distributions):
            users.setdefault(name, []).append(trial)
            earliest[name] = min(position, earliest.get(name, position))
    counts = {n: sum(t.state == TrialState.COMPLETE for t in own) for n, own in users.items()}
    return {n: users[n] for n in sorted(users, key=lambda n: (-counts[n], earliest.get(n, np.inf)))}


def _possible_edits(
    trials: Sequence[FrozenTrial], users: dict[str, list[FrozenTrial]]
) -> list[int]:
    """The trial numbers at which the objective may have gained or lost a parameter."""
    complete = [trial.number for trial in trials if trial.state == TrialState.COMPLETE]
    if len(complete) < FEWEST_BEFORE_EDIT:
        return []
    ends = {end for own in users.values() if own for end in (own[0].number, own[-1].number + 1)}
    return sorted(end for end in ends if complete[FEWEST_BEFORE_EDIT - 1] < end <= complete[-1])


def _states(space: Space, trials: Sequence[FrozenTrial], ranged: Collection[str]) -> Array:
    """For each trial and axis, the positions of its own bounds; NaN if it was not asked for."""
    states = np.tile([0.0, 1.0], (len(trials), len(space.domain.axes), 1))
    for index, (name, parameter) in enumerate(space.parameters.items()):
        for row, trial in enumerate(trials):
            if (asked := trial.distributions.get(name)) is None:
                states[row, index] = np.nan
            elif name in ranged:
                states[row, index] = parameter.encode([asked.low, asked.high])[:, 0].clip(0, 1)  # type: ignore[attr-defined]
    return states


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

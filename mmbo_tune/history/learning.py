"""The one search space that covers all of a study's trials."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.history.history import encode_trials
from mmbo_tune.history.options import Options
from mmbo_tune.space.axes import is_smooth
from mmbo_tune.space.bounds import hull, is_dependent, narrowed
from mmbo_tune.space.conditions import learn_domain
from mmbo_tune.space.parameter import parameter_of
from mmbo_tune.space.rules import columns_read
from mmbo_tune.space.space import Distributions, Space

# Fewer complete trials than this before a parameter first appears are no sign of an edit.
FEWEST_BEFORE_EDIT = 5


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

"""The search spaces of a study, learnt from its trials.

Trials that set the same parameter names form a branch. A gate is a shared parameter whose values
tell two branches apart, as the optimiser does when only SGD has a momentum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.study.parameter import Choice, is_number

# Bounds that change more often than this follow other parameters; they were not edited.
MOST_EDITS, MOST_EDITS_A_TRIAL = 2, 0.2
KINDS = (CategoricalDistribution, IntDistribution, FloatDistribution)


@dataclass
class Branch:
    """A search space, narrowed by its gates, and the trials that showed it.

    A branch is ``retired`` if the objective has since been edited to ask for other parameters.
    """

    distributions: dict[str, BaseDistribution]
    trials: list[FrozenTrial]
    retired: bool = False


def branches_of(trials: Sequence[FrozenTrial], *, widest: bool = False) -> list[Branch]:
    """The branches. Where bounds were edited they have the latest, or if asked the ``widest``."""
    shown = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    if not shown:
        shown = sorted((t for t in trials if t.params), key=lambda t: len(t.params))[-1:]
    groups: dict[frozenset[str], list[FrozenTrial]] = {}
    for trial in shown:
        groups.setdefault(frozenset(trial.params), []).append(trial)
    branches = [Branch(_distributions(group, widest), group) for group in groups.values()]
    for branch, other in permutations(branches, 2):
        if not _close_gate(branch, other) and branch.trials[-1].number < other.trials[0].number:
            branch.retired = True
    return branches


def _distributions(trials: list[FrozenTrial], widest: bool) -> dict[str, BaseDistribution]:
    latest = trials[-1].distributions
    # Comparing distributions is slow, and comparing their attributes is not.
    versions = [{name: vars(d) for name, d in t.distributions.items()} for t in trials[-200:]]
    edits = sum(before != after for before, after in pairwise(versions))
    if not widest and edits <= max(MOST_EDITS, MOST_EDITS_A_TRIAL * len(versions)):
        return dict(latest)
    return {name: _hull(latest[name], [t.distributions[name] for t in trials]) for name in latest}


def _hull(latest: BaseDistribution, used: list[Any]) -> BaseDistribution:
    """The latest distribution, widened on its own step to take in all of its kind."""
    used = [d for d in used if type(d) is type(latest)]
    if isinstance(latest, CategoricalDistribution):
        choices = {id(d.choices): d.choices for d in used if d.choices != latest.choices}
        if not choices:
            return latest
        return CategoricalDistribution(
            [*latest.choices, *(c for cs in choices.values() for c in cs)]
        )
    assert isinstance(latest, FloatDistribution | IntDistribution)
    used = [d for d in used if d.log == latest.log]
    return _with_bounds(latest, min(d.low for d in used), max(d.high for d in used))


def _with_bounds(like: Any, low: float, high: float) -> BaseDistribution:
    """A distribution like this one, from the level at or below ``low`` to the one at ``high``."""
    if (low, high) == (like.low, like.high):
        return like
    if like.step is not None:
        low = like.low + like.step * math.floor((low - like.low) / like.step + 1e-9)
        high = like.low + like.step * math.ceil((high - like.low) / like.step - 1e-9)
        if isinstance(like, FloatDistribution):
            low, high = float(f"{low:.14g}"), float(f"{high:.14g}")
    return type(like)(low, high, log=like.log, step=like.step)


def _close_gate(branch: Branch, other: Branch) -> bool:
    """Narrow the likeliest gate so that ``branch`` leaves out ``other``; False if there is none."""
    shared = [name for name in branch.distributions if name in other.distributions]
    for name in sorted(shared, key=lambda n: KINDS.index(type(branch.distributions[n]))):
        ours, theirs = ([t.params[name] for t in b.trials] for b in (branch, other))
        narrowed = _without(branch.distributions[name], ours, theirs)
        if narrowed is not None:
            branch.distributions[name] = narrowed
            return True
    return False


def _without(distribution: Any, ours: list[Any], theirs: list[Any]) -> BaseDistribution | None:
    """The distribution less their values, if those are apart from ours. Unseen values stay."""
    if isinstance(distribution, CategoricalDistribution):
        choice = Choice(distribution)
        taken = set(choice.levels(theirs).tolist())
        if taken & set(choice.levels(ours).tolist()):
            return None
        kept = [c for level, c in enumerate(choice.choices) if level not in taken]
        return CategoricalDistribution(kept) if kept else None
    if not all(map(is_number, [*ours, *theirs])):
        return None
    low, high, step = distribution.low, distribution.high, distribution.step
    if max(ours) < min(theirs):
        high = min(high, min(theirs) - step if step else (max(ours) + min(theirs)) / 2)
    elif min(ours) > max(theirs):
        low = max(low, max(theirs) + step if step else (min(ours) + max(theirs)) / 2)
    else:
        return None
    return _with_bounds(distribution, low, high) if low <= high else None

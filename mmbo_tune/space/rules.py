"""When a conditional parameter is active, and between which bounds: a small decision tree.

A tree reads *features*, which are a point's columns with −1 in those that are inactive. It gives
a *state*: the lowest and highest position that its own axis may take, or NaN if that is inactive.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array

INACTIVE = -1.0


@dataclass(frozen=True, eq=False)
class Split:
    """Follows ``above`` where the sum of some columns exceeds the threshold, and else ``below``."""

    columns: Array
    threshold: float
    below: "Rule"
    above: "Rule"


#: A split, or a state.
Rule: TypeAlias = Split | tuple[float, float]


def states_of(rule: Rule, features: Array) -> Array:
    """The state of each row, shape (m, 2)."""
    if not isinstance(rule, Split):
        return np.array(rule)[None].repeat(len(features), axis=0)
    above = features[:, rule.columns].sum(axis=1, keepdims=True) > rule.threshold
    return np.where(above, states_of(rule.above, features), states_of(rule.below, features))


def columns_read(rule: Rule) -> set[int]:
    """The columns on which a rule depends."""
    if not isinstance(rule, Split):
        return set()
    return {*rule.columns.tolist(), *columns_read(rule.below), *columns_read(rule.above)}


def learn_rule(features: Array, states: Array, parents: Sequence[slice], depth: int = 12) -> Rule:
    """A tree that gives these rows their states. Of equally good parents, the first is used.

    Where nothing tells rows apart, the last one decides.
    """
    ranks = np.unique(np.nan_to_num(states, nan=INACTIVE), axis=0, return_inverse=True)[1].ravel()
    target = ranks > (ranks.max() - 1) / 2
    splits = [s for part in parents for s in _splits(features, part, target)] if ranks.any() else []
    if not (splits and depth):
        return float(states[-1, 0]), float(states[-1, 1])
    _, columns, threshold = min(splits, key=lambda split: round(split[0], 9))
    above = features[:, columns].sum(axis=1) > threshold
    sides = (learn_rule(features[r], states[r], parents, depth - 1) for r in (~above, above))
    return Split(columns, threshold, *sides)


def _splits(features: Array, part: slice, target: Array) -> Iterator[tuple[float, Array, float]]:
    """The best splits on one axis: their Gini impurity, columns and threshold."""
    columns = np.arange(part.start, part.stop)
    groups = [columns]
    if len(columns) > 1:
        chosen = features[:, part] > 0.5
        lead = (target - target.mean()) @ chosen
        groups += [columns[lead > 0], columns[lead < 0]]
    for group in groups:
        levels, level = np.unique(features[:, group].sum(axis=1), return_inverse=True)
        if len(levels) > 1:
            count, hits = np.bincount(level).cumsum(), np.bincount(level, target).cumsum()
            sides = (count[:-1], hits[:-1]), (count[-1] - count[:-1], hits[-1] - hits[:-1])
            impurity = np.sum([h * (n - h) / n for n, h in sides], axis=0)
            at = int(impurity.argmin())
            yield float(impurity[at]), group, float(levels[at : at + 2].mean())

"""Learning a domain's rules from the configurations that have been seen."""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.space.axes import is_smooth
from mmbo_tune.space.domain import Domain
from mmbo_tune.space.rules import INACTIVE, learn_rule


def whole_states(domain: Domain, points: Array) -> Array:
    """States, shape (n, axes, 2), in which an axis has its whole range unless its point is NaN."""
    firsts = [part.start for part in domain.slices]
    return np.where(np.isnan(points[:, firsts, None]), np.nan, [0.0, 1.0])


def learn_domain(
    domain: Domain, points: Array, states: Array, whole: Array | bool = True
) -> Domain:
    """The domain with a rule for each axis that was not always active over its whole range.

    A parent comes before its children, or is an edit. Only in ``whole`` rows does a missing value
    show that its axis is inactive: the other trials may have stopped early.
    """
    features, axes = np.nan_to_num(points, nan=INACTIVE), domain.axes
    own, rules = len(domain.parameter_axes), {}

    def suspicion(parent: int) -> tuple[bool, bool, float]:
        """An axis with many values splits a few trials rightly by chance."""
        return is_smooth(axes[parent]), parent >= own, axes[parent].size

    for index in range(own):
        known = whole | ~np.isnan(states[:, index, 0])
        if (states[known, index] != (0, 1)).any():
            parents = sorted([*range(index), *range(own, len(axes))], key=suspicion)
            parts = [domain.slices[parent] for parent in parents]
            rules[index] = learn_rule(features[known], states[known, index], parts)
    return Domain(domain.parameter_axes, rules, domain.edits)

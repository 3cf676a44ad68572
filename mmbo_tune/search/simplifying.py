"""Leaving a parameter at its default unless changing it is worth something.

This is BONSAI, as in Ax, with one ordering of the changes in place of a greedy search.
"""

from collections.abc import Callable

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.domain.changes import changed, offered, put_back
from mmbo_tune.model.surrogate import Surrogate

# Changes are put back as long as this share of the acquisition's value is kept.
KEPT = 0.8

#: From some points, those that may be proposed and their log scores.
Scorer = Callable[[Array], tuple[Array, Array]]


def way_back(model: Surrogate, point: Array) -> Array:
    """Points with one change fewer each. The change goes first that has the least promise.

    That is judged by the mean plus the sd without it, so changes that gain only together go last.
    """
    domain = model.domain
    if domain.defaults is None:
        return np.empty((0, domain.width))
    masks = np.diag(own := changed(domain, point) & offered(domain))[own]
    if len(masks) > 1:
        singles = put_back(domain, point, masks)
        promise = np.add(*model.objective.predict(singles))
        masks = masks[top(promise + model.feasibility.log_probability(singles), len(masks))]
    points = put_back(domain, point, np.logical_or.accumulate(masks))
    return points[domain.holds(points)]


def simplified(model: Surrogate, point: Array, scored: Scorer) -> Array:
    """Of the point and its way back, the last that keeps most of the highest score."""
    if not len(way := way_back(model, point)):
        return point
    x, scores = scored(np.vstack([point, way]))
    good = scores >= scores.max(initial=-np.inf) + np.log(KEPT)
    return x[good][-1] if np.isfinite(scores).any() else point

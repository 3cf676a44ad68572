"""The discrete moves from a trial, judged by the results where those count at face value."""

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.domain.domain import keys_of
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH
from mmbo_tune.peaks.climb import merit


def warped_at(model: Surrogate, x: Array) -> Array:
    """Each point's merit, or its trial's warped value if that is exact; −∞ in a hole."""
    warped, unknown = np.full(x.shape[:-1], -np.inf), model.domain.holds(x)
    if model.at_face_value:
        rows, observations = model.observations.row_of(x), model.observations
        usable = (rows >= 0) & observations.eligible[rows]
        warped[usable] = model.warping.to_model(observations.values[rows[usable]])
        unknown &= rows < 0
    warped[unknown] = merit(model, x[unknown])
    return warped


def best_moves(model: Surrogate, points: Array) -> tuple[Array, Array]:
    """``Domain.neighbours``, in which the parameters that a move switches on are at their best.

    They try the values that they have in the best trials.
    """
    domain = model.domain
    moved, exists = domain.neighbours(points)
    if not domain.rules:
        return moved, exists
    opening = np.asarray((domain.active(moved) & ~domain.active(points)[:, None]).any(axis=2))
    warped = warped_at(model, moved[opening])
    fills = domain.opened(model.objective.points[top(model.warped, len(model.rows))])
    conditional = np.isin(domain.axis_of, list(domain.rules))
    distinct = np.sort(np.unique(keys_of(fills * conditional), return_index=True)[1])
    for fill in fills[distinct[:BATCH]]:
        other, valid = domain.neighbours(points, fill)
        rival = warped_at(model, other[opening])
        better = opening.copy()
        better[opening] = rival > warped
        moved[better], exists[better] = other[better], valid[better]
        warped = np.maximum(warped, rival)
    return moved, exists

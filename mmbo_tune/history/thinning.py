"""Choosing the rows to model, of a table that has more than a model holds."""

import numpy as np

from mmbo_tune.arrays import Array, batches, evenly_spaced, records, top
from mmbo_tune.model.observations import Observations
from mmbo_tune.model.value import LIST_POINTS
from mmbo_tune.space.pool import Pool


def telling_rows(pool: Pool, observations: Observations) -> Array:
    """Of more rows than a model holds: those that beat their neighbours, or all that are cheaper
    or further out along some column, and an even spread of the rest.
    """
    values = observations.values
    wins = np.zeros(len(values), dtype=bool)
    for part in batches(len(values), pool.neighbours(pool.points[:1])[0].size):
        moved, exists = pool.neighbours(pool.points[part])
        wins[part] = ~(exists & (values[pool.row_of(moved)] > values[part, None])).any(axis=1)
    winners = top(np.where(wins, values, -np.inf), min(int(wins.sum()), LIST_POINTS // 4))
    moved, exists = pool.neighbours(pool.points[winners])
    near = np.union1d(winners, pool.row_of(moved[exists])[: LIST_POINTS // 4])
    order = top(values, len(values))
    extremes = records(np.hstack([observations.costs, pool.points, -pool.points])[order]).any(
        axis=1
    )
    near = np.union1d(near, order[extremes][: LIST_POINTS // 4])
    return np.union1d(near, evenly_spaced(len(values), LIST_POINTS - len(near)))

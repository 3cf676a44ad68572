"""Choosing the settings to model, of a table that has more than a model holds."""

from dataclasses import replace

import numpy as np

from mmbo_tune.arrays import Array, batches, evenly_spaced, records, top
from mmbo_tune.history.history import History
from mmbo_tune.model.observations import Observations
from mmbo_tune.model.value import LIST_POINTS
from mmbo_tune.space.domain import Domain
from mmbo_tune.space.pool import Pool


def thinned(history: History) -> History:
    """The history of a listed space, with all runs of the baseline and of its telling settings."""
    observations, listed = history.observations, history.source.space
    if listed is None or len(firsts := np.unique(observations.settings)) <= LIST_POINTS:
        return history
    means = np.where(observations.eligible, observations.repeats.means, -np.inf)[firsts]
    kept = firsts[_telling(listed.domain, observations.only(firsts), means)]
    if history.baseline:
        kept = np.r_[kept, observations.settings[history.row_of[history.baseline.trial.number]]]
    # What is left is no grid, so the model fills the space between the rows.
    domain = history.space.domain
    filled = Domain(domain.axes, domain.rules).with_limits(domain.limits)
    filled.defaults = domain.defaults
    history = history.only(np.flatnonzero(np.isin(observations.settings, kept)))
    return replace(history, space=history.space.over(filled), thinned=True)


def _telling(pool: Pool, settings: Observations, values: Array) -> Array:
    """The indices of the settings to keep.

    They are those that beat their neighbours, those neighbours, those that are cheaper or further
    out along some column than all better ones, and an even spread of the rest.
    """
    points, quarter = settings.points, LIST_POINTS // 4
    wins, rivals = np.isfinite(values), np.append(values, -np.inf)  # row −1 is no setting
    for part in batches(len(values), pool.neighbours(points[:1])[0].size):
        moved, exists = pool.neighbours(points[part])
        wins[part] &= ~(exists & (rivals[settings.row_of(moved)] > values[part, None])).any(axis=1)
    winners = top(np.where(wins, values, -np.inf), min(int(wins.sum()), quarter))
    moved, exists = pool.neighbours(points[winners])
    beside = settings.row_of(moved[exists])[:quarter]
    order = top(values, len(values))
    extremes = records(np.hstack([settings.costs, points, -points])[order]).any(axis=1)
    near = np.unique(np.r_[winners, beside[beside >= 0], order[extremes][:quarter]])
    return np.union1d(near, evenly_spaced(len(values), LIST_POINTS - len(near)))

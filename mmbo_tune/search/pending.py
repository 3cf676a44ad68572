"""Trials without a result, counted as seen: the kriging believer of Ginsbourger et al. (2010)."""

from dataclasses import replace

import numpy as np

from mmbo_tune.gp.fit import FIT_POINTS
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import ASSUMED_NOISE


def kriging_believer(model: Surrogate) -> Surrogate:
    """The model in which each trial without a value has its predicted one.

    So the search looks elsewhere. A pruned trial gets no more than the median result. One that
    failed by chance leaves its place unseen.
    """
    observations, gp = model.observations, model.objective
    unseen = np.isnan(observations.values) & (observations.status != Status.OUTLIER)
    rows = np.flatnonzero(unseen & ~model.feasibility.transient)[-FIT_POINTS:]
    if not len(rows):
        return model
    points, pruned = observations.points[rows], observations.status[rows] == Status.PRUNED
    capped = np.minimum(gp.mean(points[pruned]), np.median(gp.values))
    # A guess is not a measurement: it gets enough noise not to make the mean ring.
    span = float(model.warping.span_at(model.warping.warped_best))
    guessing = replace(gp, noise=gp.noise + (ASSUMED_NOISE * span) ** 2)
    gp = replace(guessing.extended(points[pruned], capped), noise=gp.noise)
    gp = gp.extended(points[~pruned], gp.mean(points[~pruned]))
    return replace(model, objective=gp, rows=np.r_[model.rows, rows[pruned], rows[~pruned]])

"""Settling the model's summits.

Confirm: evaluate a summit whose position is known, and that no trial stands for.
Locate: else evaluate where most is learnt about the positions that are still in doubt.
"""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.search.domain import on_bound
from mmbo_tune.search.doubts import Doubts, Standard
from mmbo_tune.search.survey import MOST_SUMMITS, WALL, Survey

ORDINARY = Standard(gain=0.004, shortfall=0.01, least_curvature=1.3)
POLISHED = Standard(gain=0.002, shortfall=0.02, least_curvature=0.1)
# A trial this close to a summit can stand for it.
AT_SUMMIT = 0.03
# Below the first doubt, a trial at a summit is likely to be its last. Below the second, a summit
# that has its trial needs no more.
READY, SETTLED = 3.0, 1.8
# A locating trial's score is its log relief, plus these times its mean and its log sd.
GREED, CURIOSITY = 0.8, 0.25
# In a mixed space it must bring this much relief, divided by the number of smooth columns, or ever
# smaller gains would use up the budget in one cell.
LEAST_RELIEF = 0.15
CANDIDATES = 256


def settle(survey: Survey, standard: Standard) -> Array | None:
    """A trial that confirms or locates a summit; None if none is worth making."""
    model, known, (summits, heights) = survey.model, survey.known, survey.summits
    if not len(summits):
        return None
    gain = (heights - survey.best_nearby(summits, AT_SUMMIT)) / model.scale.span_at(heights)
    usable = (known.row_of(summits) < 0) & (model.log_allowed(summits) >= survey.least_allowed)
    is_open = (gain > standard.gain) & usable & survey.strategy.confirm
    kept = np.argsort(~is_open, kind="stable")[:MOST_SUMMITS]
    summits, heights, is_open = summits[kept], heights[kept], is_open[kept]

    doubts = Doubts.of(model, summits, heights, standard)
    # Running trials will move a summit, so it is ready only once their results are in.
    now = doubts if model is known else Doubts.of(known, summits, heights, standard)
    ready = is_open & ((now.sizes < READY) | (not survey.strategy.locate))
    surest = summits[np.where(is_open, now.sizes, np.inf).argmin()]
    if ready.any():
        return surest
    doubtful = doubts.sizes > np.where(is_open, READY, SETTLED)
    point = _locate(survey, doubts, doubtful) if doubtful.any() and survey.strategy.locate else None
    # No trial would locate it better, and no result is still to come: it is as ready as it gets.
    return surest if point is None and is_open.any() and model is known else point


def _locate(survey: Survey, doubts: Doubts, doubtful: Array) -> Array | None:
    """Near the doubtful summits, a trial that tells much of them and may itself be good."""
    model, centres = survey.model, doubts.summits[doubtful]
    # A trial on a wall sees to one side only, so only a summit on that wall sends one there.
    on_wall = np.resize(on_bound(centres), (CANDIDATES, centres.shape[1]))
    margin = WALL * (~on_wall & (model.metric > 0))
    around = np.clip(survey.around(centres, CANDIDATES, 1.0), margin, 1 - margin)
    x = survey.safe(np.vstack([centres, around]))
    if not len(x):
        return None
    mean, sd = model.objective.predict(x)
    relief = np.log(doubts.relief(x, sd, doubtful) + 1e-12)
    least = np.log(LEAST_RELIEF / len(model.domain.smooth))
    if len(model.domain.discrete) and relief.max() < least:
        return None
    return x[np.argmax(relief + GREED * mean + CURIOSITY * np.log(sd) + model.log_allowed(x))]

"""Settling the model's summits.

Confirm: evaluate a summit whose position is known, and that no trial stands for.
Locate: else evaluate where most is learnt about the positions that are still in doubt.
"""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.domain import on_bound
from mmbo_tune.model.tolerances import RADIUS
from mmbo_tune.search.survey import CANDIDATES, Survey

# Below the first doubt, a trial at a summit is likely to be its last. Below the second, a summit
# that has its trial needs no more.
READY, SETTLED = 3.0, 1.8
# In a mixed space it must bring this much relief, divided by the number of smooth columns, or ever
# smaller gains would use up the budget in one cell.
LEAST_RELIEF = 0.15


def confirm(survey: Survey, ready: float = READY) -> Array | None:
    """The surest summit that has no trial, if its doubt is below ``ready``.

    Running trials will move a summit, so its doubt is that before their results.
    """
    if not len(survey.agenda[0]):
        return None
    summits, _, is_open = survey.agenda
    sizes = np.where(is_open, survey.present_doubts.sizes, np.inf)
    return summits[sizes.argmin()] if sizes.min() < ready else None


def confirm_anyway(survey: Survey) -> Array | None:
    """When no trial would locate it better and no result is to come, a summit is ready enough."""
    return confirm(survey, np.inf) if survey.model is survey.known else None


def locate(survey: Survey) -> Array | None:
    """Near the doubtful summits, a trial that tells much of them and may itself be good."""
    model, summits = survey.model, survey.agenda[0]
    if not len(summits):
        return None
    doubts = survey.doubts
    doubtful = doubts.sizes > np.where(survey.agenda[2], READY, SETTLED)
    if not doubtful.any():
        return None
    centres = summits[doubtful]
    # A trial on a wall sees to one side only, so only a summit on that wall sends one there.
    on_wall = np.resize(on_bound(centres), (CANDIDATES, centres.shape[1]))
    margin = RADIUS * (~on_wall & (model.metric > 0))
    around = np.clip(survey.around(centres, CANDIDATES, 1.0), margin, 1 - margin)
    x = survey.safe(np.vstack([centres, around]))
    if not len(x):
        return None
    mean, sd = model.objective.predict(x)
    relief = np.log(doubts.relief(x, sd, doubtful) + 1e-12)
    least = np.log(LEAST_RELIEF / len(model.domain.smooth))
    if len(model.domain.discrete) and relief.max() < least:
        return None
    return x[np.argmax(relief + mean + model.log_allowed(x))]

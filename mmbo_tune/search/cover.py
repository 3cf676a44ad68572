"""Filling the gaps between the trials, for hills that the model has no reason to expect."""

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.search.survey import CANDIDATES, Survey

# The sd is highest at the walls, where a trial sees least. This weighs the one against the other.
INSIDE = 1.2


def log_lesson(model: Surrogate, x: Array, sd: Array) -> Array:
    """How much a trial teaches: by its sd, and the share of its surroundings inside the bounds."""
    smooth = model.domain.smooth
    x, reach = x[:, smooth], model.lengths[smooth] / 2
    return np.log(sd) + INSIDE * np.log(ndtr(x / reach) - ndtr((x - 1) / reach)).sum(axis=1)


def cover(survey: Survey) -> Array | None:
    """The random candidate that teaches most, whatever its value; None if all have been tried."""
    model = survey.model
    x = survey.safe(survey.off_the_walls(model.domain.sample(survey.rng, CANDIDATES)))
    if not len(x):
        return None
    return x[np.argmax(log_lesson(model, x, model.objective.predict(x)[1]) + model.log_allowed(x))]

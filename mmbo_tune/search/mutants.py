"""Candidates that differ from good trials in a few parameters."""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.pool import Pool
from mmbo_tune.search.survey import Survey

# The share of changes that go to a bound. Real optima often lie on one.
LEAP = 0.3


def mutants(survey: Survey, parents: Array, boldness: float) -> Array:
    """Each parent with one or a few of its axes changed. Snap them before use."""
    domain, rng, count = survey.model.domain, survey.rng, len(parents)
    if isinstance(domain, Pool):
        moved, exists = domain.neighbours(parents)
        choice = (rng.random(exists.shape) * exists).argmax(axis=1)
        movable = exists.any(axis=1, keepdims=True)
        return np.where(movable, moved[np.arange(count), choice], parents)
    lots = rng.random((count, len(domain.axes)))
    drawn = (lots <= lots.min(axis=1, keepdims=True)) | (lots < rng.random((count, 1)) * 0.5)
    changed = drawn[:, domain.axis_of]
    anew = domain.place(rng.random(lots.shape), bare=True)
    reach = boldness * rng.uniform(0.1, 0.6, (count, 1)) * np.minimum(2 * survey.model.lengths, 1)
    step = rng.standard_normal(parents.shape)
    x = domain.opened(parents)
    near = x + step * reach + np.sign(step) * domain.half_steps
    near = np.where(rng.random(near.shape) < LEAP, step > 0, near)
    return np.where(changed, np.where(domain.ordered, near, anew), x)

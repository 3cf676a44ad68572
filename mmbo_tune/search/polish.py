"""Improving a settled top with a model of its own.

One kernel for the whole space takes a crease or a narrow tip for noise, and stops short of it. Nor
can it tell where on a nearly level ridge the top is.
"""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.gp.crease import find_crease
from mmbo_tune.model.evidence import Status
from mmbo_tune.model.tolerances import LEVEL, RADIUS
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.closeup import Closeup, CreaseFinder
from mmbo_tune.search.survey import CANDIDATES, Survey

# There is no polishing until the study has spent so many trials on each summit, for each parameter
# that matters and one more. Beyond that, ever smaller gains are worth a trial at the best tops.
PATIENCE = 3.5
# A gain counts this many times if the top would move with it, as along a ridge.
MOVE = 30.0
# Candidates lie within about this share of the closeup's radius.
STRIDE = 0.4


def polish(survey: Survey, find: CreaseFinder = find_crease) -> Array | None:
    """The best trial near the top that had the last one, or else whose turn it is, if worth it."""
    model, (summits, heights) = survey.model, survey.summits
    trials = model.evidence.points
    room = len(trials) / (PATIENCE * (model.relevance.sum() + 1) * max(len(summits), 1))
    if model.noisy or room < 1 or not len(summits):
        return None
    gaps = np.linalg.norm((summits - trials[-1]) * model.grain, axis=1)
    index = gaps.argmin() if gaps.min() < RADIUS / 2 else len(trials) % len(summits)
    running = trials[model.evidence.status == Status.PENDING]
    if (np.linalg.norm((running - summits[index]) * model.grain, axis=1) < RADIUS).any():
        return None
    closeup = Closeup.of(survey, summits[index], find)
    if closeup is None or (found := _best_near(survey, closeup)) is None:
        return None
    point, gain = found[0], found[1] * closeup.spread / model.scale.span_at(heights[index])
    if closeup.crease is None and model.distances(point[None], closeup.best[None]) > RADIUS:
        gain *= MOVE
    return point if gain > LEVEL / (room**2 if survey.is_best(heights[index]) else 1) else None


def _best_near(survey: Survey, closeup: Closeup) -> tuple[Array, float] | None:
    """The point with the highest expected improvement, and that in the closeup's units."""
    model, best, size = survey.model, closeup.best[None], survey.model.relevance.sum()
    for reach in STRIDE * min(closeup.radius, 1.0) / np.sqrt(size) * np.array([1.0, 0.3]):
        steps = survey.around(best, CANDIDATES // 2, reach) - best
        # Half of the candidates move along few axes, and further: a ridge needs that.
        steps[::2] *= (survey.rng.random(steps[::2].shape) < 1 / size) * np.sqrt(size) * 2
        x = np.vstack([best, best + steps])
        if closeup.crease is not None:
            x = np.vstack([x[::4], closeup.onto_crease(x, model.metric > 0)])
            x = x[np.linalg.norm((x - closeup.best) * closeup.zoom, axis=1) < STRIDE]
        if not len(x := survey.safe(x)):
            return None
        score = log_expected_improvement(*closeup.predict(x), closeup.height) + model.log_allowed(x)
        best = x[[score.argmax()]]
    return best[0], float(np.exp(score.max()))

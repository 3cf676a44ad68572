"""Improving a settled top with a model of its own.

One kernel for the whole space takes a crease or a narrow tip for noise, and stops short of it. Nor
can it tell where on a nearly level ridge the top is.
"""

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.gp.fit import fit_quickly
from mmbo_tune.model.tolerances import LEVEL, RADIUS
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.survey import CANDIDATES, Survey

# For each parameter that matters, and one more: a top's model holds at most the first number of
# trials, and there is no polishing while the study has spent less than the second on each summit.
MOST, PATIENCE = 5, 3.5


def polish(survey: Survey) -> Array | None:
    """At every other trial, the best one near the two tops whose turn it is, if it is worth it."""
    summits, number = survey.summits[0], len(survey.model.evidence.points)
    spent = number / (survey.model.relevance.sum() + 1)
    if number % 2 or not 0 < len(summits) <= spent / PATIENCE:
        return None
    turns = {number % len(summits), (number + 1) % len(summits)}
    found = [result for index in turns if (result := _near(survey, summits[index]))]
    worth, point = max(found, key=lambda result: result[0], default=(0.0, None))
    return point if worth > LEVEL / 3 else None


def _near(survey: Survey, summit: Array) -> tuple[float, Array] | None:
    """The point near a summit with the highest expected improvement, and that in spans.

    It counts tenfold for a point so far from the best trial that the top would move with it.
    """
    model, gp = survey.model, survey.model.objective
    weights, size = model.relevance / model.lengths, model.relevance.sum()
    gaps = np.linalg.norm((gp.points - summit) * weights, axis=1)
    near = top(-gaps, min(int(MOST * (size + 1)), 60, int((gaps < 2).sum())))
    if len(near) < size + 3 or not (spread := gp.values[near].std()):
        return None
    radius, values = gaps[near[-1]] + 1e-9, gp.values[near]

    def zoomed(x: Array) -> Array:
        """Coordinates in which the prior expects a length scale of about the radius."""
        return (x - summit) * weights * np.sqrt(model.domain.width / 2) / (8 * radius)

    own = fit_quickly(zoomed(gp.points[near]), (values - values.mean()) / spread)
    inner = (gaps[near] <= max(radius / 2, gaps[near[0]])) & np.isfinite(model.fitted[near])
    if not inner.any():
        return None
    fitted = np.where(inner, own.smoothed(), -np.inf)
    centre = gp.points[near[[fitted.argmax()]]]
    steps = survey.around(centre, CANDIDATES, min(radius, 1.0) * 0.4 / np.sqrt(size)) - centre
    # Half of the candidates move along few axes, and further: a ridge needs that.
    steps[::2] *= (survey.rng.random(steps[::2].shape) < 1 / size) * np.sqrt(size) * 2
    if not len(x := survey.safe(centre + steps)):
        return None
    score = log_expected_improvement(*own.predict(zoomed(x)), fitted.max()) + model.log_allowed(x)
    best = x[[score.argmax()]]
    gain = np.exp(score.max()) * spread / model.scale.span_at(values.max())
    return float(gain * (10 if model.distances(best, centre) > RADIUS else 1)), best[0]

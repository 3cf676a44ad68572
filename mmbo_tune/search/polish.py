"""Improving a settled top with a model of its own.

One kernel for the whole space takes a crease or a narrow tip for noise, and stops short of it.
"""

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.gp.fit import fit_quickly
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.survey import Survey

# One trial in this many may go to polishing, and looks at this many tops.
EVERY, TOPS = 2, 2
# A top's model holds this many trials for each parameter that matters, and one more.
POINTS = 5
WORTH = 0.001
REACH, FEWEST = 1.3, 3
CANDIDATES = 300


def polish(survey: Survey) -> Array | None:
    """The best trial near the tops whose turn it is, if it promises a gain."""
    model, summits = survey.model, survey.summits[0]
    turn, skipped = divmod(len(model.evidence.points), EVERY)
    if skipped or not len(summits):
        return None
    turns = dict.fromkeys((TOPS * turn + np.arange(TOPS)) % len(summits))
    found = [result for index in turns if (result := _near(survey, summits[index]))]
    gain, point = max(found, key=lambda result: result[0], default=(0.0, None))
    return point if gain > WORTH else None


def _near(survey: Survey, summit: Array) -> tuple[float, Array] | None:
    """The highest expected improvement near a summit, in spans, and its point."""
    model, gp = survey.model, survey.model.objective
    weights = model.relevance / model.lengths
    gaps = np.linalg.norm((gp.points - summit) * weights, axis=1)
    size = model.relevance.sum()
    own_trials = int((gaps < REACH).sum())
    if own_trials < FEWEST * (size + 1):
        return None
    near = top(-gaps, min(int(POINTS * (size + 1)), 60, own_trials))
    radius, values = gaps[near[-1]] + 1e-9, gp.values[near]
    if not (spread := values.std()):
        return None

    def zoomed(x: Array) -> Array:
        return (x - summit) * weights * np.sqrt(model.domain.width / 2) / (8 * radius)

    own = fit_quickly(zoomed(gp.points[near]), (values - values.mean()) / spread)
    fitted = np.where(gaps[near] <= max(radius / 2, gaps[near[0]]), own.smoothed(), -np.inf)
    centre = gp.points[near[[fitted.argmax()]]]
    x = survey.safe(survey.around(centre, CANDIDATES, min(radius, 1.0) * 0.4 / np.sqrt(size)))
    if not len(x):
        return None
    mean, sd = own.predict(zoomed(x))
    score = log_expected_improvement(mean, sd, fitted.max()) + model.log_allowed(x)
    return float(np.exp(score.max()) * spread / model.scale.span_at(values.max())), x[
        score.argmax()
    ]

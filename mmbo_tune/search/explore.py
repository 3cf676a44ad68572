"""Looking for new hills: the paper's joint EI, with a threshold that is raised on known ones."""

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.search.acquisition import log_expected_improvement, log_joint_acquisition
from mmbo_tune.search.lattice import log_peak_probability
from mmbo_tune.search.survey import WALL, Survey

# On a known hill, only this share of the span more counts as an improvement, or as a dip.
MARGIN = 0.005
# Times √d: how far a trial raises the threshold, and how far a summit does if no dip intervenes.
NEAR_TRIAL, NEAR_SUMMIT = 0.085, 0.4
# The paper's ε, in prior standard deviations per length scale.
FLAT = 1.0
CANDIDATES, SHORTLIST, FINALISTS, REFINED = 768, 192, 64, 6


def explore(survey: Survey) -> Array | None:
    """The best of many random candidates, refined once; None if all have been tried."""
    margin = WALL * (survey.model.metric > 0)

    def inside(x: Array) -> Array:
        return survey.safe(np.clip(x, margin, 1 - margin))

    anywhere = survey.model.domain.sample(survey.rng, CANDIDATES)
    x = inside(np.vstack([anywhere, survey.around(survey.leaders, CANDIDATES // 3, 1.0)]))
    if not len(x):
        return None
    x, score = _score(survey, x)
    best = x[top(score, REFINED)]
    x, score = _score(
        survey, inside(np.vstack([best, survey.around(best, FINALISTS - REFINED, 0.4)]))
    )
    return x[np.argmax(score)]


def _score(survey: Survey, x: Array) -> tuple[Array, Array]:
    """Screen by plain EI, and return the finalists with their log joint EI."""
    model, gp, smooth = survey.model, survey.model.objective, survey.model.domain.smooth
    mean, sd = gp.predict(x)
    threshold, allowed = np.full(len(x), survey.threshold), model.log_allowed(x)

    def plain() -> Array:
        return log_expected_improvement(mean, sd, threshold) + allowed

    def raise_to(rows: Array | slice, heights: Array) -> None:
        threshold[rows] = np.maximum(
            threshold[rows], heights + MARGIN * model.scale.span_at(heights)
        )

    if survey.strategy.local_threshold:
        raise_to(slice(None), survey.best_nearby(x, NEAR_TRIAL * np.sqrt(len(smooth))))
    kept = top(plain(), SHORTLIST)
    if survey.strategy.local_threshold and survey.strategy.dip_test:
        raise_to(kept, _hill_heights(survey, x[kept]))
    kept = kept[top(plain()[kept], FINALISTS)]
    if not survey.strategy.gradient:
        return x[kept], plain()[kept]
    epsilon = FLAT * np.sqrt(gp.kernel.variance) / np.minimum(model.lengths[smooth], 0.5)
    joint = gp.joint(x[kept]).along(smooth)
    score = log_joint_acquisition("ei", joint, threshold[kept], epsilon, epsilon**2 / 3)
    if len(model.domain.discrete):
        score += log_peak_probability(model, x[kept], -np.inf)
    return x[kept], score + allowed[kept]


def _hill_heights(survey: Survey, x: Array) -> Array:
    """The height of the nearby summit whose hill each point is on, or −∞."""
    model, (summits, heights) = survey.model, survey.summits
    distances = model.distances(x, summits)
    near = distances < NEAR_SUMMIT * np.sqrt(len(model.domain.smooth))
    point, summit = np.nonzero(near & (distances.argsort(axis=1).argsort(axis=1) < 3))
    shares = np.array([0.0, 0.25, 0.5, 0.75])[:, None]
    path = model.objective.mean(x[point, None] + shares * (summits[summit] - x[point])[:, None])
    dip = (np.maximum.accumulate(path, axis=1) - path).max(axis=1)
    joined = dip < MARGIN * model.scale.span_at(path[:, 0])
    result = np.full(len(x), -np.inf)
    np.maximum.at(result, point[joined], heights[summit[joined]])
    return result

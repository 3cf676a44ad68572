"""Looking for new hills: the paper's joint EI, with a threshold that is raised on known ones."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import LEVEL, RADIUS
from mmbo_tune.peaks.climb import dips
from mmbo_tune.search import lattice
from mmbo_tune.search.acquisition import log_expected_improvement, log_joint_acquisition
from mmbo_tune.search.survey import CANDIDATES, Survey

# Times √d: how far a trial raises the threshold, and how far a summit does if no dip intervenes.
NEAR_TRIAL, NEAR_SUMMIT = 0.085, 0.4
# On a known hill, only a value this far above its summit would be news.
NEWS = 0.15
# The paper's ε, in prior standard deviations per length scale.
FLAT = 0.3
# A trial also teaches the model. Its score gains the first times the log of its sd, and the second
# times the log of the share of its surroundings that lies within the bounds.
CURIOSITY, INSIDE = 2, 4
# So many candidates get the joint score, and so many of those are refined.
FINALISTS, REFINED = 64, 6


def nearby_heights(survey: Survey, x: Array) -> Array:
    """The best value of a trial near each point, or −∞."""
    return survey.best_nearby(x, NEAR_TRIAL * np.sqrt(len(survey.model.domain.smooth)))


def hill_heights(survey: Survey, x: Array) -> Array:
    """The dip test: the height of the nearby summit whose hill each point is on, or −∞."""
    model, (summits, heights) = survey.model, survey.summits
    distances = model.distances(x, summits)
    near = distances < NEAR_SUMMIT * np.sqrt(len(model.domain.smooth))
    point, summit = np.nonzero(near & (distances.argsort(axis=1).argsort(axis=1) < 3))
    joined = dips(model, x[point], summits[summit], 4) < LEVEL
    result = np.full(len(x), -np.inf)
    np.maximum.at(result, point[joined], heights[summit[joined]])
    return result + NEWS * model.whole_span


def joint_improvement(survey: Survey, x: Array, threshold: Array) -> Array:
    """The paper's log joint EI, times the chance of beating the discrete neighbours."""
    model, gp, smooth = survey.model, survey.model.objective, survey.model.domain.smooth
    epsilon = FLAT * np.sqrt(gp.kernel.variance) / np.minimum(model.lengths[smooth], 0.5)
    joint = gp.joint(x).along(smooth)
    # The slope need not vanish along a column that is not free, or that presses against a bound.
    gap = np.where(joint.mean[:, 1:] > 0, 1 - x[:, smooth], x[:, smooth])
    pressing = gap < 2 * RADIUS
    epsilon = np.where(model.domain.free(x)[:, smooth] & ~pressing, epsilon, 1e6 * epsilon)
    score = log_joint_acquisition("ei", joint, threshold, epsilon, epsilon**2 / 3)
    if moves := model.domain.neighbours(x[:1])[1].size:
        best, whole = (
            top(score, max(lattice.FINALISTS // 2 // moves, REFINED)),
            np.full(len(x), -np.inf),
        )
        whole[best] = score[best] + lattice.log_peak_probability(model, x[best], -np.inf)
        return whole
    return score


def _log_inside(model: Surrogate, x: Array) -> Array:
    """The log of the share of a trial's surroundings that lies inside the bounds."""
    smooth = model.domain.smooth
    x, reach = x[:, smooth], model.lengths[smooth] / 2
    return np.log(ndtr(x / reach) - ndtr((x - 1) / reach)).sum(axis=1)


def explore(
    survey: Survey,
    bars: Sequence[Callable[[Survey, Array], Array]] = (nearby_heights, hill_heights),
    score: Callable[[Survey, Array, Array], Array] = joint_improvement,
) -> Array | None:
    """The best of many random candidates, refined once; None if all have been tried.

    Each of the ``bars`` raises the candidates' thresholds, and plain EI then thins them out.
    """
    model, margin = survey.model, RADIUS * (survey.model.metric > 0)

    def best_of(x: Array, count: int) -> Array:
        x = survey.safe(np.clip(x, margin, 1 - margin))
        mean, sd = model.objective.predict(x)
        allowed = model.log_allowed(x) + CURIOSITY * np.log(sd) + INSIDE * _log_inside(model, x)
        kept, threshold = np.arange(len(x)), np.full(len(x), survey.threshold)
        for bar, most in zip(bars, (3 * FINALISTS, FINALISTS), strict=False):
            heights = np.maximum(bar(survey, x[kept]), -1e9)
            threshold = np.maximum(threshold, heights + LEVEL * model.scale.span_at(heights))
            plain = log_expected_improvement(mean[kept], sd[kept], threshold) + allowed[kept]
            best = top(plain, most)
            kept, threshold = kept[best], threshold[best]
        return (
            x[kept[top(score(survey, x[kept], threshold) + allowed[kept], count)]] if len(x) else x
        )

    anywhere = model.domain.sample(survey.rng, 3 * CANDIDATES)
    x = best_of(np.vstack([anywhere, survey.around(survey.leaders, CANDIDATES, 1.0)]), REFINED)
    return (
        best_of(np.vstack([x, survey.around(x, FINALISTS - REFINED, 0.4)]), 1)[0]
        if len(x)
        else None
    )

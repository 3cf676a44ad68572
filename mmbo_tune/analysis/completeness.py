"""How complete the list of optima is.

The number of unlisted optima is taken as negative binomial around the mean count in the
posterior's draws. Those counts themselves vary too little: their range missed a third of the time.
"""

from typing import Any

import numpy as np
from scipy.stats import nbinom, qmc

from mmbo_tune.analysis.analysis import LIKELY, Analysis
from mmbo_tune.analysis.peaks import find_peaks
from mmbo_tune.analysis.rows import Estimate
from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.model.posterior import Posterior
from mmbo_tune.model.tolerances import LITTLE, RADIUS, SURE

# The negative binomial's shape, with which its 90% intervals hold about as often as they should.
SHAPE = 2
# How many functions are drawn, and at how many spread points. More points find more ripples of the
# draws on flat floors, and no more optima.
FUNCTIONS, POINTS = 64, 256
# A top within this root-mean-square distance of a listed optimum is that optimum.
APART = 3 * RADIUS


def _count_around(mean: float) -> Any:
    return nbinom(SHAPE, SHAPE / (SHAPE + mean))


def _estimate(mean: float) -> Estimate:
    low, high = _count_around(mean).interval(SURE)
    return Estimate(mean, (float(low), float(high)))


def unlisted_in(analysis: Analysis) -> Estimate | None:
    """How many good optima the list lacks; None if the trials cannot say."""
    history, posterior = analysis.history, analysis.posterior
    if posterior is None or history.too_few or history.observations.constant:
        return None
    if posterior.mode.at_face_value and history.used_up:
        count = float(len(analysis.candidates) - len(analysis.optima))
        return Estimate(count, (count, count))
    with one_blas_thread():
        return _estimate(expected_unlisted(posterior, analysis.points))


def is_short(unlisted: Estimate) -> bool:
    """Whether it is less than sure that no good optimum is missing."""
    return bool(_count_around(unlisted.value).pmf(0) < SURE)


def lacks_optima(posterior: Posterior) -> bool:
    """Whether the posterior has several hills, and its list of them would be short."""
    rows, probabilities = find_peaks(posterior, posterior.threshold)
    listed = posterior.mode.observations.points[rows[probabilities >= LIKELY]]
    return len(listed) > 1 and is_short(_estimate(expected_unlisted(posterior, listed)))


def expected_unlisted(posterior: Posterior, listed: Array) -> float:
    """The mean number of a draw's good tops that lie apart from the ``listed`` points.

    A top beats its 2d + 5 nearest points, where d counts the parameters that matter. It is good if
    it is feasible, and clears the threshold by more than a little.
    """
    model = posterior.mode
    domain, relevance = model.domain.since_last_edit(), model.geometry.relevance
    spread = domain.place(qmc.Sobol(len(domain.axes), rng=0).random(POINTS))
    points = np.unique(np.vstack([listed, spread]), axis=0)
    points = points[model.feasibility.violation(points) == 0]
    if not len(points):
        return 0.0
    dimensions = float(np.square(relevance).sum())
    nearest = domain.squared_distances(points, points, relevance).argsort(axis=1)
    draws = posterior.draws(points, detailed=False, count=FUNCTIONS)
    is_top = draws >= draws[:, nearest[:, : int(2 * dimensions) + 6]].max(axis=2)
    is_good = draws > posterior.above(posterior.threshold, LITTLE)
    squares = domain.squared_distances(points, listed, relevance).min(axis=1, initial=np.inf)
    return float((is_top & is_good & (squares > dimensions * APART**2)).sum(axis=1).mean())

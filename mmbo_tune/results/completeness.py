"""How complete the list of optima is.

The number of unlisted optima is taken as negative binomial around the mean count in the
posterior's draws. Those counts themselves vary too little: their range missed a third of the time.
"""

from typing import Any

from scipy.stats import nbinom

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.inference.posterior import Posterior
from mmbo_tune.model.tolerances import SURE
from mmbo_tune.peaks.optima import find_peaks
from mmbo_tune.peaks.unlisted import expected_unlisted
from mmbo_tune.results.analysis import LIKELY, Analysis
from mmbo_tune.results.rows import Estimate

# The negative binomial's shape, with which its 90% intervals hold about as often as they should.
SHAPE = 2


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
    rows, probabilities = find_peaks(posterior)
    listed = posterior.mode.observations.points[rows[probabilities >= LIKELY]]
    return len(listed) > 1 and is_short(_estimate(expected_unlisted(posterior, listed)))

"""How complete the list of optima is."""

from mmbo_tune.peaks.optima import find_peaks
from mmbo_tune.inference.posterior import Posterior
import numpy as np

from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.model.tolerances import SURE
from mmbo_tune.peaks.unlisted import unlisted_counts
from mmbo_tune.results.analysis import LIKELY, Analysis
from mmbo_tune.results.rows import Estimate

# A list is complete if no more than so many optima are expected to be missing.
FEW_MISSING = 0.25


def unlisted_in(analysis: Analysis) -> Estimate | None:
    """How many good optima the list lacks; None if the trials cannot say."""
    history, posterior = analysis.history, analysis.posterior
    if posterior is None or history.too_few or history.observations.constant:
        return None
    if posterior.mode.at_face_value and history.used_up:
        count = float(len(analysis.candidates) - len(analysis.optima))
        return Estimate(count, (count, count))
    with one_blas_thread():
        return unlisted_beside(posterior, analysis.points)


def unlisted_beside(posterior: Posterior, listed: Array) -> Estimate:
    """How many good optima there are, beside those at these points."""
    counts = unlisted_counts(posterior, listed)
    low, high = np.quantile(counts, [(1 - SURE) / 2, (1 + SURE) / 2], method="nearest").tolist()
    mean = float(counts.mean())
    return Estimate(mean, (float(min(low, np.floor(mean))), float(max(high, round(mean)))))


def is_short(unlisted: Estimate) -> bool:
    """Whether good optima may well be missing."""
    return unlisted.value > FEW_MISSING


def lacks_optima(posterior: Posterior) -> bool:
    """Whether the posterior has several hills, and its list of them would be short."""
    rows, probabilities = find_peaks(posterior)
    listed = posterior.mode.observations.points[rows[probabilities >= LIKELY]]
    return len(listed) > 1 and is_short(unlisted_beside(posterior, listed))

"""Whether the results shift partway through a study, as they do with new data or a fixed bug."""

from typing import NamedTuple

import numpy as np

from mmbo_tune.gp.posterior import inverse_of
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import VALLEY

# A shift must be this many standard errors, with at least so many results on each side of it.
SHIFT_SCORE, FEWEST_BESIDE = 4.5, 5


class Shift(NamedTuple):
    """The first row after a shift, and whether the values rose."""

    row: int
    rose: bool


def find_shift(model: Surrogate) -> Shift | None:
    """The likeliest step in the prior mean over the order of the trials, if it is significant.

    Each place for the step is scored by generalised least squares, beside the constant mean.
    """
    gp, complete = model.objective, model.observations.status[model.rows] == Status.COMPLETE
    before = np.cumsum(complete) - complete
    places = np.flatnonzero(
        complete & (np.minimum(before, complete.sum() - before) >= FEWEST_BESIDE)
    )
    if not len(places):
        return None
    # For the step s that is 1 from each row on: sᵀ K⁻¹ 1, sᵀ K⁻¹ s, and sᵀ K⁻¹ (y − μ₀).
    sums = inverse_of(gp.factor)[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
    precision = np.maximum(sums.diagonal() - sums[0] ** 2 / sums[0, 0], 1e-12)[places]
    sizes = gp.weights[::-1].cumsum()[::-1][places] / precision
    best = (scores := np.abs(sizes) * np.sqrt(precision)).argmax()
    span = model.warping.warped_best - model.warping.warped_typical
    if scores[best] < SHIFT_SCORE or abs(sizes[best]) < VALLEY * span:
        return None
    return Shift(int(model.rows[places[best]]), bool(sizes[best] > 0))

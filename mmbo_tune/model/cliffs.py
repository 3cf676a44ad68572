"""Results that a cliff parts from the others, such as a penalty of 1e9.

One stationary process cannot hold both a cliff and the fine shape above it: under any warping, it
takes the step for noise. So each side gets a process of its own, and a third says which side a
setting is on. Compare the treed process of Gramacy and Lee (arXiv 0710.4536).
"""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.domain.domain import Domain
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.screening import nearest_to_probes
from mmbo_tune.model.tolerances import FEWEST_TRIALS

# A cliff drops by at least this many times the spread of everything above it.
CLIFF = 100.0
# This many times will do for a drop to exactly 0, which stands for a timeout or an error.
CLIFF_TO_ZERO = 3.0
# Results that cover decades have wide gaps anyway. So where that spread is more than this many
# times the median shortfall from the best, the drop must be deeper in proportion.
USUAL_TAIL = 3.0
# What lies above a cliff must cover the first share of the domain, or the second if it was found
# late. Otherwise it is a narrow peak or a ridge.
LEAST_COVER = (0.2, 0.7)
# A parameter that is not expected to matter has a length scale this many times the usual.
IDLE_LENGTH = 100.0


def below_cliff(values: Array, probed: Array) -> Array:
    """Which values lie below the first cliff. ``probed`` is from ``nearest_to_probes``."""
    ranked = np.unique(halves := values / 2)[::-1]  # halved, so that differences cannot overflow
    spread, drop = ranked[0] - ranked[:-1], ranked[:-1] - ranked[1:]
    # Trials along a ridge are the nearest to much of the domain too, but no early trial is on it.
    some, most = np.quantile(halves[probed], 1 - np.array(LEAST_COVER), method="lower")
    early = np.sort(halves[:FEWEST_TRIALS])[-2:][0]
    covered = ranked[:-1] <= max(min(some, early), most)
    widest = drop / np.where(ranked[1:] == 0, CLIFF_TO_ZERO, CLIFF)  # spread above a cliff
    for index in np.flatnonzero((widest > spread) & covered & (np.arange(len(drop)) >= 2)):
        above = halves[probed][halves[probed] >= ranked[index]]
        usual = max(ranked[0] - np.quantile(above, 0.5, method="lower"), spread[2])
        if widest[index] * (USUAL_TAIL * usual / spread[index]) > spread[index]:
            return halves < ranked[index]
    return np.zeros(len(values), dtype=bool)


def set_apart(domain: Domain, observations: Observations) -> Observations:
    """The observations of the best eligible trial's side of every cliff. The rest are marked.

    A setting with one run below a cliff lies below it.
    """
    rows = valued = np.flatnonzero(~np.isnan(observations.values))
    while True:
        probed = nearest_to_probes(domain, observations.points[rows])
        settings, eligible = observations.settings[rows], observations.eligible[rows]
        below = np.isin(settings, settings[below_cliff(observations.values[rows], probed)])
        if below.all() or not below.any():
            break
        if eligible[~below].any() or not eligible.any():
            rows = rows[~below]
            break
        rows = rows[below]
    if len(rows) == len(valued):
        return observations
    return observations.marked(np.setdiff1d(valued, rows), Status.APART)


def side_lengths(domain: Domain, observations: Observations) -> Array:
    """The factors on the prior's lengths, for the process that says which side a setting is on.

    A few trials cannot show which parameters do nothing. But most cliffs follow one, such as a rate
    or a category, so those that part the sides by themselves are expected to be all that matters.
    """
    apart = observations.points[observations.status == Status.APART]
    near = observations.points[~np.isnan(observations.values)]
    parting = (apart.min(axis=0) > near.max(axis=0)) | (apart.max(axis=0) < near.min(axis=0))
    idle = parting.any() & ~np.isin(domain.axis_of, domain.axis_of[parting])
    return domain.length_factors * np.where(idle, IDLE_LENGTH, 1.0)

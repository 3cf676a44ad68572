"""The results that one process cannot hold: wild outliers, and those beyond a cliff.

A penalty of 1e9 makes a cliff. One stationary process takes such a step for noise, under any
warping. So each side gets a process of its own, and a third says which side a setting is on.
Compare the treed process of Gramacy and Lee (arXiv 0710.4536).
"""

import numpy as np

from mmbo_tune.arrays import Array, batches, top
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.tolerances import FEWEST_TRIALS, SAME_PLACE
from mmbo_tune.space.domain import Domain

# A value is wild if it leads all others by this many spans. It is an outlier once two trials beside
# it have failed to repeat it.
WILD_LEAD = 4.0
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


def nearest_to_probes(domain: Domain, points: Array) -> Array:
    """For each of the domain's probes, the nearest row of ``points``.

    Statistics over these rows describe the whole domain, however the trials crowd at its peaks.
    """
    probes = domain.probes()
    parts = batches(len(probes), len(points))
    squares = (domain.squared_distances(probes[part], points) for part in parts)
    return np.concatenate([own.argmin(axis=1) for own in squares])


def tame_ceiling(values: Array, typical: float) -> float:
    """The best value or, if the best two in a hundred are wild, one span above the rest."""
    ranked = values[top(values, 2 + len(values) // 50)]
    spans, leads = ranked[1:] - typical, ranked[:-1] - ranked[1:]
    wild = np.flatnonzero((spans > 0) & (leads / WILD_LEAD > spans))
    if len(wild) and len(values) >= FEWEST_TRIALS:
        return float(ranked[wild[-1] + 1] + spans[wild[-1]])
    return float(ranked[0])


def screen(
    domain: Domain, observations: Observations, exact: bool
) -> tuple[Observations, float, float]:
    """The observations with outliers marked, and their typical and best values."""
    valued = np.flatnonzero(~np.isnan(observations.values))
    probed = valued[nearest_to_probes(domain, observations.points[valued])]
    contenders = np.flatnonzero(observations.eligible) if observations.eligible.any() else valued
    allowed = probed[~observations.infeasible[probed]]
    values = np.sort(observations.values[allowed if len(allowed) else contenders])
    typical = float(values[(len(values) - 1) // 2])

    best = tame_ceiling(observations.values[contenders], typical)
    wild = contenders[observations.values[contenders] > best]
    if len(wild) and not exact:
        tame = observations.points[observations.values <= best]
        beside = domain.squared_distances(observations.points[wild], tame) < SAME_PLACE**2
        if len(refuted := wild[beside.sum(axis=1) >= 2]):
            return screen(domain, observations.marked(refuted, Status.OUTLIER), exact)
    return observations, typical, max(best, typical)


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

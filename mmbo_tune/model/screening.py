"""The ends of the span, and the outliers that are far too good to be one of them."""

import numpy as np

from mmbo_tune.arrays import Array, batches, top
from mmbo_tune.domain.domain import Domain
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.tolerances import FEWEST_TRIALS, SAME_PLACE

# A value is wild if it leads all others by this many spans. It is an outlier once two trials beside
# it have failed to repeat it.
WILD_LEAD = 4.0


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

"""Values too extreme to model: divergences, and outliers that are far too good."""

import numpy as np

from mmbo_tune.arrays import Array, batches, top
from mmbo_tune.domain.domain import Domain
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.tolerances import FEWEST_TRIALS, SAME_PLACE

# A drop this many times the spread of everything above it is a divergence, not a slope.
CLIFF = 100.0
# What lies above a cliff must cover the first share of the domain, or the second if it was found
# late. Otherwise it is a narrow peak or a ridge, and the rest has not diverged.
LEAST_COVER = (0.2, 0.7)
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


def diverged(values: Array, probed: Array) -> Array:
    """Which values lie below a cliff. ``probed`` is from ``nearest_to_probes``."""
    ranked = np.unique(values)[::-1] / 2  # halved, so that differences cannot overflow
    spread, drop = ranked[0] - ranked[:-1], ranked[:-1] - ranked[1:]
    # Trials along a ridge are the nearest to much of the domain too, but no early trial is on it.
    some, most = np.quantile(values[probed] / 2, 1 - np.array(LEAST_COVER), method="lower")
    early = np.sort(values[:FEWEST_TRIALS] / 2)[-2:][0]
    covered = ranked[:-1] <= max(min(some, early), most)
    cliffs = np.flatnonzero((drop / CLIFF > spread) & covered & (np.arange(len(drop)) >= 2))
    return values / 2 < ranked[cliffs[0]] if len(cliffs) else np.zeros(len(values), dtype=bool)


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
    """The observations with divergences and outliers marked, and its typical and best values."""
    valued = np.flatnonzero(~np.isnan(observations.values))
    probed = nearest_to_probes(domain, observations.points[valued])
    bad = diverged(observations.values[valued], probed)
    observations = observations.marked(valued[bad], Status.FAILED)
    probed, eligible = valued[probed[~bad[probed]]], observations.eligible
    contenders = np.flatnonzero(eligible) if eligible.any() else valued[~bad]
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

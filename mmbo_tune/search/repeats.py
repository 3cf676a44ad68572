"""Which setting to run again: the one whose next run would settle most.

The *leader* is the setting with the best estimate. Against each rival it has a *stake*, which is
the rival's expected improvement over it. A run of either of the two takes away some share of the
variance of their difference, and so settles that share of the stake. Compare top-two expected
improvement (Qin et al., arXiv 1705.10033).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.observations import Status
from mmbo_tune.model.posterior import Posterior
from mmbo_tune.model.tolerances import BATCH
from mmbo_tune.search.scenarios import Scenarios

# People quote the leader's value and its gain, so this share of the sd of each is at stake too.
QUOTED = 0.1


class Repeat(NamedTuple):
    """The ``row`` to run again, and all that is at stake before that, in spans."""

    row: int
    stake: float


def best_repeat(
    posterior: Posterior, compared: Sequence[int] = (), *, fallbacks: bool
) -> Repeat | None:
    """The next rerun, for the best setting or for its ``fallbacks`` too. None if none can run.

    The leader is also ``compared`` with some rows, such as the baseline's. It and they come first
    while they have had a single run: the luckier that was, the safer it looks.
    """
    model, observations = posterior.mode, posterior.mode.observations
    possible = (model.domain.ruled(observations.points) == observations.points).all(axis=1)
    if not len(rows := np.unique(observations.repeats.first[observations.eligible & possible])):
        return None
    rows, allowed, weights = _contenders(posterior, rows, fallbacks)
    leaders = np.where(allowed, posterior.estimates[rows, :1], -np.inf).argmax(axis=0)
    lead, size = leaders[0], len(rows)
    rows = np.r_[rows, observations.repeats.first[list(compared)]]
    # Runs that failed or are under way count too, or such a setting would be tried for ever.
    settings = observations.settings[rows]
    attempts = np.bincount(observations.settings)[settings]
    unfinished = np.bincount(observations.settings, observations.status != Status.COMPLETE)[
        settings
    ]
    for index in (lead, *range(size, len(rows))):
        if attempts[index] == 1:
            return Repeat(int(rows[index]), np.inf)

    draws = posterior.draws(points := observations.points[rows])
    # The draws of a possible fluke can be any number of spans away.
    spans = posterior.in_spans(draws)
    spans = np.clip(spans - np.median(spans[:, lead]), -3, 3)
    stakes, quoted = np.zeros((len(rows), len(rows))), QUOTED * weights[0] * spans[:, lead].std()
    total = quoted
    for leader, own, weight in zip(leaders, allowed.T, weights, strict=True):
        gains = weight * own * np.maximum(spans[:, :size] - spans[:, [leader]], 0.0)
        stakes[leader, :size] += gains.mean(axis=0)
        total += gains.max(axis=1).mean()
    # The error of a gain matters less where the gain is many times as large.
    sds, leads = (part(spans[:, [lead]] - spans[:, size:], axis=0) for part in (np.std, np.mean))
    stakes[lead, size:] = QUOTED * weights[0] * sds**2 / (np.hypot(sds, leads) + 1e-12)

    shares, own_shares = _shares(model.warping.to_model(draws), posterior.noise_at(points))
    settled = ((stakes + stakes.T) * shares).max(axis=1)
    settled[lead] += quoted * own_shares[lead]
    return Repeat(int(rows[(settled / (1 + unfinished) ** 2).argmax()]), float(total))


def _contenders(posterior: Posterior, rows: Array, fallbacks: bool) -> tuple[Array, Array, Array]:
    """The m rows that lead a scenario or may, whether each of r allows them, and the r weights.

    The first scenario has no restriction.
    """
    model, estimates = posterior.mode, posterior.estimates[rows]
    allowed, weights = np.ones((len(rows), 1), dtype=bool), np.ones(1)
    if fallbacks:
        points, warped = model.observations.points[rows], model.warping.to_model(estimates[:, 0])
        scenarios = Scenarios(model, points, model.costs.expected(rows), warped)
        allowed, weights = scenarios.allowed, scenarios.weights
    medians, highs = (np.where(allowed, estimates[:, [end]], -np.inf) for end in (0, 2))
    hopefuls = np.argsort(-highs, axis=0, kind="stable")[: max(BATCH // len(weights), 4)]
    kept = np.union1d(medians.argmax(axis=0), hopefuls)
    return rows[kept], allowed[kept], weights


def _shares(warped: Array, noises: Array) -> tuple[Array, Array]:
    """What share of the variance a run of i takes from the difference of i and j, and from i.

    ``warped`` has joint draws of shape (s, m), taken to be normal, and ``noises`` are variances.
    """
    covariance = np.atleast_2d(np.cov(warped.T))
    own = covariance.diagonal()[:, None]
    of_run, of_difference = own + noises[:, None] + 1e-12, own + own.T - 2 * covariance + 1e-12
    return (own - covariance) ** 2 / of_run / of_difference, (own / of_run)[:, 0]

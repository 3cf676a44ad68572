"""A few trials that together lose least under the restrictions that may come."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmbo_tune.arrays import Array, records
from mmbo_tune.model.posterior import Posterior, summary
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import GOOD, LITTLE, RADIUS, SAME_PLACE
from mmbo_tune.search.scenarios import FINE_CAPS, Restriction, Scenarios

# Two costs within the first factor are about the same. Beyond the second, one is far dearer.
SAME_COST, FAR_DEARER = 1.25, 2.0
# Beside costs, a cut that the user has not asked for weighs only this share of what it would.
UNASKED_CUT = 0.01
# A loss is small below the first share of the span, and large above the second.
SMALL, LARGE = 0.1, 0.25


class Pick(NamedTuple):
    """A trial's rank, and a restriction of the kind that it alone among the better trials keeps.

    That is None for the best trial, and for one that is listed as another hill.
    """

    rank: int
    under: Restriction | None = None


def shortlist(
    posterior: Posterior, rows: Array, hills: list[int], n: int, usual: Array
) -> list[Pick]:
    """At most ``n`` of these rows, which are sorted best first; ``hills`` too, if they all fit.

    ``hills`` and the picks index ``rows``. Only the best under some one ban or cap can be picked,
    so that each has a simple reason, and only if it is better than the typical trial. If the user
    has named no bans, the ``usual`` ones count: of each parameter's low values and of its high
    ones, shape (p, 2). Even those count only if the parameters explain the results.
    """
    model, warping = posterior.mode, posterior.mode.warping
    warped = warping.to_model(posterior.estimates[rows, 0])
    if model.bannable is None and not posterior.explains:
        model = replace(model, bannable=np.zeros(len(model.domain.axes), dtype=bool))
    points, paid = model.observations.points[rows], model.observations.costs[rows]
    scenarios = Scenarios(model, points, model.costs.measured(rows), warped, FINE_CAPS)
    restrictions = scenarios.restrictions
    amounts = scenarios.amounts(points, scenarios.costs)
    leads = records(amounts)
    # A fallback need only be clearly better than none, so this is a share of the linear way up.
    typical, limited = posterior.typical, model.observations.limits.size
    best = posterior.estimates[rows[0], 0] if limited else posterior.above(typical, 1.0)
    leads[1:] &= warped[1:, None] >= warping.to_model(typical + LITTLE * (best - typical))
    listed = np.array([_is_listed(model, restriction, usual) for restriction in restrictions])
    few = np.array([restriction.changes for restriction in restrictions])
    leads[:, few] &= amounts[:, few] > 0  # the baseline has a line of its own
    leads[1:] &= listed
    kept = np.union1d(np.flatnonzero(leads.any(axis=1)), hills).astype(int)
    bans = np.array([r.column is not None for r in restrictions])
    cuts = np.array([r.column is not None and model.domain.ordered[r.column] for r in restrictions])
    unasked = cuts & (model.bannable is None)
    worth = _worth(scenarios, kept) * listed
    worth *= np.where(unasked & any(model.costs.models), UNASKED_CUT, 1)
    # Nobody wants a model that is worse and far dearer, to escape a cut that nobody asked for.
    dearer = (paid[kept] / FAR_DEARER > np.maximum(paid[0], 0)).any(axis=1)
    leads, margins = leads[kept] & ~(dearer[:, None] & unasked), _margins(scenarios)

    def clear_leads(chosen: list[int]) -> Array:
        """Where each kept row leads, and not just by a hair over a better one that is chosen."""
        rivals = np.full((len(kept) + 1, len(restrictions)), np.inf)
        rivals[np.array(chosen) + 1] = np.nan_to_num(amounts[kept[chosen]], nan=np.inf)
        return leads & (amounts[kept] <= np.minimum.accumulate(rivals)[:-1] - margins)

    plainest = _plainest(posterior, rows, kept[leads[:, few].any(axis=1)])
    first = [0, *plainest, *(hills if len(hills) <= n else ()), *_knees(paid, kept)[: n // 3]]
    chosen = np.searchsorted(kept, list(dict.fromkeys(first))[:n]).tolist()
    is_hill, is_open = np.isin(kept, hills), np.ones(len(kept), dtype=bool)
    # A row that escapes a likely ban, or makes fewer changes, is no twin of one that does not.
    is_plain = ~is_hill & ~leads[:, few | (bans & ~unasked)].any(axis=1)
    while True:
        is_open[chosen], stands = False, is_hill | clear_leads(chosen).any(axis=1)
        chosen = sorted(index for index in chosen if stands[index])
        gains = np.maximum(worth - worth[chosen].max(axis=0), 0).sum(axis=1)
        gains[is_plain & _twins(model, warped[kept], paid[kept], chosen)] = 0
        gains[is_hill] += 1e-9 / (1 + kept[is_hill])
        gains *= is_open & stands
        if len(chosen) == n or gains.max() <= 0:
            break
        chosen.append(int(gains.argmax()))

    picks, clear = [Pick(0)], clear_leads(chosen)
    for rank, index in enumerate(chosen[1:], start=1):
        credit = np.maximum(worth[index] - worth[chosen[:rank]].max(axis=0), 0)
        why = np.where(clear[index], credit, -1.0).argmax()
        if kept[index] in plainest:
            why = few.argmax()
        as_hill = is_hill[index] and not (
            few[why] or (restrictions[why].cost is not None and credit[why] > 0)
        )
        picks.append(Pick(int(kept[index]), None if as_hill else restrictions[why]))
    return picks


def _is_listed(model: Surrogate, restriction: Restriction, usual: Array) -> bool:
    if restriction.column is None or model.bannable is not None:
        return True
    return bool(usual[model.domain.axis_of[restriction.column], int(restriction.sign > 0)])


def _plainest(posterior: Posterior, rows: Array, ranks: Array) -> list[int]:
    """Of these ranks, with ever fewer changes, the last that is as good as the best row."""
    if not len(ranks):
        return []
    draws = posterior.draws_of(rows[np.r_[0, ranks]])
    return ranks[as_good(posterior, rows[0], draws)[1:]][-1:].tolist()


def _margins(scenarios: Scenarios) -> Array:
    """For each restriction, the least difference in what it bounds that is more than a hair."""
    ranges = [np.ptp(c[np.isfinite(c)]) if np.isfinite(c).any() else 0 for c in scenarios.costs.T]
    return np.array(
        [RADIUS if r.cost is None else SAME_PLACE * ranges[r.cost] for r in scenarios.restrictions]
    )


def _worth(scenarios: Scenarios, kept: Array) -> Array:
    """For each kept trial and scenario that allows it: the weight, times 1 less its shortfall."""
    best, warped = scenarios.incumbents, scenarios.warped[kept, None]
    shortfall = scenarios.utility(best - warped, (best + warped) / 2)
    return scenarios.allowed[kept] * np.clip(1 - shortfall, LITTLE, 1) * scenarios.weights


def _knees(paid: Array, kept: Array) -> list[int]:
    """For each positive cost, the best of the kept rows that costs at most half of the first."""
    halved = (paid[kept] <= paid[0] / 2) & (paid[0] > 0)
    return [int(kept[column.argmax()]) for column in halved.T if column.any()]


def _twins(model: Surrogate, warped: Array, paid: Array, chosen: list[int]) -> Array:
    """Which rows differ from a chosen one only by noise, at about the same costs."""
    noise = 0.0 if model.exact else np.sqrt(model.objective.noise)
    level = np.maximum(noise, GOOD * model.warping.span_at(warped))
    paid = np.where(np.isfinite(paid), paid, np.nan)
    gaps = np.abs(paid[:, None] - paid[chosen])
    alike = (gaps <= (SAME_COST - 1) * np.abs(paid[:, None])).all(axis=2) & any(model.costs.models)
    alike &= np.abs(warped[:, None] - warped[chosen]) <= level[:, None]
    return np.asarray(alike.any(axis=1))


def as_good(posterior: Posterior, best: int, draws: Array) -> Array:
    """Whether each of m settings is as good as the first, which is the ``best`` row.

    It is if it may be the better one, its expected loss is small, and a large loss is unlikely.
    Where changes to the defaults must be defended, a loss that is surely negligible will do too.
    The ``draws`` are joint, of shape (s, m).
    """
    losses = posterior.in_spans(draws[:, :1]) - posterior.in_spans(draws)
    middle, low, high = summary(losses).T
    # Near the end of the metric, as with a low loss, people count in what is left of it.
    own, end = posterior.in_spans(np.array([posterior.estimates[best, 0], posterior.possible[1]]))
    scale = np.clip(end - own, SMALL, 1.0)
    ties = (low <= 0) & (losses.mean(axis=0) <= SMALL * scale) & (high <= LARGE * scale)
    if posterior.folds is not None:  # no rerun can make it surer, and an even chance is a tie
        ties |= middle <= GOOD * scale
    return ties if posterior.mode.domain.defaults is None else ties | (high <= GOOD * scale)

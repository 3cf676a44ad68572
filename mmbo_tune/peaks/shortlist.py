"""A few trials that together lose least under the restrictions that may come."""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array, records, top
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import GOOD, LITTLE
from mmbo_tune.peaks.restrictions import FINE_CAPS, Restrictions

# Two costs within this factor are about the same.
SAME_COST = 1.25
# Beside costs, a cut that the user has not asked for weighs only this share of what it would.
UNASKED_CUT = 0.01


@dataclass(frozen=True)
class Pick:
    """A row, and the one thing in which it differs from every better row, if it was picked for one.

    That is a cost, by its index, or a column of the point.
    """

    row: int
    cost: int | None = None
    column: int | None = None


def shortlist(
    model: Surrogate, rows: Array, heights: Array, hills: list[int], n: int
) -> list[Pick]:
    """At most ``n`` of these rows, which are sorted best first; ``hills`` too, if they all fit.

    ``hills`` and the result are indices into ``rows``. Only the best under some one ban or cap can
    be picked, so that each has a simple reason, and only if it is no worse than the typical model.
    """
    points, paid = model.observations.points[rows], model.observations.costs[rows]
    costs = model.costs.measured(rows)
    restrictions = Restrictions.around(model, points[0], costs[0], FINE_CAPS)
    columns, caps = restrictions.columns, restrictions.caps
    places = np.where(
        model.domain.active(points)[:, columns], -restrictions.sides * points[:, columns], -np.inf
    )
    kinds = np.repeat(np.arange(len(caps)), [len(levels) for levels in caps])
    leads = records(np.hstack([np.zeros((len(points), 1)), places, costs[:, kinds]]))
    leads[1:] &= heights[1:, None] >= model.warping.typical_height
    kept = np.union1d(np.flatnonzero(leads.any(axis=1)), hills).astype(int)
    worth = _worth(
        model, restrictions, restrictions.allow(points[kept], costs[kept]), heights[kept]
    )

    first = [0, *(hills if len(hills) <= n else ()), *_knees(paid, kept)[: n // 3]]
    chosen = np.searchsorted(kept, list(dict.fromkeys(first))[:n]).tolist()
    is_hill = np.isin(kept, hills)
    # A row that escapes a likely ban is no twin of one that does not.
    likely = 1 + np.flatnonzero(~restrictions.unasked[1 : 1 + len(columns)])
    is_plain = ~is_hill & ~leads[kept][:, likely].any(axis=1)
    while len(chosen) < n:
        gains = np.maximum(worth - worth[chosen].max(axis=0), 0).sum(axis=1)
        gains[is_plain & _twins(model, heights[kept], paid[kept], chosen)] = 0
        gains[is_hill] += 1e-9 / (1 + kept[is_hill])
        gains[chosen] = 0
        if gains.max() <= 0:
            break
        chosen.append(gains.argmax())
    chosen.sort()

    picks = [Pick(0)]
    for rank, index in enumerate(chosen[1:], start=1):
        row = int(kept[index])
        credit = np.maximum(worth[index] - worth[chosen[:rank]].max(axis=0), 0)
        why = int(top(np.where(leads[row], credit, -1.0), 1)[0]) - 1
        if why >= len(columns) and (credit[why + 1] > 0 or row not in hills):
            picks.append(Pick(row, cost=int(kinds[why - len(columns)])))
        else:
            picks.append(Pick(row) if row in hills else Pick(row, column=int(columns[why])))
    return picks


def _worth(model: Surrogate, restrictions: Restrictions, allowed: Array, heights: Array) -> Array:
    """Each row under each restriction: its weight, less the shortfall from its best in spans."""
    best = np.where(allowed, heights[:, None], heights[-1]).max(axis=0)
    raw = model.warping.to_objective(best) - model.warping.to_objective(heights[:, None])
    # As in ``Surrogate.worth_at``, both the objective's own units and the model's have a say.
    shortfall = (
        raw / model.warping.unit + (best - heights[:, None]) / model.warping.whole_span
    ) / 2
    weights = restrictions.weights * np.where(
        restrictions.unasked & any(model.costs.models), UNASKED_CUT, 1
    )
    return allowed * np.clip(1 - shortfall, LITTLE, 1) * weights


def _knees(paid: Array, kept: Array) -> list[int]:
    """For each positive cost, the best of the kept rows that costs at most half of the first."""
    halved = (paid[kept] <= paid[0] / 2) & (paid[0] > 0)
    return [int(kept[column.argmax()]) for column in halved.T if column.any()]


def _twins(model: Surrogate, heights: Array, paid: Array, chosen: list[int]) -> Array:
    """Which rows differ from a chosen one only by noise, at about the same costs."""
    noise = 0.0 if model.exact else np.sqrt(model.objective.noise)
    level = np.maximum(noise, GOOD * model.warping.span_at(heights))
    paid = np.where(np.isfinite(paid), paid, np.nan)
    gaps = np.abs(paid[:, None] - paid[chosen])
    alike = (gaps <= (SAME_COST - 1) * np.abs(paid[:, None])).all(axis=2) & any(model.costs.models)
    return np.asarray(
        (alike & (np.abs(heights[:, None] - heights[chosen]) <= level[:, None])).any(axis=1)
    )

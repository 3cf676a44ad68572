"""The Pareto front of a study with several objectives, and the few rows that stand for it.

All objectives are treated alike. A setting's *shortfall* in one is how far it is from the best
there, in spans. An objective that is minimised and positive, such as a loss or a time, counts on a
log scale.
"""

from collections.abc import Sequence

import numpy as np

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.rows import Alternative, estimates_of, ranking
from mmbo_tune.arrays import Array, undominated
from mmbo_tune.history.costs import Cost
from mmbo_tune.model.screening import nearest_to_probes
from mmbo_tune.model.tolerances import GOOD
from mmbo_tune.text.numbers import bound_between
from mmbo_tune.text.words import joined

#: How the reason begins of a row that is the best in some objective.
BEST_IN = "best in "


def _shortfalls(analysis: Analysis, rows: Array) -> Array:
    """For the rows of ``ranking``, the shortfall in each objective and then in each named cost.

    Beyond one span it grows only as the logarithm. One that is not known is infinite.
    """
    history, observations = analysis.history, analysis.history.observations
    first = -history.sign * estimates_of(history, analysis.posterior, rows)[:, 1]
    columns = np.nan_to_num(np.c_[first, observations.costs[rows]], nan=np.inf, posinf=np.inf)
    probed = nearest_to_probes(history.space.domain, observations.points[rows])
    for column in (column for column in columns.T if np.isfinite(column).any()):
        own = np.log(column) if column.min() > 0 else column / 2  # halves cannot overflow
        own -= own.min()
        typical, worst = np.quantile(own[probed], 0.5, method="lower"), own[np.isfinite(own)].max()
        own /= min(typical, worst) or worst or 1.0
        column[:] = np.minimum(own, 1) + np.log(np.maximum(own, 1))
    return np.minimum(columns, 1e9)


def _most_even(shortfalls: Array) -> int:
    """The row whose worst shortfall is least: the Chebyshev compromise."""
    return int(np.lexsort([shortfalls.sum(axis=1), shortfalls.max(axis=1)])[0])


def front_reasons(analysis: Analysis, rows: Array, n: int) -> dict[int, str]:
    """At most ``n`` ranks among the rows of ``ranking`` that span the front, each with its reason.

    First come each objective's best and the most even compromise. Then the setting is added that
    would lose most if one of the chosen were taken in its place, as in the additive ε-indicator.
    """
    history, count = analysis.history, 1 + analysis.history.further_objectives
    paid = history.observations.costs[rows]
    front = np.array(undominated(paid))
    shortfalls = _shortfalls(analysis, rows)[front]
    ends = shortfalls[:, :count].argmin(axis=0).tolist()
    chosen = list(dict.fromkeys([*ends, _most_even(shortfalls[:, :count])]))[:n]
    while len(chosen) < n:
        losses = (shortfalls[chosen, None] - shortfalls).max(axis=2).min(axis=0)
        if losses.max() < GOOD:
            break
        chosen.append(int(losses.argmax()))
    reasons, names = {}, [objective.name for objective in history.source.objectives]
    for index, rank in zip(chosen, front[chosen].tolist(), strict=True):
        if best := [name for name, end in zip(names, ends, strict=True) if end == index]:
            reasons[rank] = BEST_IN + joined(best)
        else:
            reasons[rank] = under_caps(history.costs, paid[rank], paid[:rank])
    return reasons


def compromise(analysis: Analysis, listed: Sequence[Alternative]) -> int:
    """The index of the listed row that is the most even compromise between the objectives."""
    rows = ranking(analysis.history, analysis.posterior)
    ranks = [int(np.flatnonzero(rows == row)[0]) for row in analysis.rows_of(listed)]
    return _most_even(_shortfalls(analysis, rows)[ranks, : 1 + analysis.history.further_objectives])


def under_caps(costs: Sequence[Cost], own: Array, better: Array) -> str:
    """The reason for a trial with the signed costs ``own``: caps that each ``better`` trial breaks.

    One cap is named if that will do. A cost that is not known breaks any cap.
    """
    dearer = ~(better <= own) & ~np.isnan(own)
    alone, some = (np.flatnonzero(test(dearer, axis=0)).tolist() for test in (np.all, np.any))
    rivals = np.fmin.reduce(np.where(dearer, better, np.inf), axis=0, initial=np.inf)
    caps = [
        f"{costs[i].name} {bound_between(costs[i].sign * own[i], costs[i].sign * rivals[i])}"
        for i in alone[:1] or some
    ]
    return f"best with {joined(caps)}"

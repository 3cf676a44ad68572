"""The list of a study's fallbacks."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from optuna.distributions import IntDistribution

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.front import front_reasons, under_caps
from mmbo_tune.analysis.rows import Alternative, alternative_at, ranking
from mmbo_tune.analysis.shortlist import Pick, shortlist
from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.history.history import History
from mmbo_tune.space.changes import changed
from mmbo_tune.space.parameter import Choice, Parameter
from mmbo_tune.space.space import Space
from mmbo_tune.text.numbers import bound_between
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import brief, counted


def alternatives_of(analysis: Analysis) -> list[Alternative]:
    """The best trial and its fallbacks or, with several objectives, rows that span the front."""
    history, posterior, n = analysis.history, analysis.posterior, analysis.options.n
    at, rows = partial(alternative_at, history, posterior), ranking(history, posterior)
    if posterior is None:
        return [at(row, "best") for row in rows[:1].tolist()]
    is_good = posterior.estimates[rows, 0] >= posterior.threshold
    hills = np.flatnonzero(np.isin(rows, analysis.rows) & is_good).tolist()
    with one_blas_thread():
        picks = shortlist(posterior, rows, sorted({0, *hills}), n, _usual_bans(history.space))
    reasons = {pick.rank: _reason(history, rows, pick) for pick in picks}
    if history.further_objectives:
        # Of the usual fallbacks, only those for bans that the user has named are of use here.
        banned = [p.rank for p in picks if p.under and p.under.column is not None]
        kept = {rank: reasons[rank] for rank in banned[: n // 4] if analysis.options.bans}
        reasons = kept | front_reasons(analysis, rows, n - len(kept))
    return [at(int(rows[rank]), reasons[rank]) for rank in sorted(reasons)]


def _usual_bans(space: Space) -> Array:
    """For each parameter, whether people rule out its low values, and its high ones.

    They ban a category or bound an integer from above, but hardly ever bound a float.
    """

    def is_integer(parameter: Parameter) -> bool:
        if isinstance(parameter, Choice):
            return all(float(choice).is_integer() for choice in parameter.choices)
        return isinstance(parameter.distribution, IntDistribution)

    pairs = [(not p.numeric, not p.numeric or is_integer(p)) for p in space.parameters.values()]
    return np.array(pairs, dtype=bool)


def _reason(history: History, rows: Array, pick: Pick) -> str:
    better, own = rows[: pick.rank], rows[pick.rank]
    if pick.under is None:
        return "another hill" if pick.rank else "best"
    if pick.under.changes:
        count = changed(history.space.domain, history.observations.points[own]).sum()
        return f"best with at most {counted(int(count), 'change')}"
    if (index := pick.under.cost) is not None:
        column = history.observations.costs[:, [index]]
        return under_caps([history.costs[index]], column[own], column[better])
    name = list(history.space.parameters)[history.space.domain.axis_of[pick.under.column]]
    values = [p[name] for row in better.tolist() if name in (p := history.trials[row].params)]
    return under_ban(name, history.space.parameters[name], history.trials[own].params, values)


def under_ban(name: str, parameter: Parameter, own: dict[str, Any], better: Sequence[Any]) -> str:
    """The reason for a trial that lacks the parameter, or has it beyond all the better trials."""
    if name not in own:
        return f"best without {name}"
    if isinstance(parameter, Choice) and not parameter.numeric:
        if len(set(parameter.levels(better).tolist())) == 1:
            return f"best without {name}={brief(hidden(name, better[0]))}"
        return f"best with {name}={brief(hidden(name, own[name]))}"
    nearest = min(better, key=lambda value: abs(value - own[name]))
    if min(better) <= own[name] <= max(better):
        # Where bounds follow other parameters, a position beyond theirs can be a value among them.
        return f"best with {name} at the other end of its range"
    return f"best with {name} {bound_between(own[name], nearest)}"

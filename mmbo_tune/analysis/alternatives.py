"""The list of a study's fallbacks."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context, Decimal
from functools import partial
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import IntDistribution

from mmbo_tune.analysis.analysis import Analysis, analyse_study
from mmbo_tune.analysis.estimates import alternative_at, ranking
from mmbo_tune.analysis.rows import Alternative
from mmbo_tune.analysis.shortlist import Pick, shortlist
from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.errors import check_integer
from mmbo_tune.history.history import History
from mmbo_tune.space.changes import changed
from mmbo_tune.space.parameter import Choice, Parameter
from mmbo_tune.space.space import Space
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import brief, counted


def find_alternatives(
    study: Study,
    *,
    n: int = 8,
    costs: Sequence[str] | None = None,
    bans: Sequence[str] | None = None,
    limits: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
) -> list[Alternative]:
    """The best trial and its fallbacks, best first: take the first that you can use.

    Together they lose least if a cost is capped, a choice is ruled out or, where the study has a
    baseline, only a few changes to it are wanted. Nothing is evaluated.

    Args:
        study: Any study, whichever sampler ran it. Objectives after the first are costs.
        n: The most to list. A fallback must beat the typical model, so there may be fewer.
            The optima of ``find_optima`` are among them if they all fit.
        costs: Names of user attributes, or ``"duration"``, where lower is better. By default,
            those that the study was run with.
        bans: The parameters of which a value may be ruled out; ``[]`` for none. By default,
            those that the study was run with, or else any category, and the high values of any
            integer.
        limits: What already holds, such as ``"size<=5e6"`` or ``"optimizer!=adam"``. If no trial
            keeps a limit, the list is empty, and Optuna's log says which.
        periodic: The parameters whose two ends are one point. By default, those that the study
            was run with.
    """
    check_integer("n", n, least=1)
    analysis = analyse_study(
        study, limits=limits, costs=costs, bans=bans, costed=True, periodic=periodic
    )
    return alternatives_of(analysis, n)


def ranked(analysis: Analysis) -> Array:
    """The row of every setting that may be listed, best first."""
    posterior = analysis.posterior  # None if there is no result, or only one configuration
    return analysis.rows if posterior is None else ranking(analysis.history, posterior)


def alternatives_of(analysis: Analysis, n: int) -> list[Alternative]:
    """The alternatives in an analysis that has modelled the costs."""
    history, posterior, rows = analysis.history, analysis.posterior, ranked(analysis)
    at = partial(alternative_at, history, analysis.sign, posterior)
    if posterior is None:
        return [at(row, "best") for row in rows[:1].tolist()]
    hills = np.flatnonzero(np.isin(rows, analysis.rows)).tolist()
    with one_blas_thread():
        picks = shortlist(posterior, rows, sorted({0, *hills}), n, _usual_bans(history.space))
    return [at(int(rows[pick.rank]), _reason(history, rows, pick)) for pick in picks]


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
        cost, column = history.costs[index], history.observations.costs[:, index]
        return under_cap(cost.name, cost.sign, column[own], column[better].tolist())
    name = list(history.space.parameters)[history.space.domain.axis_of[pick.under.column]]
    values = [p[name] for row in better.tolist() if name in (p := history.trials[row].params)]
    return under_ban(name, history.space.parameters[name], history.trials[own].params, values)


def bound_between(own: float, rival: float) -> str:
    """A bound that ``own`` keeps and ``rival`` breaks, in few digits and close to ``own``."""
    side = 1 if own < rival else -1
    for digits in range(2, 18):
        rounded = Context(digits, ROUND_CEILING).create_decimal(Decimal(repr(float(side * own))))
        if float(rounded) < side * rival:
            break
    bound = side * rounded.normalize()
    text = format(bound, "f" if not bound or 1e-4 <= abs(bound) < 1e5 else "e").replace("e+", "e")
    return f"{'≤' if side > 0 else '≥'} {text}"


def under_cap(name: str, sign: float, own: float, better: Sequence[float]) -> str:
    """The reason for a trial whose signed cost is below every known one of the better trials."""
    rival = min((cost for cost in better if not math.isnan(cost)), default=math.inf)
    return f"best with {name} {bound_between(sign * own, sign * rival)}"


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

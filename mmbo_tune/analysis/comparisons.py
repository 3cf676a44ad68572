"""Which rows are as good as the first, which to take, and by how much one trial beats another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.front import compromise
from mmbo_tune.analysis.rows import Alternative, Estimate, estimates_of
from mmbo_tune.analysis.shortlist import as_good
from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.model.observations import Status
from mmbo_tune.model.posterior import DRAWS, Posterior, summary
from mmbo_tune.model.tolerances import LITTLE
from mmbo_tune.space.changes import changed


@dataclass(frozen=True)
class Comparison:
    """The ranks of the rows that are ``tied`` with the first, and the ``choice`` with its ``rank``.

    Ranks count from 1, and a baseline that is no row has None. ``preferred`` is the tied row that
    is taken unless the baseline is: the cheapest, and then the one with the fewest ``changes``,
    which has each row's number. The tied rows are ``alike`` if each may be the best.
    """

    choice: Alternative | None
    rank: int | None = 1
    tied: tuple[int, ...] = (1,)
    preferred: int = 1
    changes: tuple[int, ...] = ()
    alike: bool = True


def compare_rows(analysis: Analysis, rows: Sequence[Alternative]) -> Comparison:
    """The comparison of an analysis's alternatives."""
    posterior, base = analysis.posterior, analysis.baseline
    if not rows or posterior is None:
        return Comparison(rows[0] if rows else None)
    if analysis.history.further_objectives:
        return Comparison(rows[index := compromise(analysis, rows)], index + 1)
    with one_blas_thread():
        draws = posterior.draws_of(own := analysis.rows_of(rows))
    losses = draws[:, :1] - draws
    tied = [0] if analysis.history.too_few else np.flatnonzero(as_good(posterior, own[0], draws))
    changes = changed(posterior.mode.domain, analysis.history.observations.points[own]).sum(axis=1)
    paid = np.nan_to_num(analysis.history.observations.costs[own], nan=np.inf, posinf=np.inf)
    index = _preferred(list(map(int, tied)), paid, changes)
    facts = tuple(int(i) + 1 for i in tied), index + 1, tuple(changes.tolist())
    alike = bool((summary(losses[:, tied])[:, 1] <= 0).all())
    if base and _is_enough(analysis, posterior, base, rows[0]):
        rank = next((i + 1 for i, row in enumerate(rows) if row.params == base.params), None)
        return Comparison(rows[rank - 1] if rank else base, rank, *facts, alike)
    return Comparison(rows[index], index + 1, *facts, alike)


def _preferred(tied: list[int], paid: Array, changes: Array) -> int:
    """The cheapest of these rows, unless one that costs hardly more makes fewer changes."""
    cheapest = min(tied, key=lambda index: paid[index].tolist())
    most = paid[cheapest] + LITTLE * np.abs(paid[cheapest])
    cheap = [index for index in tied if (paid[index] <= most).all()]
    return min([cheapest, *cheap], key=lambda index: changes[index])


def _is_enough(
    analysis: Analysis, posterior: Posterior, base: Alternative, best: Alternative
) -> bool:
    """Whether the baseline is allowed, and as good as the best row."""
    if not (analysis.history.baseline and analysis.history.baseline.allowed):
        return False
    values, draws = _pair(analysis, best.trial.number, base.trial.number)
    if values[1] > values[0] or base.params == best.params:
        return True
    if analysis.history.too_few:
        return False
    return bool(as_good(posterior, analysis.rows_of([best])[0], draws)[1])


def gain_of(analysis: Analysis, a: int, b: int) -> Estimate:
    """By how much trial ``a`` is better than trial ``b``, in either direction."""
    return difference(analysis, a, b) if analysis.sign > 0 else difference(analysis, b, a)


def difference(analysis: Analysis, a: int, b: int) -> Estimate:
    """The true mean of the trial with the number ``a``, less that of ``b``."""
    (values, draws), sign = _pair(analysis, a, b), analysis.sign
    # The value is that of the two estimates, so that it agrees with the report's table.
    value = float(sign * (values[0] - values[1])) + 0.0
    low, high = (summary(sign * (draws[:, 0] - draws[:, 1]))[1:] + 0.0).tolist()
    return Estimate(value, (min(low, value), max(high, value)))


def _pair(analysis: Analysis, a: int, b: int) -> tuple[Array, Array]:
    """The estimates of two trials, and their joint draws of shape (s, 2). Higher is better."""
    base, posterior, sign = analysis.baseline, analysis.posterior, analysis.sign
    apart = base if analysis.baseline_row is None else None
    rows = [None if apart and n == apart.trial.number else _row_of(analysis, n) for n in (a, b)]
    if rows[0] == rows[1]:
        return np.zeros(2), np.zeros((1, 2))
    modelled = np.array([row for row in rows if row is not None])
    values: Array = sign * estimates_of(analysis.history, posterior, modelled)[:, 1]
    with one_blas_thread():
        order = modelled.argsort()  # so that both ways round have the same draws
        draws = np.tile(values, (DRAWS, 1))
        draws = posterior.draws_of(modelled[order])[:, order] if posterior else draws
    if apart and None in rows:
        values = np.insert(values, rows.index(None), sign * apart.predicted_value)
        draws = np.insert(draws, rows.index(None), analysis.baseline_draws, 1)
    return values, draws


def _row_of(analysis: Analysis, number: int) -> int:
    """The row of the first run of a trial's setting."""
    check_integer("A trial's number", number, least=0)
    history = analysis.history
    if number not in history.row_of:
        raise InputError(f"The report has no trial {number} within its ranges and limits.")
    row, observations = history.row_of[number], history.observations
    if observations.status[row] != Status.COMPLETE:
        raise InputError(
            f"Trial {number} has no result: it failed, was pruned or is still running."
        )
    return int(observations.repeats.first[row])

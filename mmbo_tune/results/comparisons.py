"""Which rows are as good as the first, which to take, and by how much one trial beats another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.inference.posterior import DRAWS, summary
from mmbo_tune.model.observations import Status
from mmbo_tune.results.analysis import Analysis
from mmbo_tune.results.estimates import estimates_of
from mmbo_tune.results.rows import Alternative, Estimate

# A loss is small below the first share of the span, and large above the second.
SMALL, LARGE = 0.1, 0.25


@dataclass(frozen=True)
class Comparison:
    """So many leading rows are ``tied``, and the ``choice`` is the cheapest, or a better baseline.

    The choice's ``rank`` counts from 1, and is None for a baseline that is no row.
    """

    choice: Alternative | None
    rank: int | None = 1
    tied: int = 1


def compare_rows(analysis: Analysis, rows: Sequence[Alternative]) -> Comparison:
    """The comparison of an analysis's alternatives.

    A row is tied with the first if it may be the better one, if the loss that is expected of taking
    it is small, and if a large loss is unlikely.
    """
    posterior, base = analysis.posterior, analysis.baseline
    if not rows or posterior is None or not posterior.mode.observations.eligible.any():
        return Comparison(rows[0] if rows else None)
    with one_blas_thread():
        draws = posterior.draws_of(own := analysis.rows_of(rows))
    _, low, high = summary(losses := draws[:, :1] - draws[:, 1:]).T
    # Near the end of the metric, as with a low loss, people count in what is left of it.
    scale = np.clip(posterior.room_above(own[0]), SMALL * posterior.span, posterior.span)
    ties = (low <= 0) & (losses.mean(axis=0) <= SMALL * scale) & (high <= LARGE * scale)
    tied = 1 if analysis.history.too_few else 1 + int(ties.cumprod().sum())

    def paid(row: Alternative) -> list[float]:
        amounts = (cost.sign * row.costs[cost.name] for cost in analysis.history.costs)
        return [math.inf if math.isnan(amount) else amount for amount in amounts]

    entry = base.entry if base and base.allowed else None
    if entry and analysis.sign * (entry.predicted_value - rows[0].predicted_value) > 0:
        return Comparison(entry, None, tied)
    index = min(range(tied), key=lambda index: paid(rows[index]))
    return Comparison(rows[index], index + 1, tied)


def difference(analysis: Analysis, a: int, b: int) -> Estimate:
    """The true mean of the trial with the number ``a``, less that of ``b``."""
    base, posterior, sign = analysis.baseline, analysis.posterior, analysis.sign
    apart = base if base and base.entry and base.row is None else None
    rows = [None if apart and n == apart.number else _row_of(analysis, n) for n in (a, b)]
    if rows[0] == rows[1]:
        return Estimate(0.0, (0.0, 0.0))
    modelled = np.array([row for row in rows if row is not None])
    values: Array = sign * estimates_of(analysis.history, sign, posterior, modelled)[:, 1]
    with one_blas_thread():
        order = modelled.argsort()  # so that both ways round have the same draws
        draws = (
            posterior.draws_of(modelled[order])[:, order]
            if posterior
            else np.tile(values, (DRAWS, 1))
        )
    if apart and apart.entry and None in rows:
        value = sign * apart.entry.predicted_value
        values = np.insert(values, rows.index(None), value)
        draws = np.insert(draws, rows.index(None), value if apart.draws is None else apart.draws, 1)
    # The value is that of the two estimates, so that it agrees with the report's table.
    value = float(sign * (values[0] - values[1])) + 0.0
    low, high = summary(sign * (draws[:, 0] - draws[:, 1]))[1:].tolist()
    return Estimate(value, (min(low, value), max(high, value)))


def _row_of(analysis: Analysis, number: int) -> int:
    """The row of the first run of a trial's setting."""
    check_integer("A trial's number", number, least=0)
    history = analysis.history
    if number not in history.numbers:
        raise InputError(f"The report has no trial {number} within its ranges and limits.")
    row, observations = history.numbers.index(number), (analysis.model or history).observations
    if observations.status[row] != Status.COMPLETE:
        raise InputError(
            f"Trial {number} has no result: it failed, was pruned or is still running."
        )
    return int(observations.repeats.first[row])

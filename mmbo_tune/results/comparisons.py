"""Which rows are as good as the first, which to take, and what it gains over the baseline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.inference.posterior import summary
from mmbo_tune.results.analysis import Analysis
from mmbo_tune.results.rows import Alternative

# A loss is small below the first share of the span, and large above the second.
SMALL, LARGE = 0.1, 0.25


@dataclass(frozen=True)
class Comparison:
    """So many leading rows are ``tied``, and the ``choice`` is the cheapest, or a better baseline.

    The choice's ``rank`` counts from 1, and is None for a baseline that is no row. The ``gain`` is
    the 90% interval of how much better row 1 is than the baseline.
    """

    choice: Alternative | None
    rank: int | None = 1
    tied: int = 1
    gain: tuple[float, float] | None = None


def compare_rows(analysis: Analysis, rows: Sequence[Alternative]) -> Comparison:
    """The comparison of an analysis's alternatives.

    A row is tied with the first if it may be the better one, if the loss that is expected of taking
    it is small, and if a large loss is unlikely.
    """
    posterior, base, gain = analysis.posterior, analysis.baseline, None
    if not rows or posterior is None or not posterior.mode.observations.eligible.any():
        return Comparison(rows[0] if rows else None)
    points = analysis.history.observations.points[own := analysis.rows_of(rows)]
    with one_blas_thread():
        _, low, high = summary(losses := _losses(posterior.draws(points))).T
        if base and base.point is not None:
            gain = summary(_losses(posterior.draws(np.stack([points[0], base.point]))))[0, 1:]
        elif base and base.draws is not None:
            gain = summary(posterior.draws(points[:1])[:, 0] - base.draws)[1:]
    # Near the end of the metric, as with a low loss, people count in what is left of it.
    scale = np.clip(posterior.room_above(own[0]), SMALL * posterior.span, posterior.span)
    ties = (low <= 0) & (losses.mean(axis=0) <= SMALL * scale) & (high <= LARGE * scale)
    tied = 1 if analysis.history.too_few else 1 + int(ties.cumprod().sum())

    def paid(row: Alternative) -> list[float]:
        amounts = (cost.sign * row.costs[cost.name] for cost in analysis.history.costs)
        return [math.inf if math.isnan(amount) else amount for amount in amounts]

    interval = None if gain is None else (float(gain[0]), float(gain[1]))
    entry = base.entry if base and base.allowed else None
    if entry and analysis.sign * (entry.predicted_value - rows[0].predicted_value) > 0:
        return Comparison(entry, None, tied, interval)
    index = min(range(tied), key=lambda index: paid(rows[index]))
    return Comparison(rows[index], index + 1, tied, interval)


def _losses(draws: Array) -> Array:
    return draws[:, :1] - draws[:, 1:]

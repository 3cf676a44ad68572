"""What a model says beyond its lists: whether to go on, and what mattered."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, Literal, TypeAlias

import numpy as np

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.model.tolerances import GOOD
from mmbo_tune.results.analysis import Analysis
from mmbo_tune.results.headroom import headroom_over, noise_at
from mmbo_tune.results.importances import total_effects
from mmbo_tune.results.rows import Alternative
from mmbo_tune.results.surroundings import on_boundary, ranges_of
from mmbo_tune.trials.history import encode_trials

Advice: TypeAlias = Literal["trials", "repeats", "neither"]


@dataclass(frozen=True)
class Outlook:
    """All of it is empty if the trials are too few, or their results never vary.

    Attributes:
        headroom: How much better than row 1 the best setting is expected to be.
        noise: The sd of one run at row 1. Like the headroom, it is in the objective's units.
        advice: What would gain most: new trials, repeats of the best, or neither.
        importances: Each parameter's share of the objective's variation, largest first.
        ranges: How far each parameter of row 1 can move, alone, at little loss.
        bounds: For each parameter, the bounds on which row 1 or a row tied with it sits.
    """

    headroom: float | None = None
    noise: float | None = None
    advice: Advice | None = None
    importances: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    bounds: dict[str, tuple[Any, ...]] = field(default_factory=dict)


def tied_with_first(rows: Sequence[Alternative]) -> list[int]:
    """The indices of the leading rows that are tied with the first, with its own.

    Two rows are tied if the estimate of either lies within the interval of the other.
    """

    def holds(row: Alternative, other: Alternative) -> bool:
        low, high = row.interval
        return low < high and low <= other.predicted_value <= high

    tied = takewhile(lambda row: holds(rows[0], row) or holds(row, rows[0]), rows[1:])
    return list(range(1 + len(list(tied))))


def outlook_of(analysis: Analysis, rows: Sequence[Alternative]) -> Outlook:
    """The outlook of an analysis, whose alternatives are these rows."""
    history, model, space = analysis.history, analysis.model, analysis.history.space
    if model is None or not rows or history.too_few or history.observations.constant:
        return Outlook()
    if not model.observations.eligible.any():  # the limits allow only what diverged
        return Outlook()
    points = encode_trials(space, [row.trial for row in rows])
    points = space.domain.ruled(np.where(np.isnan(points), space.domain.rest, points))
    with one_blas_thread():
        headroom, noise = headroom_over(model, points[0]), noise_at(model, points[0])
        shares = dict(zip(space.parameters, total_effects(model).tolist(), strict=True))
        known = [o.ranges for o in analysis.optima if o.trial.number == rows[0].trial.number]
        ranges = (known or ranges_of(space, model, points[:1], [rows[0].trial]))[0]
    bounds: dict[str, dict[Any, None]] = {}
    for index in tied_with_first(rows):
        for name in on_boundary(space, points[index]):
            parameter, place = space.parameters[name], points[index][space.columns[name]]
            if parameter.numeric and parameter.axis.size > 2 and name not in space.relative:
                bounds.setdefault(name, {})[parameter.decode(place.round())] = None
    if headroom < GOOD * model.warping.unit:
        advice: Advice = "neither"
    else:
        advice = "trials" if headroom > noise and not history.used_up else "repeats"
    return Outlook(
        headroom,
        noise,
        advice,
        dict(sorted(shares.items(), key=lambda item: -item[1])) if any(shares.values()) else {},
        ranges,
        {name: tuple(values) for name, values in bounds.items()},
    )

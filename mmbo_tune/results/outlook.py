"""What a model says beyond its lists: whether to go on, and what mattered."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.model.tolerances import GOOD, SURE
from mmbo_tune.results.analysis import Analysis
from mmbo_tune.results.headroom import gains_over, is_settled
from mmbo_tune.results.importances import total_effects
from mmbo_tune.results.rows import Alternative
from mmbo_tune.results.surroundings import on_boundary, ranges_of

Advice: TypeAlias = Literal["trials", "repeats", "neither"]


@dataclass(frozen=True)
class Outlook:
    """All of it is empty if the trials are too few, or their results never vary.

    The last three fields are also empty if the parameters explain no more than chance does.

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


def outlook_of(analysis: Analysis, rows: Sequence[Alternative]) -> Outlook:
    """The outlook of an analysis, whose first alternative and those tied with it are these."""
    history, posterior, space = analysis.history, analysis.posterior, analysis.history.space
    if posterior is None or not rows or history.too_few or history.observations.constant:
        return Outlook()
    points = history.observations.points[own := analysis.rows_of(rows)]
    with one_blas_thread():
        gains = gains_over(posterior, points[0])
        runs = posterior.draws_beside(first := posterior.estimates[own[0], 0], point=points[0])
        headroom = float(np.minimum(gains, posterior.room_above(own[0])).mean())
        noise = float(np.ptp(np.quantile(runs, ndtr([-1, 1]))) / 2)
        advice: Advice = "trials" if headroom > noise and not history.used_up else "repeats"
        tolerance = posterior.above(first, GOOD) - first
        if is_settled(posterior, points[0], np.quantile(gains, SURE), tolerance):
            advice = "neither"
        if not posterior.explains:
            return Outlook(headroom, noise, advice)
        shares = dict(zip(space.parameters, total_effects(posterior).tolist(), strict=True))
        known = (o.ranges for o in analysis.candidates if o.trial.number == rows[0].trial.number)
        ranges = next(known, None) or ranges_of(history, posterior, own[0])
    bounds: dict[str, dict[Any, None]] = {}
    for index, names in enumerate(on_boundary(space, points)):
        for name in names:
            parameter, place = space.parameters[name], points[index][space.columns[name]]
            if parameter.numeric and parameter.axis.size > 2 and name not in space.relative:
                bounds.setdefault(name, {})[parameter.decode(place.round())] = None
    return Outlook(
        headroom,
        noise,
        advice,
        dict(sorted(shares.items(), key=lambda item: -item[1])) if any(shares.values()) else {},
        ranges,
        {name: tuple(values) for name, values in bounds.items()},
    )

"""How far each parameter of an optimum can move, alone, at little loss.

A cliff gives no warning, so a range holds only values that good trials had. Between them it holds
what the posterior says.
"""

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.inference.posterior import Posterior
from mmbo_tune.model.tolerances import BATCH, SURE
from mmbo_tune.peaks.moves import heights_at
from mmbo_tune.peaks.unsettled import lines_along


def harmless_rows(posterior: Posterior, row: int, axis: int) -> Array:
    """Rows whose value on this axis the ``row`` can take, its own among them, in the axis's order.

    Each had a result close to the row's, in the same other categories. The move to its value loses
    little with a chance of nine in ten, and on an ordered axis so does all the way there.
    """
    model, observations, domain = posterior.mode, posterior.mode.observations, posterior.mode.domain
    points, own, part = observations.points, observations.points[row], domain.slices[axis]
    floor, others = posterior.estimates[row, 0] - posterior.little, domain.axis_of != axis
    good = observations.eligible & (observations.repeats.means >= floor)
    rows = np.flatnonzero(good & (points == own)[:, ~domain.ordered & others].all(axis=1))
    rows = np.r_[row, rows[domain.active(points[rows])[:, part.start]]]
    is_line = part.stop - part.start == 1
    places = points[rows, part.start] if is_line else points[rows, part].argmax(axis=1)
    rows = rows[np.unique(places, return_index=True)[1]]
    if is_line and len(rows) > 1:
        line = lines_along(domain, own[None], axis)[0]
        dips = line[heights_at(model, line) < model.warping.to_model(floor), part.start]
        rows = rows[
            np.searchsorted(dips, points[rows, part.start]) == np.searchsorted(dips, own[part][0])
        ]
        rows = rows[np.union1d(evenly_spaced(len(rows), BATCH // 2), np.flatnonzero(rows == row))]
    if len(rows) < 2:
        return rows
    moved = np.where(others, domain.opened(own[None]), points[rows])
    x = domain.ruled(moved)
    allowed = (
        (x == moved)[:, part].all(axis=1) & domain.holds(x) & (model.feasibility.violation(x) == 0)
    )
    draws = posterior.draws(np.vstack([own, x]), detailed=model.at_face_value)
    harmless = allowed & ((draws[:, :1] - draws[:, 1:] <= posterior.little).mean(axis=0) >= SURE)
    harmless |= rows == row
    stretch = np.cumsum(~harmless) * is_line
    return rows[harmless & (stretch == stretch[rows == row])]

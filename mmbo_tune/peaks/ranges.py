"""How far each parameter of an optimum can move, alone, at little loss."""

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.inference.posterior import Posterior
from mmbo_tune.model.tolerances import BATCH, LITTLE, SURE

# A result within this many spans is close. Its trial differs in other parameters too.
CLOSE = 3 * LITTLE


def harmless_rows(posterior: Posterior, row: int, axis: int) -> Array:
    """Rows whose value on this axis the ``row`` can take, its own among them, in the axis's order.

    The move to each loses little with a chance of nine in ten, and on a line so does all the way
    there. A cliff gives no warning, so it also goes no further than trials with close results have.
    """
    model, observations, domain = posterior.mode, posterior.mode.observations, posterior.mode.domain
    points, part = observations.points, domain.slices[axis]
    is_line = part.stop - part.start == 1
    places = points[:, part.start] if is_line else points[:, part].argmax(axis=1)
    if domain.axes[axis].periodic:  # the circle is cut opposite the row
        places = domain.offsets(points, points[row])[:, part.start]
    tried = observations.eligible & domain.active(points)[:, part.start]
    own = posterior.in_spans(posterior.estimates[row, 0])
    close = posterior.in_spans(observations.repeats.means) >= own - CLOSE
    # Another optimiser may train at a rate at which this one diverges.
    kin = ~domain.ordered & (domain.axis_of != axis) & (model.geometry.relevance > LITTLE)
    close &= (points == points[row])[:, kin].all(axis=1)
    good = np.r_[places[row], places[tried & close]]
    tried &= (good.min() <= places) & (places <= good.max()) if is_line else np.isin(places, good)
    rows = np.r_[row, np.flatnonzero(tried & close), np.flatnonzero(tried)]
    rows = rows[np.unique(places[rows], return_index=True)[1]]
    if is_line:  # the nearest values, and an even spread of the others
        near = np.flatnonzero(np.abs(np.arange(len(rows)) - (rows == row).argmax()) <= BATCH // 8)
        rows = rows[np.union1d(evenly_spaced(len(rows), BATCH), near)]
    if len(rows) < 2:
        return rows
    x = domain.along(points[row], axis, points[rows, part])
    harmless = (x == points[rows])[:, part].all(axis=1) & domain.holds(x)
    draws = posterior.draws(np.vstack([points[row], x]), detailed=model.at_face_value)
    draws = posterior.in_spans(draws)
    harmless &= (draws[:, :1] - draws[:, 1:] <= LITTLE).mean(axis=0) >= SURE
    harmless = (harmless & (model.feasibility.violation(x) == 0)) | (rows == row)
    segment = np.cumsum(~harmless) * is_line
    return rows[harmless & (segment == segment[rows == row])]

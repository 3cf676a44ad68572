"""What lies around an optimum: its bounds, its good ranges, and what may still improve it."""

from itertools import compress
from typing import Any

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced, top
from mmbo_tune.history.history import History
from mmbo_tune.model.posterior import Posterior, summary
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH, GOOD, LITTLE, RADIUS, SURE
from mmbo_tune.space.axes import Continuous, Unordered, ticks_of
from mmbo_tune.space.domain import AT_BOUND, Domain
from mmbo_tune.space.parameter import parameter_of
from mmbo_tune.space.space import Space

# A result within this many spans is close. Its trial differs in other parameters too.
CLOSE = 3 * LITTLE
# The effect at a bound is that of a step of about this share of the range.
INWARDS = 0.2


def on_boundary(space: Space, points: Array) -> list[tuple[str, ...]]:
    """For each point, the names of the active parameters that are at one of their own bounds."""
    low, high = space.domain.bounds(points)
    gaps = np.minimum(points - low, high - points)  # NaN where inactive
    slack = {
        n: AT_BOUND if isinstance(p.axis, Continuous) else 1e-9
        for n, p in space.parameters.items()
        if p.ordered and not p.axis.periodic
    }
    close = gaps[:, [space.columns[name].start for name in slack]] <= list(slack.values())
    return [tuple(compress(slack, row)) for row in close.tolist()]


def ranges_of(history: History, posterior: Posterior, row: int) -> dict[str, tuple[Any, ...]]:
    """The tried values to which each parameter of a row can move, alone, at little loss."""
    space, trial = history.space, history.trials[row]
    ranges: dict[str, tuple[Any, ...]] = {name: (v, v) for name, v in trial.params.items()}
    for index, (name, parameter) in enumerate(space.parameters.items()):
        if name not in ranges or trial.distributions[name].single():
            continue
        others = harmless_rows(posterior, row, index)
        values = [history.trials[other].params.get(name, trial.params[name]) for other in others]
        if name in space.relative:  # a position stands for another value within other bounds
            places = history.observations.points[others, space.columns[name]]
            values = sorted([*map(parameter_of(trial.distributions[name]).decode, places)])
        is_set = isinstance(parameter.axis, Unordered) or len(values) < 2
        ends = values[0], values[-1]
        ranges[name] = tuple(values) if is_set and not parameter.ordered else ends
    return ranges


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


def _lines(domain: Domain, points: Array, index: int) -> Array:
    """Each point moved along one axis, in steps of about ``RADIUS``: shape (m, steps, d)."""
    return domain.along(points, index, ticks_of(domain.axes[index], round(1 / RADIUS) + 1))


def open_axes(posterior: Posterior, point: Array) -> Array:
    """The axes along which alone a better value is likeliest, from the likeliest down.

    They are those with at least half of the highest chance.
    """
    model, domain = posterior.mode, posterior.mode.domain
    chances = np.zeros(len(domain.parameter_axes))
    for index in range(len(chances)):
        line = np.vstack([point, _lines(domain, point[None], index)[0]])
        draws = model.warping.to_model(posterior.draws(line, detailed=False))
        wins = (draws - draws[:, :1] > model.tolerance(draws[:, 0].mean())).mean(axis=0)
        wins *= model.feasibility.violation(line) == 0
        chances[index] = wins.max() * domain.free(point)[domain.slices[index].start]
    return top(chances, int((chances >= chances.max() / 2).sum()))


def presses_on_bound(posterior: Posterior, point: Array, index: int) -> bool:
    """Whether a point that lies on a bound of this axis clearly loses by a step inwards."""
    model, column = posterior.mode, posterior.mode.domain.slices[index].start
    line = _lines(model.domain, point, index)
    gaps = np.abs(line[:, column] - point[column])
    inner = line[np.where(gaps > RADIUS, np.abs(gaps - INWARDS), np.inf).argmin()]
    draws = posterior.draws(np.array([point, inner]), detailed=model.at_face_value)
    loss, least, _ = summary(np.subtract(*posterior.in_spans(draws).T))
    return bool(least > 0 and loss > GOOD)


def idle_axes(model: Surrogate) -> list[int]:
    """The axes along which the mean changes little beside the data's sd, from the best trials."""
    domain, result = model.domain, []
    points = model.objective.points[top(model.warped, min(len(model.rows), 2 * BATCH) // 4)]
    for index in range(len(domain.parameter_axes)):
        lines = _lines(domain, points[domain.free(points)[:, domain.slices[index].start]], index)
        level = len(lines) and np.ptp(model.objective.mean(lines), axis=1).max() < LITTLE
        if level and all((c.mean(lines) <= 0).all() for c in model.feasibility.constraints):
            result.append(index)
    return result

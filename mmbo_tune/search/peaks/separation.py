"""The probability that a valley separates a top from every better one.

Tops are linked to those near them by paths that keep to high ground. A top is separate if every
route along the links to a better top dips significantly below it.
"""

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.search.climb import PENALTY, merit
from mmbo_tune.search.peaks.local import tolerance
from mmbo_tune.search.screening import probes_of
from mmbo_tune.search.surrogate import Surrogate

NEAREST, NEAREST_BETTER = 3, 2
NODES, RELAXATIONS = 15, 25
LONGEST_WALK = 256
# The deepest of many dips along a level ridge is about this many standard deviations by chance.
CHANCE_DIP = 0.8


def probability_of_separation(
    model: Surrogate, points: Array, heights: Array, asked: Array
) -> Array:
    """For the ``asked`` indices among points that are sorted highest first."""
    if len(points) < 2 or not len(asked):
        return np.ones(len(asked))
    start, end = _links(model.distances(points, points), asked)
    nodes, link, arrived = _paths(model, points[start], points[end])
    mean, sd = model.objective.predict(nodes)
    mean -= PENALTY * model.violation(nodes)
    own_sd = model.objective.predict(points)[1]
    floors = heights - tolerance(model, heights, _modelled_spans(model))

    depths = np.empty(len(asked))
    for slot, index in enumerate(asked):
        dips = np.where(arrived, -np.inf, np.inf)
        np.maximum.at(dips, link, (floors[index] - mean) / np.hypot(sd, own_sd[index]))
        depths[slot] = _shallowest_route(start, end, dips, index, len(points))
    return ndtr(depths - CHANCE_DIP)


def _modelled_spans(model: Surrogate) -> float:
    """The fall from the best value to the model's median, in spans, and at least one.

    The span comes from the trials nearest to random points. Trials along a ridge are the nearest
    to most of the space, which makes the span too small, and ripples look like valleys.
    """
    probes = probes_of(model.domain)
    probes = probes[model.violation(probes) == 0]
    if not len(probes):
        return 1.0
    median = max(np.median(model.objective.mean(probes)), model.objective.values.min())
    best, typical = model.scale.to_objective(np.array([model.best, median]))
    return max(float(best - typical) / model.scale.unit, 1.0)


def _links(distances: Array, asked: Array) -> tuple[Array, Array]:
    links = set()
    for index in asked.tolist():
        order = distances[index].argsort()
        near = [*order[order != index][:NEAREST], *order[order < index][:NEAREST_BETTER]]
        links |= {(index, int(other)) for other in near}
    start, end = np.transpose(sorted(links))
    return start, end


def _shallowest_route(start: Array, end: Array, dips: Array, origin: int, size: int) -> float:
    """The least, over routes from ``origin`` to a lower index, of the deepest dip on the way."""
    depth = np.full(size, np.inf)
    depth[origin] = -np.inf
    while True:
        before = depth.copy()
        np.minimum.at(depth, end, np.maximum(depth[start], dips))
        np.minimum.at(depth, start, np.maximum(depth[end], dips))
        if np.array_equal(depth, before):
            return float(depth[:origin].min(initial=np.inf))


def _paths(model: Surrogate, starts: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Nodes of paths made of moves, the path that each belongs to, and which paths arrive."""
    smooth, every = model.domain.smooth, np.arange(len(starts))
    x = starts.copy()
    x[:, smooth] = ends[:, smooth]
    nodes, link = [ends], [every]
    if len(smooth):
        nodes.append(_string(model, starts, x).reshape(-1, x.shape[1]))
        link.append(every.repeat(NODES))
    for _ in range(LONGEST_WALK):
        gap = np.abs(x - ends).sum(axis=1)
        walking = np.flatnonzero(gap > 1e-9)
        moved, exists = model.domain.neighbours(x[walking])
        closer = exists & (
            np.abs(moved - ends[walking, None]).sum(axis=2) < gap[walking, None] - 1e-9
        )
        if not closer.any():
            break
        merits = np.full(closer.shape, -np.inf)
        merits[closer] = merit(model, moved[closer])
        able = closer.any(axis=1)
        x[walking[able]] = moved[able, merits[able].argmax(axis=1)]
        nodes.append(x[walking[able]])
        link.append(walking[able])
    return np.vstack(nodes), np.concatenate(link), np.abs(x - ends).sum(axis=1) <= 1e-9


def _string(model: Surrogate, starts: Array, ends: Array) -> Array:
    """Straight paths bent sideways onto high ground, so that they follow a curved ridge."""
    span = (ends - starts)[:, None]
    path = starts[:, None] + np.linspace(0, 1, NODES)[:, None] * span
    length = np.linalg.norm(span, axis=2, keepdims=True) + 1e-12
    along, height = span / length, merit(model, path)
    stride = np.broadcast_to(length / NODES, (*height.shape, 1)).copy()
    stride[:, [0, -1]] = 0.0
    for _ in range(RELAXATIONS):
        gradient = model.objective.mean_and_gradient(path.reshape(-1, path.shape[2]))[1]
        push = gradient.reshape(path.shape) * (model.metric > 0)
        push -= (push * along).sum(axis=2, keepdims=True) * along
        push /= np.linalg.norm(push, axis=2, keepdims=True) + 1e-12
        trial = np.clip(path + stride * push, 0.0, 1.0)
        trial_height = merit(model, trial)
        better = trial_height > height
        path[better], height[better] = trial[better], trial_height[better]
        stride[~better] /= 2
    # Nodes can part to either side of a valley; the point between them then shows it.
    middles = (path[:, 1:] + path[:, :-1]) / 2
    parted = np.linalg.norm(np.diff(path, axis=1), axis=2) > 3 * length[:, 0] / (NODES - 1)
    path[:, 1:][parted] = middles[parted]
    return path

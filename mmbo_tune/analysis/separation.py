"""The probability that a valley separates a top from every better one.

Tops are linked to those near them by paths that keep to high ground. A top is separate if every
route along the links to a better top dips below it. The mode finds the pass of the highest route,
and the draws judge that. The search cannot afford this, and takes the straight ``valley_depth``.
"""

from dataclasses import replace

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.posterior import Posterior
from mmbo_tune.model.surrogate import NEAREST, Surrogate
from mmbo_tune.model.tolerances import LEVEL
from mmbo_tune.search.summits import merit

# A path has this many nodes, which take twice as many steps towards high ground.
NODES = 15


def probability_of_separation(
    posterior: Posterior, points: Array, warped: Array, asked: Array
) -> Array:
    """The probability for each of the ``asked`` indices among points sorted highest first."""
    if len(points) < 2 or not len(asked):
        return np.ones(len(asked))
    model = replace(posterior.mode, feasibility=posterior.mode.feasibility.without_transient())
    start, end = _links(model.geometry.distances(points, points), asked)
    nodes, link, arrived = _paths(model, points[start], points[end])
    mean, sd = model.objective.predict(nodes)
    # A trial on a constraint's very edge may lie a hair outside the modelled one.
    barred, own_sd = model.feasibility.violation(nodes) > LEVEL, model.objective.predict(points)[1]
    levels, passes = model.tolerance(warped), np.full(len(asked), -1)
    for slot, index in enumerate(asked):
        dips = np.where(barred, np.inf, warped[index] - levels[index] - mean)
        dips /= np.hypot(sd, own_sd[index])
        deepest = np.where(arrived, -np.inf, np.inf)
        np.maximum.at(deepest, link, dips)
        if (depth := _shallowest_route(start, end, deepest, index, len(points))) < np.inf:
            passes[slot] = np.abs(dips - depth).argmin()
    pairs = np.stack([points[asked], nodes[passes]], axis=1)
    draws = model.warping.to_model(posterior.draws(pairs, not len(model.domain.smooth)))
    return np.where(passes < 0, 1.0, (draws[..., 0] - draws[..., 1] > levels[asked]).mean(axis=0))


def _links(distances: Array, asked: Array) -> tuple[Array, Array]:
    """The two ends of each link: from an asked top to its nearest, and its nearest better ones."""
    links = set()
    for index in asked.tolist():
        order = distances[index].argsort()
        near = [*order[order != index][:NEAREST], *order[order < index][:NEAREST]]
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
    domain, every = model.domain, np.arange(len(starts))
    # A parameter that the path switches on takes the value that it has at the end.
    starts, goals = domain.opened(starts, domain.opened(ends)), domain.opened(ends, starts)
    x = starts.copy()
    x[:, domain.smooth] = goals[:, domain.smooth]
    nodes, link = [ends], [every]
    if len(domain.smooth):
        nodes.append(domain.ruled(_string(model, starts, x).reshape(-1, x.shape[1])))
        link.append(every.repeat(NODES))

    def gaps(points: Array, rows: Array) -> Array:
        both = domain.active(points) & domain.active(ends[rows, None])
        return (np.abs(domain.offsets(points, ends[rows, None])) * both).sum(axis=2)

    x = domain.ruled(x)
    while True:
        gap = gaps(x[:, None], every)
        walking = np.flatnonzero(gap > 1e-9)
        fills = domain.opened(ends)[walking]
        moved, exists = domain.neighbours(x[walking], fills, goals=fills[:, None])
        closer = exists & (gaps(moved, walking) < gap[walking] - 1e-9)
        if not closer.any():
            break
        merits = np.full(closer.shape, -np.inf)
        merits[closer] = merit(model, moved[closer])
        able = closer.any(axis=1)
        x[walking[able]] = moved[able, merits[able].argmax(axis=1)]
        nodes.append(x[walking[able]])
        link.append(walking[able])
    return np.vstack(nodes), np.concatenate(link), gaps(x[:, None], every)[:, 0] <= 1e-9


def _string(model: Surrogate, starts: Array, ends: Array) -> Array:
    """Paths bent sideways onto high ground, so that they follow a curved ridge."""
    span = model.domain.offsets(ends, starts)[:, None]
    path = starts[:, None] + np.linspace(0, 1, NODES)[:, None] * span
    length = np.linalg.norm(span, axis=2, keepdims=True) + 1e-12
    along, warped_value = span / length, merit(model, model.domain.ruled(path))
    stride = np.broadcast_to(length / NODES, (*warped_value.shape, 1)).copy()
    stride[:, [0, -1]] = 0.0
    for _ in range(2 * NODES):
        flat = model.domain.ruled(path.reshape(-1, path.shape[2]))
        gradient = model.objective.mean_and_gradient(flat)[1] * model.domain.free(flat)
        push = gradient.reshape(path.shape) * (model.domain.smooth_mask)
        push -= (push * along).sum(axis=2, keepdims=True) * along
        push /= np.linalg.norm(push, axis=2, keepdims=True) + 1e-12
        trial = path + stride * push  # a path is not wrapped, so that it stays in one piece
        trial = np.where(model.domain.bounded, np.clip(trial, 0.0, 1.0), trial)
        trial_warped = merit(model, model.domain.ruled(trial))
        better = trial_warped > warped_value
        path[better], warped_value[better] = trial[better], trial_warped[better]
        stride[~better] /= 2
    # Nodes can part to either side of a valley; the point between them then shows it.
    middles = (path[:, 1:] + path[:, :-1]) / 2
    parted = np.linalg.norm(np.diff(path, axis=1), axis=2) > 3 * length[:, 0] / (NODES - 1)
    path[:, 1:][parted] = middles[parted]
    return path

"""Which trials mark local optima, and how surely."""

from functools import partial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mmbo_tune.analysis.separation import probability_of_separation
from mmbo_tune.arrays import Array, batches, top
from mmbo_tune.model.observations import Status
from mmbo_tune.model.posterior import Posterior
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH, LEVEL, LITTLE, RADIUS
from mmbo_tune.search.summits import climb, distinct, made_feasible, merit
from mmbo_tune.space.domain import Lookup, keys_of

# To bound the time, only this many of the highest trials are climbed from.
MOST_HILLS = 512
# They are fewer where a step of all the climbs would take more covariances than this.
MOST_WORK = 2_000_000
# Trials, and the ends of their climbs, that are closer than this count as one.
RESOLUTION = RADIUS / 3
# A trial with less chance than this of being a top is not examined further.
NEGLIGIBLE = 0.01
# A parameter of less than this relevance counts for less in a climb. The model is never quite sure
# that one does nothing, and its variance would cost every top its probability.
IDLE = 0.05
# Where each line through the trial is drawn, on either side of it.
OFFSETS = RADIUS * np.array([0.3, 0.6, 0.9, 1.2, 2.0])


def find_peaks(posterior: Posterior, threshold: float) -> tuple[Array, Array]:
    """The row of the best trial of each hill above the threshold, and the chance that it marks an
    optimum. The best hill is there, however unsure.
    """
    if (model := posterior.mode).at_face_value:
        return face_value_peaks(posterior, threshold)
    observations, estimates = model.observations, posterior.estimates[model.rows, 0]
    eligible = observations.eligible[model.rows] & (estimates >= threshold)
    estimates = model.warping.to_model(estimates)
    if not eligible.any():
        return np.empty(0, dtype=int), np.empty(0)
    chosen, summits = _best_of_each_hill(model, np.flatnonzero(eligible), estimates)
    points, warped = model.objective.points[chosen], estimates[chosen]

    # A trial far below a distant summit is on a slope; draws would only confirm that.
    ways = model.domain.offsets(summits, points) * model.geometry.relevance
    far = np.linalg.norm(ways, axis=1) > 2 * OFFSETS.max()
    slope = far & (merit(model, summits) - warped > model.tolerance(warped, LITTLE))
    probabilities = np.zeros(len(chosen))
    weights, domain = np.minimum(model.geometry.relevance / IDLE, 1.0), model.domain
    for part in batches(len(points), domain.move_count * domain.width):
        moved, exists = best_moves(model, points[part])
        exists &= model.feasibility.violation(moved) == 0
        for index, around, valid in zip(range(len(points))[part], moved, exists, strict=True):
            if not slope[index]:
                rivals = around[valid][top(merit(model, around[valid]), 2 * BATCH)]
                chance = probability_of_top(posterior, points[index], rivals, weights)
                probabilities[index] = chance
    kept = np.union1d(0, np.flatnonzero(probabilities >= NEGLIGIBLE))
    separate = probability_of_separation(posterior, points, warped, kept)
    return model.rows[chosen[kept]], probabilities[kept] * separate


def _best_of_each_hill(
    model: Surrogate, contenders: Array, estimates: Array
) -> tuple[Array, Array]:
    """The highest contender on each hill, and that hill's summit, from the highest down."""
    points, relevance = model.objective.points, model.geometry.relevance
    weighted = partial(model.domain.embedded, weights=relevance)
    # Of equals, a trial of the objective as it is today stands for the hill.
    warped = estimates - model.domain.outdated(points) * model.tolerance(estimates)
    starts = contenders[top(warped[contenders], len(contenders))]
    apart = distinct(weighted(points[starts]), warped[starts], RESOLUTION, MOST_HILLS)
    starts = starts[apart]
    most = max(MOST_WORK // (len(points) * (1 + model.domain.move_count)), BATCH)
    if len(starts) > most:
        # Nearest-better clustering: a trial far from every better one is likely on another hill.
        squares = model.domain.squared_distances(points[starts], points[starts], relevance)
        gaps = np.where(np.tri(len(starts), k=-1), squares, np.inf).min(axis=1)
        starts = starts[np.union1d(np.arange(BATCH), top(gaps, most))]
    summits = climb(model, points[starts])
    kept = distinct(weighted(summits), warped[starts], RESOLUTION)
    return starts[kept], summits[kept]


def _principal_directions(model: Surrogate, point: Array) -> Array:
    """Unit vectors across each bound or constraint at the point, and along the mean's axes."""
    smooth = model.domain.smooth[model.domain.free(point)[model.domain.smooth]]
    basis = np.eye(model.domain.width)[smooth]
    hessian = model.objective.hessian(point[None], smooth)[0]
    outermost = (np.abs(point - 0.5) > 0.5 - OFFSETS[0]) & model.domain.bounded
    normals = list(np.eye(len(smooth))[outermost[smooth]])
    for constraint in model.feasibility.constraints:
        value, gradient = constraint.mean_and_gradient(point[None])
        slope = np.linalg.norm(gradient[0, smooth])
        if slope > 0 and value[0] + RADIUS * slope > 0:
            normals.append(gradient[0, smooth] / slope)
    # Made far stiffer than the mean, each normal becomes an eigenvector.
    stiffness = 100 * np.abs(hessian).max(initial=1e-12)
    for rank, normal in enumerate(normals, start=1):
        hessian -= rank * stiffness * np.outer(normal, normal)
    return np.linalg.eigh(hessian)[1].T @ basis


def probability_of_top(
    posterior: Posterior, point: Array, neighbours: Array, weights: Array
) -> float:
    """The share of posterior draws in which the point is within ``RADIUS`` of a top.

    Each draw is climbed along every principal direction, and none of the discrete ``neighbours``
    may be better. Level directions do not count, so a ridge has a top. ``weights`` weighs
    each column in the distance that is climbed.
    """
    model = posterior.mode
    directions = _principal_directions(model, point)
    steps = np.stack([OFFSETS, -OFFSETS])[None, :, :, None] * directions[:, None, None]
    lines = made_feasible(model, (point + steps).reshape(-1, len(point)))
    shape = len(directions), 2 * len(OFFSETS)
    reach = np.linalg.norm(model.domain.offsets(lines, point) * weights, axis=1).reshape(shape)
    lines = model.domain.ruled(np.where(model.domain.active(point), lines, model.domain.fills))
    # Small moves follow the smooth part. A whole step reaches a setting with detail of its own.
    draws = model.warping.to_model(posterior.draws(np.vstack([point, lines]), detailed=False))
    cells = draws[:, :1]
    if len(neighbours):
        cells = model.warping.to_model(posterior.draws(np.vstack([point, neighbours])))
    along, beside = draws[:, 1:] - draws[:, :1], cells[:, 1:] - cells[:, :1]

    level = model.tolerance(draws[:, 0].mean())
    gains = along.reshape(len(draws), *steps.shape[:3])  # draw, direction, side, offset
    rising = np.logical_and.accumulate(np.diff(gains, prepend=0.0) > -1e-9, axis=-1)
    gains = np.where(rising, gains, 0.0).reshape(len(draws), *shape)
    walked = reach[np.arange(len(directions)), gains.argmax(axis=2)] * (gains.max(axis=2) > level)
    # On a log scale, a step that is nothing beside the span may still be a clear gain.
    whole = model.warping.warped_best - model.warping.warped_typical
    tie = LEVEL * min(float(model.warping.span_at(draws[:, 0].mean())), whole)
    at_top = (np.linalg.norm(walked, axis=1) <= RADIUS) & (beside <= tie).all(axis=1)
    return float(at_top.mean())


def face_value_peaks(posterior: Posterior, threshold: float) -> tuple[Array, Array]:
    """One row for each plateau that no tried neighbour beats, and its probability.

    That is the probability that no untried neighbour beats it either: 1 if there is none.
    """
    model, observations = posterior.mode, posterior.mode.observations
    ended = (observations.status == Status.COMPLETE) | observations.fruitless
    settled = np.flatnonzero(ended & ~model.feasibility.transient)
    warped = np.where(observations.eligible, observations.values, -np.inf)[settled]
    order = np.argsort(-warped, kind="stable")
    rows, warped = settled[order], warped[order]
    points = observations.points[rows]
    lookup = Lookup(points)
    contending = np.isfinite(warped) & (lookup(points) == np.arange(len(rows)))
    contending &= warped >= threshold

    beaten, log_chance = ~contending, np.zeros(len(rows))
    ties = [np.empty((2, 0), dtype=int)]
    open_rows = np.flatnonzero(~beaten)
    for part in batches(len(open_rows), model.domain.move_count * points.shape[1]):
        at = open_rows[part]
        moved, exists = best_moves(model, points[at])
        found = lookup(moved)
        rivals = np.where(exists & (found >= 0), warped[found], -np.inf)
        beaten[at] = (rivals > warped[at, None]).any(axis=1)
        owner, move = np.nonzero(rivals == warped[at, None])
        ties.append(np.stack([at[owner], found[owner, move]]))
        owner, move = np.nonzero(exists & (found < 0) & ~beaten[at, None])
        if len(owner):
            chances = _log_lower(posterior, moved[owner, move], warped[at[owner]])
            np.add.at(log_chance, at[owner], chances)

    pairs = np.hstack(ties)
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(rows), len(rows)))
    plateau = connected_components(graph, directed=False)[1]
    first = np.unique(plateau, return_index=True)[1]  # ascending, so the best comes first
    standing = np.bincount(plateau, beaten) == 0
    return rows[first[standing]], np.exp(np.bincount(plateau, log_chance))[standing]


def _log_lower(posterior: Posterior, cells: Array, values: Array) -> Array:
    """The log probability that each untried cell is infeasible or no better than its value."""
    draws = posterior.draws(cells[:, None])[..., 0]
    better = posterior.in_spans(draws) > posterior.in_spans(values) + LEVEL
    feasible = np.exp(posterior.mode.feasibility.log_probability(cells))
    return np.log1p(-np.minimum(better.mean(axis=0) * feasible, 1 - 1e-12))


def warped_at(model: Surrogate, x: Array) -> Array:
    """Each point's merit, or its trial's warped value if that is exact; −∞ in a hole."""
    warped, unknown = np.full(x.shape[:-1], -np.inf), model.domain.holds(x)
    if model.at_face_value:
        rows, observations = model.observations.row_of(x), model.observations
        usable = (rows >= 0) & observations.eligible[rows]
        warped[usable] = model.warping.to_model(observations.values[rows[usable]])
        unknown &= rows < 0
    warped[unknown] = merit(model, x[unknown])
    return warped


def best_moves(model: Surrogate, points: Array) -> tuple[Array, Array]:
    """``Domain.neighbours``, in which the parameters that a move switches on are at their best.

    They try the values that they have in the best trials.
    """
    domain = model.domain
    moved, exists = domain.neighbours(points)
    if not domain.rules:
        return moved, exists
    opening = np.asarray((domain.active(moved) & ~domain.active(points)[:, None]).any(axis=2))
    warped = warped_at(model, moved[opening])
    fills = domain.opened(model.objective.points[top(model.warped, len(model.rows))])
    conditional = np.isin(domain.axis_of, list(domain.rules))
    distinct = np.sort(np.unique(keys_of(fills * conditional), return_index=True)[1])
    for fill in fills[distinct[:BATCH]]:
        other, valid = domain.neighbours(points, fill)
        rival = warped_at(model, other[opening])
        better = opening.copy()
        better[opening] = rival > warped
        moved[better], exists[better] = other[better], valid[better]
        warped = np.maximum(warped, rival)
    return moved, exists

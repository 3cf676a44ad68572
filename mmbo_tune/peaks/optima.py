"""Which trials mark local optima, and how surely."""

from functools import partial

import numpy as np

from mmbo_tune.arrays import Array, batches, top
from mmbo_tune.inference.posterior import Posterior
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH, LITTLE, RADIUS
from mmbo_tune.peaks.climb import climb, distinct, merit
from mmbo_tune.peaks.face_value import face_value_peaks
from mmbo_tune.peaks.local import OFFSETS, probability_of_top, tolerance
from mmbo_tune.peaks.moves import best_moves
from mmbo_tune.peaks.separation import probability_of_separation

# To bound the time, only so many of the highest trials are climbed from.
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


def find_peaks(posterior: Posterior) -> tuple[Array, Array]:
    """The row of the best trial of each hill above the threshold, and the chance that it marks an
    optimum. The best hill is there, however unsure.
    """
    if (model := posterior.mode).at_face_value:
        return face_value_peaks(posterior)
    observations, estimates = model.observations, posterior.estimates[model.rows, 0]
    eligible = observations.eligible[model.rows] & (estimates >= posterior.threshold)
    estimates = model.warping.to_model(estimates)
    if not eligible.any():
        return np.empty(0, dtype=int), np.empty(0)
    chosen, summits = _best_of_each_hill(model, np.flatnonzero(eligible), estimates)
    points, warped = model.objective.points[chosen], estimates[chosen]

    # A trial far below a distant summit is on a slope; draws would only confirm that.
    ways = model.domain.offsets(summits, points) * model.geometry.relevance
    far = np.linalg.norm(ways, axis=1) > 2 * OFFSETS.max()
    slope = far & (merit(model, summits) - warped > tolerance(model, warped, LITTLE))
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
    warped = estimates - model.domain.outdated(points) * tolerance(model, estimates)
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

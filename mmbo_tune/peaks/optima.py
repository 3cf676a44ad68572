"""Which trials mark local optima, and how surely."""

from dataclasses import dataclass, replace

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import RADIUS
from mmbo_tune.peaks.climb import climb, distinct, merit
from mmbo_tune.peaks.face_value import face_value_peaks
from mmbo_tune.peaks.local import probability_of_top, refitted_around, tolerance
from mmbo_tune.peaks.moves import best_moves
from mmbo_tune.peaks.separation import probability_of_separation

# The most hills that are examined, highest first.
MOST_HILLS = 512
# A trial with less chance than this of being a top is not examined further.
NEGLIGIBLE = 0.01
# This many of the highest hills get a second look, unless they are already this likely.
MOST_REFITS, SURE = 24, 0.9
# A parameter of less than this relevance over the whole space counts for less in a climb. The model
# is never quite sure that one does nothing, and its doubt would cost every top its probability.
IDLE = 0.05


@dataclass(frozen=True, eq=False)
class Peaks:
    """Rows of the observations, the chance that each marks an optimum, and its fitted value."""

    rows: Array
    probabilities: Array
    heights: Array


def find_peaks(model: Surrogate, estimates: Array) -> Peaks:
    """The best trial of each hill above the threshold. The best hill is there, however unsure.

    ``estimates`` are the heights by which the model's rows are ranked.
    """
    if model.at_face_value:
        rows, probabilities = face_value_peaks(model)
        return Peaks(rows, probabilities, model.warping.to_model(model.observations.values[rows]))
    eligible = model.observations.eligible[model.rows] & (model.objective.values >= model.threshold)
    if not eligible.any():
        return Peaks(np.empty(0, dtype=int), np.empty(0), np.empty(0))
    chosen, summits = _best_of_each_hill(model, np.flatnonzero(eligible), estimates)
    points, heights = model.objective.points[chosen], estimates[chosen]

    # A trial far below a distant summit is on a slope; draws would only confirm that.
    far = np.linalg.norm((summits - points) * model.geometry.relevance, axis=1) > 4 * RADIUS
    slope = far & (merit(model, summits) - heights > 10 * tolerance(model, heights))
    probabilities = np.zeros(len(chosen))
    moved, exists = best_moves(model, points)
    exists &= model.feasibility.violation(moved) == 0
    counts = np.minimum(model.geometry.relevance / IDLE, 1.0)

    def chance(model: Surrogate, index: int) -> float:
        return probability_of_top(model, points[index], moved[index, exists[index]], counts)

    for index in np.flatnonzero(~slope).tolist():
        probabilities[index] = chance(model, index)
    for index in np.flatnonzero(probabilities[:MOST_REFITS] < SURE).tolist():
        if own := refitted_around(model, points[index]):
            probabilities[index] = chance(own, index)
    kept = np.union1d(0, np.flatnonzero(probabilities >= NEGLIGIBLE))
    model = replace(model, feasibility=model.feasibility.without_transient())
    separate = probability_of_separation(model, points, heights, kept)
    return Peaks(model.rows[chosen[kept]], probabilities[kept] * separate, heights[kept])


def _best_of_each_hill(
    model: Surrogate, contenders: Array, estimates: Array
) -> tuple[Array, Array]:
    """Of contenders that climb to one summit, the highest; also the summits. Highest first."""
    points = model.objective.points
    # Of equals, a trial of the objective as it is today stands for the hill.
    heights = estimates - model.domain.outdated(points) * tolerance(model, estimates)
    starts = contenders[top(heights[contenders], len(contenders))]
    apart = distinct(
        points[starts] * model.geometry.relevance, heights[starts], RADIUS / 3, MOST_HILLS
    )
    starts = starts[apart]
    summits = climb(model, points[starts], steps=60)
    kept = distinct(summits * model.geometry.relevance, heights[starts], RADIUS / 3)
    return starts[kept], summits[kept]

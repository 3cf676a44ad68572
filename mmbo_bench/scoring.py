"""The scoring rule. Distances are Euclidean in the unit cube, over the parameters that matter."""

import numpy as np

from mmbo_bench.problems import Problem
from mmbo_tune.arrays import Array, squared_distances

# A point finds an optimum if it is this close, and falls short by at most this share of the span.
RADIUS, SHORTFALL = 0.05, 0.01


def _nearest(problem: Problem, points: Array, targets: Array) -> tuple[Array, Array]:
    """Each point's nearest target, and whether it is within the radius."""
    squares = squared_distances(problem.places(points), problem.places(targets))
    return squares.argmin(axis=1), squares.min(axis=1) <= RADIUS**2


def found_at(problem: Problem, points: Array, *, by_position: bool = False) -> Array:
    """For each true optimum, the number of points it took to find it; ∞ if they never did."""
    optima = problem.optima
    nearest, hit = _nearest(problem, points, optima)
    if not by_position:
        hit &= problem(optima)[nearest] - problem(points) <= (
            problem.shortfall or SHORTFALL * problem.span
        )
    steps = np.full(len(optima), np.inf)
    np.minimum.at(steps, nearest[hit], 1 + np.flatnonzero(hit))
    return steps


def real(problem: Problem, reported: Array) -> Array:
    """Which reported points are each the first within the radius of some true local maximum."""
    nearest, close = _nearest(problem, reported, problem.maxima)
    result = np.zeros(len(reported), dtype=bool)
    result[np.flatnonzero(close)[np.unique(nearest[close], return_index=True)[1]]] = True
    return result


def judged(problem: Problem, claimed: Array, probabilities: Array) -> list[tuple[float, bool]]:
    """Each claim's probability and whether it is real, likeliest first.

    Of two claims to one maximum the less likely is false, so that at any ``min_probability`` the
    share of real claims is the precision of that list.
    """
    order = np.argsort(-probabilities, kind="stable")
    verdicts = real(problem, claimed[order])
    return list(zip(probabilities[order].tolist(), verdicts.tolist(), strict=True))

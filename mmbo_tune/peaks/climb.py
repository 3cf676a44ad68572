"""Climbing the posterior mean from many points at once, inside the bounds and the limits."""

import numpy as np

from mmbo_tune.arrays import Array, squared_distances
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import RADIUS

# No step is longer than this many length scales, so that a climb stays on its own hill.
LONGEST_STEP = 0.3
# A climb has arrived when its step in the unit cube is shorter than this. For merging climbs,
# which serve the search, that is measured by the per_hill of the hills.
ARRIVED = 1e-3
# Climbs end this far inside a limit, in its standard units, so that the trial is feasible.
LIMIT_MARGIN = 0.003
# The price of exceeding a limit by one standard unit, in standard units of the objective.
PENALTY = 30.0
MOST_LATTICE_MOVES = 100


def merit(model: Surrogate, x: Array) -> Array:
    """The posterior mean, less a steep penalty beyond the limits."""
    return model.objective.mean(x) - PENALTY * model.feasibility.violation(x)


def within_limits(model: Surrogate, x: Array) -> Array:
    """Clip to the cube, and take two Newton steps back to each limit that is exceeded."""
    x = np.clip(x, 0.0, 1.0)
    for limit in 2 * model.feasibility.constraints:
        value, gradient = limit.mean_and_gradient(x)
        blocked = ((x <= 0) & (gradient > 0)) | ((x >= 1) & (gradient < 0))
        direction = np.where(
            blocked, 0.0, gradient * model.geometry.preconditioner * model.domain.free(x)
        )
        rate = np.maximum(value + LIMIT_MARGIN, 0) / ((direction * gradient).sum(axis=1) + 1e-12)
        x = np.clip(x - np.clip(rate[:, None] * direction, -0.2, 0.2), 0.0, 1.0)
    return x


def ascend(model: Surrogate, starts: Array, steps: int, merging: bool = False) -> Array:
    """Projected gradient ascent along the smooth columns, with Barzilai–Borwein step sizes."""
    lengths, metric, per_hill = (
        model.geometry.lengths,
        model.geometry.preconditioner,
        model.geometry.per_hill,
    )
    free = model.domain.free(starts)

    def evaluate(x: Array, active: Array) -> tuple[Array, Array]:
        value, gradient = model.objective.mean_and_gradient(x)
        blocked = ((x <= 0) & (gradient < 0)) | ((x >= 1) & (gradient > 0))
        gradient[blocked | ~free[active]] = 0.0
        return value - PENALTY * model.feasibility.violation(
            x
        ) if model.feasibility.constraints else value, gradient

    ends = starts.copy()
    active, x = np.arange(len(starts)), starts
    value, gradient = evaluate(x, active)
    rate = np.full(len(x), 0.3)
    values = value.copy()
    for count in range(steps):
        steepness = np.sqrt(np.square(gradient) @ metric) + 1e-12
        rate = np.minimum(rate, LONGEST_STEP / steepness)
        trial = within_limits(model, x + rate[:, None] * gradient * metric)
        new_value, new_gradient = evaluate(trial, active)
        step = trial - x
        better = new_value > value
        curvature = (step * (gradient - new_gradient)).sum(axis=1)
        secant = np.square(step / lengths).sum(axis=1) / np.maximum(curvature, 1e-12)
        rate = np.where(better, secant, np.minimum(secant, rate / 3))
        x = np.where(better[:, None], trial, x)
        gradient = np.where(better[:, None], new_gradient, gradient)
        value = np.maximum(value, new_value)
        ends[active], values[active] = x, value
        going = np.abs(step * per_hill if merging else step).max(axis=1) > ARRIVED
        if merging and count % 2:
            # A climb that has come up to a higher one would only follow it.
            met = squared_distances(ends[active] * per_hill, ends * per_hill) < RADIUS**2
            followers = (met & (values > value[:, None])).any(axis=1)
            going &= ~followers
            ends[active[followers]] = np.nan
        active, x, value, gradient, rate = (a[going] for a in (active, x, value, gradient, rate))
        if not len(active):
            break
    return ends[~np.isnan(ends[:, 0])]


def step_up(model: Surrogate, starts: Array) -> Array:
    """Move to the best discrete neighbour until none is better."""
    x = starts.copy()
    value, active = merit(model, x), np.arange(len(x))
    for _ in range(MOST_LATTICE_MOVES):
        moved, exists = model.domain.neighbours(x[active])
        if not exists.any():
            break
        merits = np.where(exists, merit(model, moved), -np.inf)
        choice, highest = merits.argmax(axis=1), merits.max(axis=1)
        better = highest > value[active] + 1e-9
        active = active[better]
        x[active], value[active] = moved[better, choice[better]], highest[better]
    return x


def climb(model: Surrogate, starts: Array, steps: int = 20, *, merging: bool = False) -> Array:
    """The summit that each start leads to: a point of the domain that no move improves.

    If ``merging``, climbs that meet go on as one, and there are fewer summits than starts.
    """
    domain, x = model.domain, starts
    if not len(domain.smooth):
        return step_up(model, x)
    x = ascend(model, x, steps, merging)
    for _ in range(2 if len(domain.discrete) else 0):
        x = ascend(model, step_up(model, domain.ruled(x)), steps, merging)
    return domain.snap(x)


def distinct(points: Array, heights: Array, radius: float, most: int | None = None) -> Array:
    """Indices, highest first, of the points that have no higher one kept within ``radius``."""
    close = squared_distances(points, points) < radius**2
    kept, covered = [], np.zeros(len(points), dtype=bool)
    for index in np.argsort(-heights, kind="stable").tolist():
        if not covered[index]:
            kept.append(index)
            covered |= close[index]
            if len(kept) == most:
                break
    return np.array(kept, dtype=int)

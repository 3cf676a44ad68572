"""The model's summits: climbing to them, and their expected local regret.

Near a summit of the posterior mean, f is a parabola with curvature H and an uncertain gradient
g ~ N(0, Σ). Its true top lies H⁻¹g away and ½ gᵀH⁻¹g higher, so a trial at the summit is expected
to fall short by ½ tr(H⁻¹Σ). Observing f(z) lowers Σ by c cᵀ / s, where c = Cov(g, f(z)) and s is
the variance of the observation.
"""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array, squared_distances, top
from mmbo_tune.model.surrogate import SAME_HILL, Surrogate
from mmbo_tune.model.tolerances import BATCH, GOOD, LEVEL, RADIUS

# No step is longer than this many length scales, so that a climb stays on its own hill.
LONGEST_STEP = SAME_HILL / 2
# A climb has arrived when its step in the unit cube is shorter than this, or after this many steps.
ARRIVED, MOST_STEPS = 1e-3, 60
#: The warped value that a point loses for each unit by which it exceeds a constraint.
PENALTY = 30.0
# No direction counts as flatter than this, in warped values per length scale squared, or a level
# ridge would never be settled.
LEAST_CURVATURE = 1.3


def merit(model: Surrogate, x: Array) -> Array:
    """The posterior mean at each point, less a steep penalty if it is infeasible."""
    return model.objective.mean(x) - PENALTY * model.feasibility.violation(x)


def made_feasible(model: Surrogate, x: Array) -> Array:
    """The points in the cube, after two Newton steps to just inside each broken constraint."""
    x = model.domain.clipped(x)
    for constraint in 2 * model.feasibility.constraints:
        value, gradient = constraint.mean_and_gradient(x)
        blocked = model.domain.blocked(x, -gradient)
        direction = gradient * model.geometry.preconditioner * model.domain.free(x) * ~blocked
        rate = np.maximum(value + LEVEL, 0) / ((direction * gradient).sum(axis=1) + 1e-12)
        x = model.domain.clipped(
            x - np.clip(rate[:, None] * direction, -LONGEST_STEP, LONGEST_STEP)
        )
    return x


def _ascend(model: Surrogate, starts: Array, steps: int, merging: bool) -> Array:
    """The ends of projected gradient ascent along the smooth columns, by Barzilai–Borwein."""
    geometry, free = model.geometry, model.domain.free(starts)
    lengths, preconditioner = geometry.lengths, geometry.preconditioner

    def evaluate(x: Array, active: Array) -> tuple[Array, Array]:
        value, gradient = model.objective.mean_and_gradient(x)
        gradient[model.domain.blocked(x, gradient) | ~free[active]] = 0.0
        if model.feasibility.constraints:
            value -= PENALTY * model.feasibility.violation(x)
        return value, gradient

    ends = starts.copy()
    active, x = np.arange(len(starts)), starts
    value, gradient = evaluate(x, active)
    rate = np.full(len(x), LONGEST_STEP)
    values = value.copy()
    for count in range(steps):
        steepness = np.sqrt(np.square(gradient) @ preconditioner) + 1e-12
        rate = np.minimum(rate, LONGEST_STEP / steepness)
        trial = made_feasible(model, x + rate[:, None] * gradient * preconditioner)
        new_value, new_gradient = evaluate(trial, active)
        step = model.domain.offsets(trial, x)
        better = new_value > value
        curvature = (step * (gradient - new_gradient)).sum(axis=1)
        secant = np.square(step / lengths).sum(axis=1) / np.maximum(curvature, 1e-12)
        rate = np.where(better, secant, np.minimum(secant, rate / 2))
        x = np.where(better[:, None], trial, x)
        gradient = np.where(better[:, None], new_gradient, gradient)
        value = np.maximum(value, new_value)
        ends[active], values[active] = x, value
        going = np.abs(step * geometry.relevance if merging else step).max(axis=1) > ARRIVED
        if merging and count % 2:
            # A climb that has come up to a higher one would only follow it.
            met = geometry.lengths_apart(ends[active], ends) < SAME_HILL
            followers = (met & (values > value[:, None])).any(axis=1)
            going &= ~followers
            ends[active[followers]] = np.nan
        active, x, value, gradient, rate = (a[going] for a in (active, x, value, gradient, rate))
        if not len(active):
            break
    return ends[~np.isnan(ends[:, 0])]


def step_up(model: Surrogate, starts: Array) -> Array:
    """The point at which each start ends, by moving to its best neighbour while that is better.

    Of many categories, only those of the best trials are tried.
    """
    x, goals = starts.copy(), model.objective.points[None, top(model.warped, BATCH)]
    value, active = merit(model, x), np.arange(len(x))
    while len(active):
        moved, exists = model.domain.neighbours(x[active], goals=goals)
        if not exists.any():
            break
        merits = np.where(exists, merit(model, moved), -np.inf)
        choice, highest = merits.argmax(axis=1), merits.max(axis=1)
        better = highest > value[active] + 1e-9
        active = active[better]
        x[active], value[active] = moved[better, choice[better]], highest[better]
    return x


def climb(
    model: Surrogate, starts: Array, steps: int = MOST_STEPS, *, merging: bool = False
) -> Array:
    """The summit that each start leads to: a point of the domain that no move improves.

    If ``merging``, climbs that meet go on as one, and there are fewer summits than starts.
    """
    domain, x = model.domain, starts
    if not len(domain.smooth):
        return step_up(model, x)
    x = _ascend(model, x, steps, merging)
    for _ in range(2 if len(domain.discrete) else 0):
        x = _ascend(model, step_up(model, domain.ruled(x)), steps, merging)
    return domain.snap(x)


def distinct(points: Array, warped: Array, radius: float, most: int | None = None) -> Array:
    """Indices, highest first, of the points that have no higher one kept within ``radius``.

    The points are as from ``Domain.embedded``.
    """
    close = squared_distances(points, points) < radius**2
    kept, covered = [], np.zeros(len(points), dtype=bool)
    for index in np.argsort(-warped, kind="stable").tolist():
        if not covered[index]:
            kept.append(index)
            covered |= close[index]
            if len(kept) == most:
                break
    return np.array(kept, dtype=int)


def amplitude_at(model: Surrogate, x: Array) -> Array:
    """The factor by which the model's errors near each point have exceeded its own sd.

    One kernel is too sure of the sharpest top and too unsure of the smoothest. The kernel's own
    claim counts as one trial.
    """
    gp = model.objective
    gaps = model.geometry.lengths_apart(x, gp.points) / SAME_HILL
    weights = np.exp(-0.5 * np.minimum(gaps**2, 100))  # tinier numbers are slow
    return np.sqrt((1 + weights @ gp.innovations() ** 2) / (1 + weights.sum(axis=1)))


@dataclass(frozen=True, eq=False)
class LocalRegret:
    """Each summit's expected shortfall, and its expected squared distance from the top.

    Each is in units of what is good enough, and ``sizes`` is their sum. It equals tr(R Σ Rᵀ) for
    the ``roots`` R, of shape (m, k, k) over the k smooth columns.
    """

    model: Surrogate
    summits: Array
    roots: Array
    sizes: Array

    @classmethod
    def of(cls, model: Surrogate, summits: Array, warped: Array) -> "LocalRegret":
        """The regrets of these summits."""
        gp, smooth = model.objective, model.domain.smooth
        joint, lengths = gp.joint(summits).along(smooth), model.geometry.lengths[smooth]
        gradient, covariance = joint.mean[:, 1:], joint.covariance[:, 1:, 1:]
        # A summit that surely presses against a bound does not move along that axis.
        pressure = gradient * (np.sign(summits - 0.5) * model.domain.on_bound(summits))[:, smooth]
        free = pressure <= np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        scaling = lengths * (free & model.domain.free(summits)[:, smooth])
        curvature = -gp.hessian(summits, smooth) * scaling[:, :, None] * scaling[:, None]
        values, vectors = np.linalg.eigh(curvature)
        values = np.maximum(values, LEAST_CURVATURE * min(gp.kernel.variance**0.5, 1.0))

        good, relevance = model.tolerance(warped, GOOD), model.geometry.relevance[smooth]
        reach = np.square(vectors * (lengths * relevance)[:, None]).sum(axis=1)
        weights = np.sqrt(0.5 / values / good[:, None] + reach / (values * RADIUS) ** 2)
        roots = weights[:, :, None] * vectors.transpose(0, 2, 1) * scaling[:, None]
        roots *= amplitude_at(model, summits)[:, None, None]
        return cls(model, summits, roots, ((roots @ covariance) * roots).sum(axis=(1, 2)))

    def reduction(self, z: Array, chosen: Array) -> tuple[Array, Array]:
        """The drop in Σ log(1 + regret) over the chosen for a trial at each z, and its mean."""
        gp = self.model.objective
        mean, sd, shared = gp.lookahead(self.summits[chosen], z)
        shared = shared[:, self.model.domain.smooth]
        drop = np.square(self.roots[chosen] @ shared).sum(axis=1) / (sd**2 + gp.noise)
        before = self.sizes[chosen, None]
        return (np.log1p(before) - np.log1p(np.maximum(before - drop, 0.0))).sum(axis=0), mean

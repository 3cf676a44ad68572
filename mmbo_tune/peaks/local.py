"""The probability that a trial stands at the top of a hill, from joint posterior draws."""

from dataclasses import replace

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.gp.posterior import GaussianProcess, stable_cholesky
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import LEVEL, RADIUS
from mmbo_tune.peaks.climb import within_limits

# Where each line through the trial is drawn, on either side of it.
OFFSETS = RADIUS * np.array([0.3, 0.6, 0.9, 1.2, 2.0])
# Differences below this share of the noise count as level.
LEVEL_OF_NOISE = 0.25
DRAWS = 512
# A hill's own kernel is fitted to this many trials a parameter, if that is no more than these.
LOCAL_POINTS, MOST_LOCAL_POINTS = 7, 100


def tolerance(model: Surrogate, heights: Array | float) -> Array:
    """The largest difference that counts as level at these heights."""
    noise = LEVEL_OF_NOISE * np.sqrt(model.objective.noise)
    return np.maximum(LEVEL * model.warping.span_at(heights), noise)


def refitted_around(model: Surrogate, point: Array) -> Surrogate | None:
    """The model with a kernel fitted to this hill alone, or None unless that is clearly better.

    One set of length scales cannot suit hills of very different shapes.
    """
    gp, width = model.objective, model.domain.width
    near = top(-model.geometry.distances(point[None], gp.points)[0], LOCAL_POINTS * (width + 1))
    if len(near) == len(gp.points) or len(near) > MOST_LOCAL_POINTS:
        return None
    points, values = gp.points[near], gp.values[near]
    shared = GaussianProcess.condition(gp.kernel, points, values, noise=gp.noise, prior_mean=None)
    own = Fitter()(points, values, stretch=model.domain.stretch)
    # Akaike's criterion: each fitted number must earn one unit of log evidence.
    if own.log_evidence() - shared.log_evidence() <= width + 2:
        return None
    return replace(model, objective=own, rows=model.rows[near])


def _principal_directions(model: Surrogate, point: Array) -> Array:
    """Unit vectors: across each bound or limit that the point touches, else the mean's axes."""
    smooth = model.domain.smooth[model.domain.free(point)[model.domain.smooth]]
    basis = np.eye(model.domain.width)[smooth]
    hessian = model.objective.hessian(point[None], smooth)[0]
    normals = list(np.eye(len(smooth))[np.abs(point[smooth] - 0.5) > 0.5 - OFFSETS[0]])
    for limit in model.feasibility.constraints:
        value, gradient = limit.mean_and_gradient(point[None])
        slope = np.linalg.norm(gradient[0, smooth])
        if slope > 0 and value[0] + RADIUS * slope > 0:
            normals.append(gradient[0, smooth] / slope)
    stiffness = 100 * np.abs(hessian).max(initial=1e-12)
    for rank, normal in enumerate(normals, start=1):
        hessian -= rank * stiffness * np.outer(normal, normal)
    return np.linalg.eigh(hessian)[1].T @ basis


def probability_of_top(model: Surrogate, point: Array, neighbours: Array, counts: Array) -> float:
    """The share of draws in which climbing from the point ends within ``RADIUS`` of it,
    and none of its discrete ``neighbours`` is better.

    Each draw is climbed along every principal direction. Level directions do not count, so a
    ridge has a top. ``counts`` weighs each column in the distance that is climbed.
    """
    gp, directions = model.objective, _principal_directions(model, point)
    steps = np.stack([OFFSETS, -OFFSETS])[None, :, :, None] * directions[:, None, None]
    lines = within_limits(model, (point + steps).reshape(-1, len(point)))
    reach = np.linalg.norm((lines - point) * counts, axis=1).reshape(
        len(directions), 2 * len(OFFSETS)
    )
    lines = model.domain.ruled(np.where(model.domain.active(point), lines, model.domain.fills))
    x = np.vstack([point, lines, neighbours])
    # What the model calls noise may be detail, in which each cell differs from its neighbours.
    cells = np.r_[np.zeros(1 + len(lines)), 1 + np.arange(len(neighbours))]
    detail = model.detail * gp.noise * (cells[:, None] == cells)
    factor = stable_cholesky(gp.covariance(x) + detail, gp.kernel.variance)
    draws = gp.mean(x) + np.random.default_rng(0).standard_normal((DRAWS, len(x))) @ factor.T
    along, beside = np.split(draws[:, 1:] - draws[:, :1], [len(lines)], axis=1)

    level = tolerance(model, draws[:, 0].mean())
    gains = along.reshape(DRAWS, *steps.shape[:3])  # draw, direction, side, offset
    rising = np.logical_and.accumulate(np.diff(gains, prepend=0.0) > -1e-9, axis=-1)
    gains = np.where(rising, gains, 0.0).reshape(DRAWS, len(directions), 2 * len(OFFSETS))
    walked = reach[np.arange(len(directions)), gains.argmax(axis=2)] * (gains.max(axis=2) > level)
    return float(
        np.mean((np.linalg.norm(walked, axis=1) <= RADIUS) & (beside <= level).all(axis=1))
    )

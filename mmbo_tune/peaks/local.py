"""The probability that a trial stands at the top of a hill, from joint posterior draws."""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.inference.posterior import Posterior
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import LEVEL, RADIUS
from mmbo_tune.peaks.climb import made_feasible

# Where each line through the trial is drawn, on either side of it.
OFFSETS = RADIUS * np.array([0.3, 0.6, 0.9, 1.2, 2.0])
# Noise with an sd of 1 blurs differences as much as a span of this size would. So a fifth of the sd
# counts as level, and two thirds of it as good enough.
NOISE_SPAN = 70


def tolerance(model: Surrogate, warped: Array | float, spans: float = LEVEL) -> Array:
    """So many spans at these warped values, or more if the noise would hide that."""
    blur = NOISE_SPAN * np.sqrt(model.objective.noise)
    return spans * np.maximum(model.warping.span_at(warped), blur)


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

    level = tolerance(model, draws[:, 0].mean())
    gains = along.reshape(len(draws), *steps.shape[:3])  # draw, direction, side, offset
    rising = np.logical_and.accumulate(np.diff(gains, prepend=0.0) > -1e-9, axis=-1)
    gains = np.where(rising, gains, 0.0).reshape(len(draws), *shape)
    walked = reach[np.arange(len(directions)), gains.argmax(axis=2)] * (gains.max(axis=2) > level)
    # On a log scale, a step that is nothing beside the span may still be a clear gain.
    whole = model.warping.warped_best - model.warping.warped_typical
    tie = LEVEL * min(float(model.warping.span_at(draws[:, 0].mean())), whole)
    at_top = (np.linalg.norm(walked, axis=1) <= RADIUS) & (beside <= tie).all(axis=1)
    return float(at_top.mean())

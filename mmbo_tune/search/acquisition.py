"""Joint PI and joint EI (Corollaries 1 and 2 of the paper), in logarithms.

Each is the product of a value factor, computed for f given ∇f = 0, and the probability that every
component of ∇f lies within ±ε. The threshold is the paper's ξ.
"""

from typing import Literal

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.model.gp import Joint

Acquisition = Literal["ei", "pi"]

LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)
TINY_VARIANCE = 1e-100


def log_probability_of_improvement(mean: Array, sd: Array, threshold: Array | float) -> Array:
    """The log of P(f > ξ) for a normal f."""
    return log_ndtr((mean - threshold) / sd)


def log_expected_improvement(mean: Array, sd: Array, threshold: Array | float) -> Array:
    """log E[max(f − ξ, 0)] = log σ + log(φ(z) + z Φ(z)); finite for |z| up to 1e150."""
    z = (mean - threshold) / sd
    result = np.empty_like(z)
    near, far = z > -1, z < -1e4
    between = ~near & ~far
    log_density = -0.5 * z**2 - LOG_SQRT_2PI
    result[near] = np.log(np.exp(log_density[near]) + z[near] * ndtr(z[near]))
    # Φ/φ is a scaled complementary error function; far out, 1 + z Φ/φ tends to 1/z².
    mills = np.sqrt(np.pi / 2) * erfcx(-z[between] / np.sqrt(2))
    result[between] = log_density[between] + np.log1p(z[between] * mills)
    result[far] = log_density[far] - 2 * np.log(-z[far])
    return result + np.log(sd)


VALUE_FACTORS = {"ei": log_expected_improvement, "pi": log_probability_of_improvement}


def log_window(mean: Array, sd: Array, epsilon: Array | float) -> Array:
    """log P(|g| < ε) for a Gaussian g; finite however narrow or distant the window is."""
    centre, half = -np.abs(mean) / sd, epsilon / sd
    upper, lower = log_ndtr(centre + half), log_ndtr(centre - half)
    # Where the two tails agree to rounding, the density is constant across the window.
    narrow = upper - lower < 1e-7
    exact = upper + np.log(-np.expm1(np.where(narrow, -1.0, lower - upper)))
    return np.where(narrow, np.log(2 * half) - 0.5 * centre**2 - LOG_SQRT_2PI, exact)


def log_flatness(joint: Joint, epsilon: Array | float) -> Array:
    """The log of the gradient factor: as in the paper, the product of the marginal windows."""
    variance = np.diagonal(joint.covariance, axis1=1, axis2=2)[:, 1:]
    sd = np.sqrt(np.maximum(variance, TINY_VARIANCE))
    return log_window(joint.mean[:, 1:], sd, epsilon).sum(axis=1)


def value_where_flat(joint: Joint, slack: Array | float = 0.0) -> tuple[Array, Array]:
    """The mean and sd of f given an observation ∇f = 0 whose noise variance is ``slack``."""
    dimensions = joint.mean.shape[1] - 1
    shared, gradient = joint.covariance[:, 1:, 0], joint.covariance[:, 1:, 1:]
    # A polynomial kernel, or dense data, can make the gradient's covariance singular.
    jitter = 1e-12 * np.abs(np.diagonal(gradient, axis1=1, axis2=2)) + TINY_VARIANCE
    matrix = gradient + np.eye(dimensions) * (slack + jitter)[:, None, :]
    gain = np.linalg.solve(matrix, shared[:, :, None])[:, :, 0]
    mean = joint.mean[:, 0] - (gain * joint.mean[:, 1:]).sum(axis=1)
    variance = joint.covariance[:, 0, 0] - (gain * shared).sum(axis=1)
    return mean, np.sqrt(np.maximum(variance, TINY_VARIANCE))


def log_joint_acquisition(
    kind: Acquisition,
    joint: Joint,
    threshold: Array | float,
    epsilon: Array | float,
    slack: Array | float = 0.0,
) -> Array:
    """The logarithm of joint PI or joint EI at each point. The paper's has no ``slack``."""
    mean, sd = value_where_flat(joint, slack)
    return VALUE_FACTORS[kind](mean, sd, threshold) + log_flatness(joint, epsilon)

"""The kernel on circles, against its formula and finite differences."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from mmbo_tune.model.blend import Blend, kernel_of
from mmbo_tune.model.effects import Basis
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.likelihood import Likelihood

LENGTHS, PERIODIC = np.array([0.3, 0.5, 0.2]), [0, 2]
KERNEL = Blend.of(LENGTHS, np.array([0.5, 0.3, 0.2]), PERIODIC)
POINTS = np.random.default_rng(0).random((25, 3))
VALUES = np.sin(2 * np.pi * POINTS[:, 0]) * POINTS[:, 1] + np.cos(4 * np.pi * POINTS[:, 2])


def process(points):
    kernel = kernel_of(
        LENGTHS, np.array([0.5, 0.3, 0.2, 0.4, 0.3]), PERIODIC, Basis([0, 1], PERIODIC)
    )
    return GaussianProcess.condition(kernel, points, VALUES, noise=1e-3, prior_mean=0)


def test_the_kernel_is_the_plain_one_of_the_chords():
    gaps = POINTS[:, None] - POINTS
    gaps[..., PERIODIC] = np.sin(np.pi * gaps[..., PERIODIC]) / np.pi
    expected = KERNEL.correlation(np.square(gaps / LENGTHS).sum(axis=2))
    np.testing.assert_allclose(KERNEL(POINTS, POINTS), expected, atol=1e-7)


@pytest.mark.parametrize("x", [[0.3, 0.4, 0.8], [0.0, 0.5, 1.0]])
def test_the_joint_posterior_matches_finite_differences(x):
    gp, step = process(POINTS), 1e-3
    around = np.vstack([x, x + step * np.eye(3), x - step * np.eye(3)])
    differences = np.block([[1, np.zeros(6)], [np.zeros((3, 1)), np.eye(3), -np.eye(3)]])
    differences[1:] /= 2 * step
    mean, covariance = gp.covariance(around[None])
    joint = gp.joint(np.array([x]))
    np.testing.assert_allclose(joint.mean[0], differences @ mean[0], atol=1e-3)
    expected = differences @ covariance[0] @ differences.T
    np.testing.assert_allclose(joint.covariance[0], expected, atol=5e-3)


def test_turning_all_points_turns_the_posterior():
    def turned(points):
        return np.where([True, False, True], (points + 0.37) % 1, points)

    x = np.random.default_rng(1).random((10, 3))
    np.testing.assert_allclose(
        process(turned(POINTS)).predict(turned(x)), process(POINTS).predict(x), atol=1e-6
    )


def test_the_likelihoods_gradient_matches_finite_differences():
    data = Likelihood(
        POINTS,
        lambda _: (VALUES, 0 * VALUES),
        0,
        np.ones(3),
        periodic=PERIODIC,
        basis=Basis([0, 1, 2], PERIODIC),
    )
    theta = np.log([0.3, 0.6, 0.4, 1.5, 0.2, 0.7, 0.9, 1.3, 0.05, 0.4])
    numeric = approx_fprime(theta, lambda t: data.loss(t)[0], 1e-6)
    np.testing.assert_allclose(data.loss(theta)[1], numeric, rtol=1e-3, atol=1e-4)

"""The main effects, against their formula, finite differences and a dense computation."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from mmbo_tune.kernels import Matern52, SquaredExponential
from mmbo_tune.model.blend import Blend, kernel_of
from mmbo_tune.model.effects import Basis
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.gp_fit import STARTS, Fitter
from mmbo_tune.model.likelihood import Likelihood

LENGTHS, NUMBERS, COLUMNS = (
    np.array([0.3, 0.5, 0.2, 0.4]),
    np.array([0.5, 0.3, 0.2, 2, 1.5]),
    [0, 1, 3],
)
POINTS, OTHERS = np.split(np.random.default_rng(0).random((32, 4)), [25])
VALUES = np.sin(9 * POINTS).sum(axis=1)


def formula(x, data, periodic):
    """The kernel as it is defined. On a circle, an effect's kernel is summed over all turns."""
    total = Blend.of(LENGTHS, NUMBERS[:3], periodic)(x, data)
    for j in COLUMNS:
        length, period = LENGTHS[j] / np.sqrt(4 * NUMBERS[4]), 1 if j in periodic else 2.5
        smooth, rough = SquaredExponential(length_scale=length), Matern52(length_scale=1.6 * length)
        for turn in range(-4, 5) if j in periodic else [0]:
            pair = x[:, [j]] + turn, data[:, [j]]
            total += NUMBERS[3] / 3 * (smooth(*pair) + rough(*pair)) / 2
        # The series leaves out its constant term, because the prior mean has that.
        area = length * (np.sqrt(2 * np.pi) + 1.6 * 16 / 3 / np.sqrt(5)) / 2
        total -= NUMBERS[3] / 3 * area / period
    return total


@pytest.fixture(params=[(), (1, 2)], ids=["plain", "periodic"])
def periodic(request):
    return request.param


@pytest.fixture
def kernel(periodic):
    return kernel_of(LENGTHS, NUMBERS, periodic, Basis(COLUMNS, periodic))


def test_the_series_is_the_kernel_that_it_stands_for(kernel, periodic):
    np.testing.assert_allclose(kernel(OTHERS, POINTS), formula(OTHERS, POINTS, periodic), atol=2e-3)


def test_each_way_of_computing_it_agrees(kernel):
    matrix, weights = kernel(OTHERS, POINTS), np.cos(np.arange(25))
    np.testing.assert_allclose(kernel.paired(OTHERS[:, None], POINTS), matrix, atol=1e-7)
    np.testing.assert_allclose(kernel.paired(OTHERS, OTHERS), kernel.variance)
    np.testing.assert_allclose(kernel(POINTS, POINTS).diagonal(), kernel.variance)
    np.testing.assert_allclose(kernel.weighted(OTHERS, POINTS, weights), matrix @ weights)
    both = np.column_stack(kernel.combine(OTHERS, POINTS, weights))
    np.testing.assert_allclose(both, kernel.cross(OTHERS, POINTS) @ weights)
    numeric = approx_fprime(OTHERS[0], lambda x: kernel(x[None], POINTS)[0], 1e-7)
    np.testing.assert_allclose(kernel.cross(OTHERS, POINTS)[0, 1:], numeric.T, atol=1e-4)


def test_the_joint_posterior_is_that_of_dense_differences(kernel):
    gp, step = GaussianProcess.condition(kernel, POINTS, VALUES, noise=0.01, prior_mean=0), 3e-4
    around = OTHERS[0] + step * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
    differences = np.block([[1, np.zeros(8)], [np.zeros((4, 1)), np.eye(4), -np.eye(4)]])
    differences[1:] /= 2 * step
    cross = differences @ kernel(around, POINTS)
    gain = cross @ np.linalg.inv(kernel(POINTS, POINTS) + 0.01 * np.eye(25))
    prior = differences @ kernel.paired(around[:, None], around) @ differences.T
    joint = gp.joint(OTHERS[:1])
    np.testing.assert_allclose(joint.mean[0], gain @ VALUES, atol=1e-3)
    np.testing.assert_allclose(joint.covariance[0], prior - gain @ cross.T, atol=5e-3)


@pytest.mark.parametrize(("basis", "least", "most"), [(Basis(range(4)), 0, 0.05), (None, 0.5, 9)])
def test_a_sum_of_curves_is_learnt_from_few_points(basis, least, most):
    def curves(x):
        return np.sin(np.arange(12, 16) * x).sum(axis=1) / 1.4

    errors = []
    for seed in range(5):
        points, new = np.split(np.random.default_rng(seed).random((160, 4)), [60])
        fixed = curves(points), np.zeros(60)
        data = Likelihood(points, lambda _, fixed=fixed: fixed, 0, np.ones(4), basis=basis)
        gp = Fitter().warped(data, np.empty((len(STARTS), 0)), 60)
        errors.append(np.std(gp.mean(new) - curves(new)))
    assert least < np.median(errors) < most

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from mmbo_bench.functions import paper1d
from mmbo_tune.kernels import Matern52, Polynomial, SquaredExponential
from mmbo_tune.model.gp import GaussianProcess, Joint
from mmbo_tune.samplers.grid_search import Grid, GridMethod
from mmbo_tune.search.acquisition import log_expected_improvement, log_joint_acquisition, log_window


def test_joint_pi_matches_the_authors_values():
    points, grid = np.array([[0.25], [0.5], [0.75]]), np.linspace(0, 1, 200)[:, None]
    kernel = SquaredExponential(variance=10, length_scale=0.1)
    model = GaussianProcess.condition(kernel, points, paper1d(points), noise=1e-6, prior_mean=0)
    values = np.exp(log_joint_acquisition("pi", model.joint(grid), 12, 0.1))
    expected = [2.856926e-08, 3.750298e-08, 3.534033e-03, 1.383351e-03, 3.762762e-05, 1.773262e-06]
    np.testing.assert_allclose(values[[20, 80, 120, 140, 160, 180]], expected, rtol=1e-3)
    assert values.argmax() == 120


@pytest.mark.parametrize("kind", ["pi", "ei"])
def test_acquisitions_match_monte_carlo(kind):
    mean = np.array([0.4, 0.3, -0.2])
    covariance = np.array([[1.0, 0.4, -0.3], [0.4, 0.8, 0.0], [-0.3, 0.0, 0.6]])
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 3_000_000)
    gain = np.maximum(draws[:, 0] - 0.5, 0) * (np.abs(draws[:, 1:]) < 0.12).all(axis=1)
    closed = np.exp(log_joint_acquisition(kind, Joint(mean[None], covariance[None]), 0.5, 0.12))
    assert closed[0] == pytest.approx(np.mean(gain if kind == "ei" else gain > 0), rel=0.03)


@pytest.mark.parametrize("z", [3, 0, -0.999, -1.001, -8, -40, -9999, -10001, -1e5])
def test_log_expected_improvement_matches_quadrature_far_into_the_tail(z):
    # The density at z is taken out of the integral, so that nothing underflows.
    integral = quad(lambda t: t * np.exp(z * t - t**2 / 2), 0, 40 / max(-z, 1), epsabs=0)[0]
    ours = log_expected_improvement(np.array([2.0 * z]), np.array([2.0]), 0.0)[0]
    assert ours - norm.logpdf(z) == pytest.approx(np.log(2 * integral), abs=1e-5)


@pytest.mark.parametrize(
    ("centre", "half"), [(0, 1), (3, 0.5), (-60, 0.1), (500, 1e-3), (2, 1e-12)]
)
def test_log_window_matches_quadrature(centre, half):
    integral = quad(lambda t: np.exp(centre * t - t**2 / 2), -half, half, epsabs=0)[0]
    ours = log_window(np.array([float(centre)]), np.array([1.0]), half)[0]
    assert ours - norm.logpdf(centre) == pytest.approx(np.log(integral), abs=1e-6)


@pytest.mark.parametrize("kind", ["pi", "ei"])
def test_acquisitions_stay_finite_and_ordered_in_the_tails(kind):
    mean = np.outer(np.logspace(0, 30, 20), [-1, 1])
    scores = log_joint_acquisition(kind, Joint(mean, np.tile(np.eye(2), (20, 1, 1))), 0, 0.1)
    assert np.isfinite(scores).all()
    assert (np.diff(scores) < 0).all()


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize(
    "kernel",
    [
        SquaredExponential(length_scale=0.3),
        Matern52(length_scale=0.4),
        Polynomial(offset=1, degree=4),
    ],
)
def test_the_incremental_grid_equals_the_dense_formula(kernel, dimensions):
    rng = np.random.default_rng(0)
    points, values = rng.random((6, dimensions)), rng.standard_normal(6)
    criterion = GridMethod("ei", 0.2, 0.1)
    grid = Grid([np.linspace(0, 1, 5 + axis) for axis in range(dimensions)], criterion)
    for count in (2, 3, 6):
        model = GaussianProcess.condition(
            kernel, points[:count], values[:count], noise=0.01, prior_mean=0.1
        )
        np.testing.assert_allclose(
            grid.scores(model), criterion(model.joint(grid.points)), rtol=1e-5
        )
    distances = np.linalg.norm(grid.points[:, None] - points, axis=2).min(axis=1)
    np.testing.assert_array_equal(grid.near(points, 0.2), distances < 0.2)

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize_scalar
from scipy.stats import multivariate_normal

from mmbo_tune.gp.fit import Fitter, negative_log_evidence
from mmbo_tune.kernels import Matern52, SquaredExponential


@pytest.mark.parametrize("family", [Matern52, SquaredExponential])
def test_evidence_matches_scipy_and_its_gradient_matches_differences(family):
    rng = np.random.default_rng(1)
    points, values = rng.random((15, 2)), rng.standard_normal(15)
    theta = np.log([0.3, 0.6, 1.5, 0.05])
    loss, gradient = negative_log_evidence(theta, family, points, values)
    covariance = family(variance=1.5, length_scale=(0.3, 0.6))(points, points) + 0.05 * np.eye(15)
    best = minimize_scalar(
        lambda mean: -multivariate_normal(np.full(15, mean), covariance).logpdf(values)
    )
    assert loss + 7.5 * np.log(2 * np.pi) == pytest.approx(best.fun)
    numeric = approx_fprime(
        theta, lambda t: negative_log_evidence(t, family, points, values)[0], 1e-6
    )
    np.testing.assert_allclose(gradient, numeric, rtol=1e-3, atol=1e-4)


def test_fitting_recovers_noise_and_an_idle_dimension():
    rng = np.random.default_rng(2)
    points = rng.random((150, 2))
    model = Fitter()(points, np.sin(9 * points[:, 0]) + 0.1 * rng.standard_normal(150))
    assert np.sqrt(model.noise) == pytest.approx(0.1, rel=0.25)
    assert model.kernel.length_scale[1] > 8 * model.kernel.length_scale[0]


def test_between_refits_new_points_still_enter_the_model():
    rng = np.random.default_rng(3)
    points = rng.random((101, 2))
    values, fitter = np.sin(5 * points.sum(axis=1)), Fitter()
    before, after = fitter(points[:100], values[:100]), fitter(points, values)
    assert after.kernel is before.kernel
    np.testing.assert_array_equal(after.points, points)

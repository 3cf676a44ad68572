import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize, minimize_scalar
from scipy.stats import gamma, multivariate_normal

from mmbo_tune.kernels import Matern52, SquaredExponential
from mmbo_tune.model.blend import Blend
from mmbo_tune.model.effects import Basis
from mmbo_tune.model.gp import DEPTH_PRIOR, GaussianProcess
from mmbo_tune.model.gp_fit import Fitter, descend
from mmbo_tune.model.likelihood import Likelihood


def test_the_blend_averages_known_kernels_and_its_slope_matches_differences():
    blend, r2 = Blend(shares=(0.2, 0.3, 0.5)), np.array([1e-3, 0.5, 3, 20])

    def averaged(square):
        smooth = gamma(32, scale=1 / 32).expect(lambda k: SquaredExponential.profile(k * square)[0])
        rough = gamma(8, scale=1 / 8).expect(lambda k: Matern52.profile((k / 1.6) ** 2 * square)[0])
        return 0.2 * smooth + 0.3 * rough + 0.5 / (1 + square / 50)

    np.testing.assert_allclose(blend.correlation(r2), list(map(averaged, r2)), rtol=1e-6)
    np.testing.assert_array_equal(blend.correlation(r2), blend.profile(r2)[0])
    difference = (blend.profile(r2 - 1e-6)[0] - blend.profile(r2 + 1e-6)[0]) / 1e-6
    np.testing.assert_allclose(blend.profile(r2)[1], difference, atol=1e-7)


@pytest.mark.parametrize("basis", [None, Basis([0, 1]), Basis([1])])
def test_evidence_matches_scipy_and_the_gradient_matches_differences(basis):
    rng = np.random.default_rng(1)
    points, raw = rng.random((15, 2)), rng.uniform(1, 3, 15)

    def power(shape):
        return raw ** shape[0], np.log(shape[0] * raw ** (shape[0] - 1))

    data = Likelihood(points, power, 1, np.array([1.0, 2.0]), basis=basis)
    theta = np.r_[np.log([0.3, 0.6, 1.5, 0.2, 0.7, 0.9, 1.3, 0.05, 0.4]), 0.6]
    noise = 0.05 * np.eye(15)
    covariance = data.kernel(theta)(points, points) + noise
    best = minimize_scalar(
        lambda mean: -multivariate_normal(np.full(15, mean), covariance).logpdf(raw**0.6)
    )
    expected = best.fun - power([0.6])[1].sum() - 7.5 * np.log(2 * np.pi)
    assert data.evidence_loss(theta)[0] == pytest.approx(expected)
    numeric = approx_fprime(theta, lambda t: data.loss(t)[0], 1e-6)
    np.testing.assert_allclose(data.loss(theta)[1], numeric, rtol=1e-3, atol=1e-4)


def test_a_surprise_is_the_error_of_a_model_without_that_point():
    rng = np.random.default_rng(0)
    points, values = rng.random((12, 2)), rng.standard_normal(12)
    whole, rest = (
        GaussianProcess.condition(Matern52(), points[n:], values[n:], noise=0.1, prior_mean=0)
        for n in (0, 1)
    )
    mean, sd = rest.predict(points[:1])
    expected = [values[0] - mean[0], np.sqrt(sd[0] ** 2 + 0.1)]
    assert [part[0] for part in whole.loo_residuals()] == pytest.approx(expected)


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


def test_descent_ends_where_scipy_does():
    rng = np.random.default_rng(4)
    points = rng.random((60, 3))
    values = np.sin(6 * points[:, 0]) * points[:, 1] + 0.05 * rng.standard_normal(60)
    data = Likelihood(points, lambda _: (3 * values, 0 * values), 0, np.ones(3))
    start = data.prior[0] + np.eye(10)[8] * 5
    bounds = np.column_stack([start - 9, start + 2])
    theirs = minimize(lambda t: data.loss(t)[:2], start, jac=True, bounds=bounds)
    assert descend(data.loss, start, bounds, 20)[0] == pytest.approx(theirs.fun, abs=0.5)


@pytest.mark.parametrize("bend", [-2.0, 0.0, 30.0])
def test_the_depth_is_the_most_probable_one_and_never_below_zero(bend):
    rng = np.random.default_rng(1)
    points = rng.random((25, 2))
    fall = (2 * points[:, 0] - 1) ** 2
    values = bend * fall + rng.normal(0, 0.1, 25)
    fixed, weights = (values, np.zeros(25)), np.array([1.0, 0.0])
    data = Likelihood(points, lambda _: fixed, 0, np.ones(2), falling=weights)
    theta = np.log([0.8, 0.6, 0.5, 0.2, 0.7, 0.9, 1.3, 0.05, 0.4])
    covariance = data.kernel(theta)(points, points) + 0.05 * np.eye(25)

    def loss(p):
        prior = 0.5 * ((p[1] - DEPTH_PRIOR[0]) / DEPTH_PRIOR[1]) ** 2
        return prior - multivariate_normal(p[0] - p[1] * fall, covariance).logpdf(values)

    best = minimize(loss, [0, 1], bounds=[(None, None), (0, None)], tol=1e-12)
    options = {"noise": 0.05, "prior_mean": None, "falling": weights}
    mean = GaussianProcess.condition(data.kernel(theta), points, values, **options).prior_mean
    assert (mean.level, mean.depth) == pytest.approx(best.x, abs=1e-3)
    assert (mean.depth == 0) == (bend > 0)
    assert data.evidence_loss(theta)[0] == pytest.approx(best.fun - 12.5 * np.log(2 * np.pi))
    numeric = approx_fprime(theta, lambda t: data.loss(t)[0], 1e-6)
    np.testing.assert_allclose(data.loss(theta)[1], numeric, rtol=1e-3, atol=1e-3)

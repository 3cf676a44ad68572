import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern

from mmbo_tune.kernels import Matern52, Polynomial, SquaredExponential
from mmbo_tune.model.gp import GaussianProcess

LENGTHS, NOISE, MEAN = (0.5, 0.8, 1.3), 1e-3, 0.7
PAIRS = {
    "squared exponential": (SquaredExponential(variance=2, length_scale=LENGTHS), 2 * RBF(LENGTHS)),
    "matern": (Matern52(variance=2, length_scale=LENGTHS), 2 * Matern(LENGTHS, nu=2.5)),
    "polynomial": (Polynomial(variance=2, offset=0.25, degree=3), 2 * DotProduct(0.5) ** 3),
}


@pytest.fixture(params=PAIRS)
def models(request):
    ours, theirs = PAIRS[request.param]
    rng = np.random.default_rng(0)
    points, values = rng.random((12, 3)), rng.standard_normal(12)
    reference = GaussianProcessRegressor(theirs, alpha=NOISE, optimizer=None)
    model = GaussianProcess.condition(ours, points, values, noise=NOISE, prior_mean=MEAN)
    return model, reference.fit(points, values - MEAN), rng.random((5, 3))


def test_values_match_scikit_learn(models):
    model, reference, x = models
    mean, covariance = reference.predict(x, return_cov=True)
    np.testing.assert_allclose(model.mean(x), mean + MEAN, atol=1e-8)
    np.testing.assert_allclose(model.covariance(x[None])[1][0], covariance, atol=1e-8)
    pairs = model.covariance(np.stack([x[:2], x[1:3]]))[1]
    np.testing.assert_allclose(pairs, [covariance[:2, :2], covariance[1:3, 1:3]], atol=1e-8)
    np.testing.assert_allclose(model.predict(x)[1] ** 2, np.diag(covariance), atol=1e-8)
    _, variance, shared = model.star(x[None])
    np.testing.assert_allclose(
        [variance[0], shared[0]], [np.diag(covariance), covariance[0]], atol=1e-8
    )


def test_forecasts_match_scikit_learn_fitted_to_the_earlier_points(models):
    model, reference, _ = models
    points, values = model.points, model.values - MEAN
    expected = [reference.fit(points[:n], values[:n]).predict(points[[n]])[0] for n in range(1, 12)]
    np.testing.assert_allclose(model.forecasts() - MEAN, [0, *expected], atol=1e-8)


def test_innovations_are_the_forecasts_errors_in_scikit_learns_sds(models):
    model, reference, _ = models
    points, values = model.points, model.values - MEAN
    for n in range(1, 12):
        mean, sd = reference.fit(points[:n], values[:n]).predict(points[[n]], return_std=True)
        expected = (values[n] - mean[0]) / np.sqrt(sd[0] ** 2 + NOISE)
        assert model.innovations()[n] == pytest.approx(expected, abs=1e-6)


def test_lookahead_predicts_as_predict_does(models):
    model, _, x = models
    np.testing.assert_allclose(model.lookahead(x[:2], x)[:2], model.predict(x), atol=1e-8)


def test_joint_posterior_matches_finite_differences_of_scikit_learn(models):
    model, reference, x = models
    joint, step = model.joint(x), 2e-4
    difference = np.zeros((4, 7))
    difference[0, 0] = 1
    difference[1:, 1:] = np.hstack([np.eye(3), -np.eye(3)]) / (2 * step)
    for i, point in enumerate(x):
        stencil = point + step * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        mean, covariance = reference.predict(np.vstack([stencil, x]), return_cov=True)
        np.testing.assert_allclose(joint.mean[i], difference @ (mean[:7] + MEAN), atol=1e-4)
        np.testing.assert_allclose(
            joint.covariance[i], difference @ covariance[:7, :7] @ difference.T, atol=1e-4
        )
        np.testing.assert_allclose(
            model.lookahead(x, x)[2][i], difference[1:] @ covariance[:7, 7:], atol=1e-4
        )
    np.testing.assert_allclose(np.column_stack(model.mean_and_gradient(x)), joint.mean, atol=1e-8)


def test_hessian_matches_second_differences(models):
    model, reference, x = models
    shifts = 1e-3 * np.eye(3)
    expected = [
        [
            sum(s * t * reference.predict(x + s * a + t * b) for s in (1, -1) for t in (1, -1))
            for a in shifts
        ]
        for b in shifts
    ]
    np.testing.assert_allclose(
        model.hessian(x, np.arange(3)), np.transpose(expected) / 4e-6, rtol=1e-2, atol=1e-2
    )


def test_extending_equals_conditioning_afresh(models):
    model, _, x = models
    first = GaussianProcess.condition(
        model.kernel, model.points[:7], model.values[:7], noise=NOISE, prior_mean=MEAN
    )
    np.testing.assert_allclose(
        first.extended(model.points[7:], model.values[7:]).predict(x), model.predict(x), atol=1e-8
    )


def test_duplicate_points_without_noise_give_a_finite_posterior():
    points = np.array([[0.3], [0.3], [0.6]])
    model = GaussianProcess.condition(
        Matern52(), points, np.array([1.0, 1.0, 2.0]), noise=0, prior_mean=None
    )
    np.testing.assert_allclose(model.mean(points), [1, 1, 2], atol=1e-5)


def test_the_papers_first_example():
    x, data = np.array([0.3, -0.2]), np.array([0.5, 0.4])
    kernel = SquaredExponential(variance=10, length_scale=0.5)
    k = 10 * np.exp(-np.sum((x - data) ** 2) / (2 * 0.25))
    np.testing.assert_allclose(
        kernel.cross(x[None], data[None])[0, :, 0], [k, *(-(x - data) / 0.25 * k)]
    )
    np.testing.assert_allclose(kernel.prior(x[None])[0], 10 * np.diag([1, 4, 4]))


def test_the_papers_second_example():
    x, data = np.array([0.3, -0.2]), np.array([0.5, 0.4])
    kernel, square = Polynomial(variance=3), x @ x
    np.testing.assert_allclose(
        kernel.cross(x[None], data[None])[0, :, 0],
        3 * np.r_[(x @ data) ** 2, 2 * (x @ data) * data],
    )
    gradient = 2 * (np.outer(x, x) + square * np.eye(2))
    expected = np.block([[square**2, 2 * square * x], [2 * square * x[:, None], gradient]])
    np.testing.assert_allclose(kernel.prior(x[None])[0], 3 * expected)


@pytest.mark.parametrize(
    ("family", "option", "value"),
    [
        (Matern52, "variance", 0),
        (Matern52, "length_scale", (1, -1)),
        (Polynomial, "offset", -1),
        (Polynomial, "degree", 1.5),
    ],
)
def test_bad_kernel_settings_are_refused_by_name(family, option, value):
    with pytest.raises(ValueError, match=option):
        family(**{option: value})


def test_a_falling_mean_enters_every_prediction_and_the_gradient_exactly():
    rng, (ours, theirs) = np.random.default_rng(0), PAIRS["matern"]
    points, values, x = rng.random((12, 3)), rng.standard_normal(12), rng.random((5, 3))
    options = {"noise": NOISE, "prior_mean": None, "falling": np.array([1, 0, 0.3])}
    model = GaussianProcess.condition(ours, points, values, **options)
    level, depth = model.prior_mean.level, model.prior_mean.depth

    def prior(z):
        return level - depth * ((2 * z[:, 0] - 1) ** 2 + 0.3 * (2 * z[:, 2] - 1) ** 2)

    reference = GaussianProcessRegressor(theirs, alpha=NOISE, optimizer=None)
    reference.fit(points, values - prior(points))

    def mean(z):
        return prior(z) + reference.predict(z)

    assert depth > 0.5
    slopes = np.transpose([(mean(x + h) - mean(x - h)) / 2e-5 for h in 1e-5 * np.eye(3)])
    for found in (model.joint(x).mean, np.column_stack(model.mean_and_gradient(x))):
        np.testing.assert_allclose(found, np.c_[mean(x), slopes], atol=1e-6)
    others = model.predict(x), model.lookahead(x, x), model.predict_early(x, np.full(5, 12))
    means = [model.mean(x), model.star(x[None])[0][0], *(other[0] for other in others)]
    np.testing.assert_allclose(means, [mean(x)] * 5, atol=1e-8)


def test_known_errors_are_further_noise_of_their_own_points():
    rng, (ours, theirs) = np.random.default_rng(0), PAIRS["matern"]
    points, values, errors, x = (
        rng.random((12, 3)),
        rng.random(12),
        rng.random(12),
        rng.random((5, 3)),
    )
    model = GaussianProcess.condition(
        ours, points, values, noise=NOISE, prior_mean=0, errors=errors
    )
    reference = GaussianProcessRegressor(theirs, alpha=NOISE + errors, optimizer=None)
    expected = reference.fit(points, values).predict(x, return_std=True)
    np.testing.assert_allclose(model.predict(x), expected, atol=1e-8)
    assert model.noise == NOISE

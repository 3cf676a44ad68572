from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import maximum_filter
from threadpoolctl import threadpool_info, threadpool_limits

from mmbo_tune.analysis.peaks import find_peaks
from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.kernels import Matern52, SquaredExponential
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.inference import Inference
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Observations
from mmbo_tune.model.warping import Warping
from mmbo_tune.search.explore import log_peak_probability
from mmbo_tune.search.summits import LocalRegret, amplitude_at, climb
from mmbo_tune.space.axes import Continuous, Ordered
from mmbo_tune.space.domain import Domain

SQUARE = Domain([Continuous(), Continuous()])


@pytest.mark.parametrize("shape", [(2.5, 2.5, 0), (-1, 1, 0), (0, -2, 0), (0, 0, 2), (1, 1, 2.5)])
def test_a_scale_is_increasing_invertible_and_knows_its_slope(shape):
    values = np.sort(np.r_[np.random.default_rng(0).standard_normal(50), -1e3])
    scale = Warping.of(values, 0.0, values[-1], np.array(shape))
    heights = scale.to_model(values)
    assert (np.diff(heights) > 0).all()
    np.testing.assert_allclose(scale.to_objective(heights), values, rtol=1e-5, atol=1e-5)
    slope = (scale.to_model(1.001) - scale.to_model(0.999)) / 0.002
    per_span = (scale.in_spans(1.001) - scale.in_spans(0.999)) / 0.002
    assert scale.span_at(scale.to_model(1.0)) == pytest.approx(slope / per_span, rel=1e-3)
    some = np.array([-40.0, -1.0, 1.0])
    slopes = (scale.to_model(some + 0.01) - scale.to_model(some - 0.01)) / 0.02
    np.testing.assert_allclose(
        np.exp(scale.log_slope(scale.to_model(some))), slopes * values[-1], rtol=1e-2
    )


def test_hills_on_a_flat_floor_get_the_log_scale_and_waves_do_not():
    points = np.random.default_rng(0).random((60, 2))
    hill = np.exp(-20 * np.square(points - 0.4).sum(axis=1)) + np.exp(
        -30 * np.square(points - 0.9).sum(axis=1)
    )
    waves = np.sin(7 * points).prod(axis=1)
    depths = [
        Modeller()(SQUARE, Observations.complete(points, v), None).warping.depth
        for v in (hill, waves)
    ]
    assert depths[0] < 1.2 and depths[1] > 3


def test_climbs_end_at_the_top_or_on_the_bound():
    points = np.random.default_rng(0).random((40, 2))
    model = Modeller()(
        SQUARE, Observations.complete(points, -np.square(points - [0.3, 1.4]).sum(axis=1)), None
    )
    np.testing.assert_allclose(climb(model, points[:10]), np.tile([0.3, 1.0], (10, 1)), atol=0.01)


def test_the_regret_of_a_summit_matches_posterior_draws():
    line, points = Domain([Continuous()]), np.array([[0.0], [0.15], [0.32], [0.62], [0.8], [1.0]])
    observations = Observations.complete(points, np.cos(7 * (points[:, 0] - 0.47)))
    model = Modeller()(line, observations, None)
    kernel = SquaredExponential(length_scale=0.25)
    gp = GaussianProcess.condition(kernel, points, model.objective.values, noise=1e-6, prior_mean=0)
    model = replace(model, objective=gp)
    summit, offsets = climb(model, np.array([[0.5]])), np.linspace(-0.03, 0.03, 301)
    x = summit + offsets[:, None]
    draws = np.random.default_rng(0).multivariate_normal(
        gp.mean(x), gp.covariance(x[None])[1][0], 4000, method="eigh"
    )
    shortfall = (draws.max(axis=1) - draws[:, 150]).mean() / (
        0.01 * model.warping.span_at(gp.mean(summit))[0]
    )
    distance = np.mean((offsets[draws.argmax(axis=1)] / 0.05) ** 2)
    regrets = LocalRegret.of(model, summit, gp.mean(summit))
    expected = (shortfall + distance) * amplitude_at(model, summit)[0] ** 2
    assert regrets.sizes[0] == pytest.approx(expected, rel=0.15)


def test_the_local_amplitude_is_that_of_the_draw_around_each_summit():
    rng, kernel = np.random.default_rng(0), Matern52(length_scale=0.05)
    points, squares = np.r_[0.15 + 0.1 * rng.random(40), 0.75 + 0.1 * rng.random(40)][:, None], []
    model = Modeller()(Domain([Continuous()]), Observations.complete(points, points[:, 0]), None)
    for _ in range(50):
        values = rng.multivariate_normal(np.zeros(80), kernel(points, points) + 1e-6 * np.eye(80))
        values[40:] *= 3
        gp = GaussianProcess.condition(kernel, points, values, noise=1e-6, prior_mean=0)
        squares.append(amplitude_at(replace(model, objective=gp), np.c_[[0.2, 0.8]]) ** 2)
    assert np.mean(squares, axis=0) == pytest.approx([1, 9], rel=0.15)


def test_lattice_peak_probability_matches_posterior_draws():
    domain = Domain([Ordered(6), Ordered(6)])
    cells, rng = domain.cells(), np.random.default_rng(4)
    tried = rng.permutation(36)[:18]
    values = np.sin(9 * cells[tried]).sum(axis=1) + 0.5 * rng.standard_normal(18)
    model = Modeller()(domain, Observations.complete(cells[tried], values), None)
    gp = model.objective
    draws = rng.multivariate_normal(
        gp.mean(cells), gp.covariance(cells[None])[1][0] + gp.noise * np.eye(36), 20000
    )
    draws[:, tried] = gp.values
    maps, cross = draws.reshape(-1, 6, 6), [[[0, 1, 0], [1, 1, 1], [0, 1, 0]]]
    peaks = (maps >= maximum_filter(maps, footprint=cross, mode="nearest")) & (maps > 0)
    untried = np.setdiff1d(np.arange(36), tried)
    ours = np.exp(log_peak_probability(model, cells[untried], 0.0))
    np.testing.assert_allclose(ours, peaks.mean(axis=0).ravel()[untried], atol=0.04)


def exact_peaks(domain, values):
    posterior = Inference()(domain, Observations.complete(domain.cells(), values), True)
    return find_peaks(posterior, -1.0)


@pytest.mark.parametrize("seed", range(5))
def test_face_value_peaks_are_those_of_a_maximum_filter(seed):
    domain = Domain([Ordered(7), Ordered(9)])
    values = np.random.default_rng(seed).random((7, 9))
    peaks = exact_peaks(domain, values.ravel())
    expected = values >= maximum_filter(
        values, footprint=[[0, 1, 0], [1, 1, 1], [0, 1, 0]], mode="nearest"
    )
    assert sorted(peaks[0]) == np.flatnonzero(expected).tolist()
    assert (peaks[1] == 1).all()


def test_a_plateau_is_one_peak_and_a_shelf_is_none():
    domain, values = Domain([Ordered(9)]), np.array([0, 2, 2, 2, 0, 1, 1, 3, 0.0])
    peaks = exact_peaks(domain, values)
    assert sorted(peaks[0]) == [1, 7]


def test_the_users_blas_setting_comes_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, user_api="blas"):
        with one_blas_thread():
            with one_blas_thread():
                assert threads() == {1}
            assert threads() == {1}
        assert threads() == {2}

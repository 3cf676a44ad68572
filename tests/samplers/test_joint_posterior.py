import numpy as np
import optuna
import pytest

from mmbo_bench.functions import paper1d
from mmbo_tune import JointPosteriorSampler
from mmbo_tune.kernels import Matern52, Polynomial, SquaredExponential

KERNEL = SquaredExponential(variance=10, length_scale=0.1)


def steps(count, sign=1, stretch=1, **options):
    settings = {
        "kernel": KERNEL,
        "threshold": 12 * sign,
        "epsilon": 0.1,
        "min_distance": 0.01,
    } | options
    study = optuna.create_study(
        direction="maximize" if sign > 0 else "minimize", sampler=JointPosteriorSampler(**settings)
    )
    for x in (0.25, 0.5, 0.75):
        study.enqueue_trial({"x": x * stretch})
    study.optimize(
        lambda t: sign * paper1d(np.array([[t.suggest_float("x", 0, stretch) / stretch]]))[0],
        3 + count,
    )
    return np.array([trial.params["x"] for trial in study.trials]) / stretch


def test_the_first_step_is_the_authors():
    assert steps(1, acquisition="pi")[3] == pytest.approx(120 / 199)


def test_minimising_mirrors_maximising():
    np.testing.assert_allclose(steps(10, sign=-1), steps(10))


def test_settings_are_in_the_parameters_own_units():
    kernel = SquaredExponential(variance=10, length_scale=5)
    np.testing.assert_allclose(
        steps(10, stretch=50, kernel=kernel, epsilon=0.002, min_distance=0.5), steps(10)
    )


@pytest.mark.parametrize(
    "kernel",
    [KERNEL, Matern52(variance=10, length_scale=0.1), Polynomial(offset=1, degree=5), None],
)
def test_the_minimum_distance_is_kept(kernel):
    assert np.diff(np.sort(steps(9, kernel=kernel, min_distance=0.04))).min() >= 0.04

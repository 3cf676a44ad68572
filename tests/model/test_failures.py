import numpy as np

from mmbo_tune.model.feasibility import LABEL_NOISE, failure_limit
from mmbo_tune.model.gp_fit import Fitter
from tests.controls import assert_rate


def limit_of(seed, fails):
    rng = np.random.default_rng(seed)
    points = rng.random((60, 2))
    failed = fails(points, rng)
    labels = Fitter(LABEL_NOISE)(points, np.where(failed, 1.0, -1.0))
    return failure_limit(labels, points[~failed])


def test_failures_by_chance_seldom_make_a_limit():
    def by_chance(x, rng):
        return rng.random(60) < 0.25

    def by_place(x, rng):
        return x[:, 0] < 0.25

    assert_rate(
        lambda fails, seed: limit_of(seed, fails) is None, range(40), 36, by_chance, by_place
    )


def test_a_region_of_failures_shows_through_chance_ones():
    for seed in range(10):
        limit = limit_of(seed, lambda x, rng: (x[:, 0] > 0.7) | (rng.random(60) < 0.05))
        inside, outside = limit.mean(np.array([[0.9, 0.5], [0.3, 0.5]]))
        assert inside > 0 > outside

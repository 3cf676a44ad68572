import numpy as np

from mmbo_tune.gp.fit import Fitter
from mmbo_tune.model.failures import LABEL_NOISE, failure_limit


def limit_of(seed, fails):
    rng = np.random.default_rng(seed)
    points = rng.random((60, 2))
    failed = fails(points, rng)
    labels = Fitter(LABEL_NOISE)(points, np.where(failed, 1.0, -1.0))
    return failure_limit(labels, points[~failed])


def test_failures_by_chance_seldom_make_a_limit():
    limits = [limit_of(seed, lambda _, rng: rng.random(60) < 0.25) for seed in range(40)]
    assert sum(limit is not None for limit in limits) <= 4


def test_a_region_of_failures_shows_through_chance_ones():
    for seed in range(10):
        limit = limit_of(seed, lambda x, rng: (x[:, 0] > 0.7) | (rng.random(60) < 0.05))
        inside, outside = limit.mean(np.array([[0.9, 0.5], [0.3, 0.5]]))
        assert inside > 0 > outside

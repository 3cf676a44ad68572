"""The scale on which the objective is read, and the cliffs that part its results."""

import numpy as np
import pytest

from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.screening import set_apart
from mmbo_tune.model.warping import LOGARITHMIC, Warping
from mmbo_tune.space.axes import Continuous
from mmbo_tune.space.domain import Domain

SQUARE = Domain([Continuous(), Continuous()])


@pytest.mark.parametrize("end", [0.0, 1.0, 100.0])
def test_at_its_far_end_the_scale_is_the_logarithm_of_the_distance_to_the_metrics_end(end):
    distances = np.geomspace(1e-9, 1e-1, 9)
    values = end - distances
    warping = Warping.of(values, values[4], values[0], np.array([0, 0, LOGARITHMIC]))
    np.testing.assert_allclose(warping.in_spans(values), -np.arange(9) / 4, atol=1e-4)
    np.testing.assert_allclose(end - warping.from_spans(-np.arange(9) / 4), distances, rtol=1e-3)


def decades(x, luck):
    return -(10 ** (10 * np.linalg.norm(x - 0.4, axis=1) ** 1.5 - 9 + 0.1 * luck))


def himmelblau(x, luck):
    a, b = 12 * x.T - 6
    return -((a**2 + b - 11) ** 2) - (a + b**2 - 7) ** 2


def sample(function, seed):
    rng = np.random.default_rng(seed)
    points = rng.random((50, 2))
    return Observations.complete(points, function(points, rng.standard_normal(50)))


@pytest.mark.parametrize(("function", "is_log"), [(decades, True), (himmelblau, False)])
def test_the_likelihood_and_not_the_range_chooses_the_scale(function, is_log):
    """Halfway down the span lies the geometric mean of its ends, or the arithmetic one."""

    def right(seed):
        warping = Modeller()(SQUARE, sample(function, seed), None).warping
        best, typical = -warping.best, -warping.typical
        middle = np.sqrt(best * typical) if is_log else (best + typical) / 2
        return 0.6 < -warping.from_spans(-0.5) / middle < 1.6

    assert sum(map(right, range(10))) >= 9


def test_a_penalty_makes_a_cliff_and_the_gaps_between_decades_seldom_do():
    cliffs = 0
    for seed in range(100):
        plain = sample(decades, seed).only(np.arange(20))
        cliffs += set_apart(SQUARE, plain) is not plain
        own = sample(himmelblau, seed)
        own.values[penalised := own.points[:, 0] > 0.6] = -1e9
        assert ((set_apart(SQUARE, own).status == Status.APART) == penalised).all()
    assert cliffs <= 3

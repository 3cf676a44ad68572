from dataclasses import replace

import numpy as np
import pytest

from mmbo_tune.domain.axes import Continuous, Ordered, Unordered
from mmbo_tune.domain.domain import Domain
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.kernels import Matern52
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Observations
from mmbo_tune.search import refine
from mmbo_tune.search.maximiser import Region, maximise
from mmbo_tune.search.state import SearchState

MIXED = Domain([Continuous(), Ordered(3)])


def state_of(domain, points, values, kernel, noise=1e-6):
    model = Modeller()(domain, Observations.complete(points, values), None)
    gp = GaussianProcess.condition(
        kernel, points, model.objective.values, noise=noise, prior_mean=0
    )
    return SearchState(replace(model, objective=gp), np.random.default_rng(0))


class Bowl:
    """An acquisition whose top is known."""

    def __init__(self, top, region):
        self.top, self.region = top, region

    def __call__(self, x):
        return -np.square(x - self.top).sum(axis=1)


def flat_state(domain, seed):
    points = domain.sample(np.random.default_rng(seed), 10)
    model = Modeller()(domain, Observations.complete(points, points[:, 0]), None)
    return SearchState(model, np.random.default_rng(seed))


@pytest.mark.parametrize(
    "axes", [[Continuous()] * 3, [Ordered(9)] * 5, [Continuous(), Unordered(6)]]
)
def test_the_maximiser_comes_close_to_a_known_top(axes):
    domain, gaps = Domain(axes), []
    for seed in range(10):
        state, top = flat_state(domain, seed), domain.sample(np.random.default_rng([seed, 1]), 1)
        offer = maximise(state, Bowl(top, Region(state.incumbents, 1.0, 64, rounds=3)))
        gaps.append(np.linalg.norm(offer.point - top))
    assert sum(gap < 0.05 for gap in gaps) >= 8


def test_a_local_region_keeps_its_categories_and_its_margin():
    state, centre = flat_state(MIXED, 0), np.array([[0.2, 0.5]])
    acquisition = Bowl(0.0, Region(centre, 1.0, margin=np.array([0.1, 0])))
    assert maximise(state, acquisition).point == pytest.approx([0.1, 0.5])
    assert maximise(state, acquisition, least=0.9) is None


def test_a_summit_that_no_trial_would_locate_better_is_left(monkeypatch):
    x = np.r_[np.linspace(0, 1, 11), np.linspace(0.305, 0.695, 60)]
    points = np.array([[at, level] for at in x for level in (0, 0.5, 1)])
    values = np.minimum(np.exp(-8 * (points[:, 0] - 0.5) ** 2), 0.75) - points[:, 1]
    arguments = MIXED, points, values, Matern52(variance=100, length_scale=0.2), 1.0
    monkeypatch.setattr(refine, "SETTLED", 0)
    state = state_of(*arguments)
    assert maximise(state, refine.RegretReduction.of(state), 1e-300) is None
    monkeypatch.setattr(refine, "LEAST_REDUCTION", 1e-9)
    assert maximise(state, refine.RegretReduction.of(state), 1e-300) is not None

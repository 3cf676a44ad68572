from dataclasses import replace

import numpy as np
import pytest

from mmbo_tune.kernels import Matern52
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.search import refine
from mmbo_tune.search.maximiser import Region, maximise
from mmbo_tune.search.propose import Policy
from mmbo_tune.search.state import SearchState
from mmbo_tune.space.axes import Continuous, Ordered, Unordered
from mmbo_tune.space.domain import Domain
from tests.controls import assert_rate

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


class Flat(Bowl):
    """The control: an acquisition that gives no hint of its top."""

    def __call__(self, x):
        return np.zeros(len(x))


def flat_state(domain, seed):
    points = domain.sample(np.random.default_rng(seed), 10)
    model = Modeller()(domain, Observations.complete(points, points[:, 0]), None)
    return SearchState(model, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("axes", "least"),
    # On the lattice, close means the very cell among 59,049.
    [([Continuous()] * 3, 24), ([Ordered(9)] * 5, 8), ([Continuous(), Unordered(6)], 24)],
)
def test_the_maximiser_comes_close_to_a_known_top(axes, least):
    domain = Domain(axes)

    def close(score, seed):
        state, top = flat_state(domain, seed), domain.sample(np.random.default_rng([seed, 1]), 1)
        offer = maximise(state, score(top, Region(state.incumbents, 1.0, 64, rounds=3)))
        return np.linalg.norm(offer.point - top) < 0.05

    assert_rate(close, range(30), least, Bowl, Flat)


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
    assert maximise(state, refine.RegretReduction.of(state)) is None
    monkeypatch.setattr(refine, "LEAST_REDUCTION", 1e-9)
    assert maximise(state, refine.RegretReduction.of(state)) is not None


@pytest.mark.parametrize("running", [False, True])
def test_a_summit_that_no_trial_would_locate_better_is_evaluated(running, monkeypatch):
    domain = Domain([Continuous(), Continuous()])
    points = domain.sample(np.random.default_rng(0), 60)
    observations = Observations.complete(points, -np.square(points - 0.3).sum(axis=1))
    observations = observations.marked(points[:, 0] > 0.7, Status.FAILED)
    if running:
        observations = observations.marked(points[:, 1].argmax(), Status.PENDING)
    state = SearchState(Modeller()(domain, observations, None), np.random.default_rng(0))
    assert state.model.feasibility.constraints and state.has_pending == running
    monkeypatch.setattr(refine, "READY", 0)
    point = Policy(fallbacks=lambda _: None, refine=lambda _: None).propose(state)
    assert np.array_equal(point, state.targets.points[0])

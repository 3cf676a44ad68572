import numpy as np
import pytest
from scipy.optimize import approx_fprime

from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Observations
from mmbo_tune.search.fallbacks import ScenarioImprovement
from mmbo_tune.search.state import SearchState
from mmbo_tune.space.axes import Continuous, Unordered
from mmbo_tune.space.domain import Domain

DOMAIN = Domain([Continuous(), Continuous(), Unordered(3)])


def model_of(function, count):
    points = DOMAIN.sample(np.random.default_rng(0), count)
    return Modeller(exact=True)(DOMAIN, Observations.complete(points, function(points)), None)


@pytest.fixture(scope="module")
def gain():
    model = model_of(lambda x: np.sin(5 * x[:, 0]) * x[:, 1] + 0.3 * x[:, 2], 14)
    return ScenarioImprovement.of(SearchState(model, np.random.default_rng(0)))


def test_the_gain_matches_posterior_draws(gain):
    model, scenarios, rng = gain.model, gain.scenarios, np.random.default_rng(1)
    x = DOMAIN.sample(rng, 20)
    mean, sd = np.stack([gp.predict(x) for gp in gain.processes], axis=1)
    draws, expected = rng.normal(mean, sd, (50_000, *mean.shape)), np.zeros(mean.shape)
    warping, total = model.warping, sum(ban.weight for ban in scenarios.restrictions)
    for ban in scenarios.restrictions:
        tried, untried = (
            np.ones(len(p), bool) if ban.column is None else ban.sign * p[:, ban.column] < ban.bound
            for p in (model.objective.points, x)
        )
        bar = np.mean([gp.values for gp in gain.processes], axis=0)[tried].max(
            initial=warping.warped_typical
        )
        span = np.sqrt(warping.span_at(bar) * (warping.warped_best - warping.warped_typical))
        expected += ban.weight / total * untried * np.maximum(draws - bar, 0).mean(axis=0) / span
    noises = [gp.noise for gp in gain.processes]
    assert len(set(noises)) > 1
    discounted = expected * (1 - 1 / np.hypot(1, sd / np.sqrt(noises)[:, None])) ** 2
    for score, own in (gain, discounted), (gain.promise, expected):
        np.testing.assert_allclose(np.exp(score(x)), own.mean(axis=0), rtol=0.05, atol=1e-4)


def test_a_noisy_trial_beside_the_best_is_worth_a_small_share_of_its_plain_gain():
    rng = np.random.default_rng(0)
    model = model_of(lambda x: -4 * (x[:, 0] - 0.4) ** 2 + rng.normal(0, 0.1, len(x)), 80)
    own = ScenarioImprovement.of(SearchState(model, rng))
    x = model.objective.points[[model.warped.argmax()]] + 0.001 * np.eye(5)[0]
    plain = own.scenarios.gains(x, *model.objective.predict(x)).sum(axis=1)
    assert 0 < np.exp(own(x)) < 0.02 * plain
    assert own.processes == [model.objective]  # a study this long has one fit


def test_the_gains_gradient_matches_differences(gain):
    def plain(point):
        return gain.scenarios.gains(point[None], *gain.model.objective.predict(point[None])).sum()

    for x in DOMAIN.sample(np.random.default_rng(2), 5):
        numeric = approx_fprime(x, plain, 1e-7)
        np.testing.assert_allclose(gain.gradient(x[None])[0], numeric, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(("waves", "seen"), [(3, False), (9, True)])
def test_a_valley_is_seen_only_between_hills(waves, seen):
    model = model_of(lambda x: np.sin(waves * x[:, 0]) + 0.5 * x[:, 2], 60)
    assert SearchState(model, np.random.default_rng(0)).sees_valley == seen

import numpy as np
import optuna
import pytest
from scipy.stats import qmc

from mmbo_bench.ablation import VARIANTS
from mmbo_bench.runs import drive
from mmbo_tune import MultimodalSampler
from mmbo_tune.model.gp_fit import Fitter
from mmbo_tune.model.inference import Inference
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Observations
from mmbo_tune.search.explore import Information, JointImprovement
from mmbo_tune.search.maximiser import maximise
from mmbo_tune.search.state import Memory, SearchState
from mmbo_tune.search.trust_region import LocalImprovement
from mmbo_tune.space.axes import Continuous
from mmbo_tune.space.domain import Domain
from tests.controls import assert_rate


def state_of(points, values, **options):
    domain = Domain([Continuous()] * points.shape[1])
    model = Modeller()(domain, Observations.complete(points, values), None)
    return SearchState(model, np.random.default_rng(0), **options)


def spread(count):
    return qmc.Halton(2, rng=0).random(count)


def hill(points, centre, width):
    return np.exp(-0.5 * np.square((points - centre) / width).sum(axis=1))


class WithoutSurprises(JointImprovement):
    _surprises = np.empty((0, 2))


@pytest.mark.long
def test_a_trial_on_the_foot_of_a_narrow_hill_is_often_followed_up():
    def followed(acquisition, seed):
        points = np.vstack([qmc.Halton(2, rng=seed).random(40), [[0.85, 0.8]]])
        values = hill(points, 0.3, 0.25)
        values[-1] += 0.15
        point = maximise(state := state_of(points, values), explore := acquisition(state)).point
        chance = np.exp(explore.promise(point[None]))
        return chance > 0.02 and np.linalg.norm(point - points[-1]) < 0.2

    assert_rate(followed, range(60), 14, JointImprovement, WithoutSurprises)


def test_with_no_chance_of_news_the_gap_among_the_trials_is_filled():
    points = spread(60)
    points = np.vstack([points[np.linalg.norm(points - [0.7, 0.65], axis=1) > 0.22], [[0.3, 0.3]]])
    state = state_of(points, hill(points, 0.3, 0.15))
    assert np.linalg.norm(maximise(state, Information(state)).point - [0.7, 0.65]) < 0.12


def test_summits_from_memory_are_those_of_a_fresh_climb():
    points, memory = spread(41), Memory()
    values = hill(points, 0.25, 0.15) + 0.8 * hill(points, 0.75, 0.15)
    assert len(state_of(points[:-1], values[:-1], memory=memory).summits[0]) == 2
    warm = state_of(points, values, memory=memory).summits[0]
    assert warm == pytest.approx(state_of(points, values).summits[0], abs=0.005)


def test_a_narrow_hill_does_not_claim_the_unknown_ground_around_it():
    near = 0.2 + 0.06 * spread(60)
    state = state_of(near, np.cos(200 * (near - 0.23)).sum(axis=1))
    assert state.radius < 0.02
    assert JointImprovement(state)._hill_incumbents(np.array([[0.5, 0.5]])) == -np.inf


def test_hills_between_most_of_the_points_are_not_taken_for_noise():
    rng, points = np.random.default_rng(0), spread(100)
    points = np.vstack([points, points[:40] + 0.004 * rng.standard_normal((40, 2))])
    values = 2 * np.sin(90 * points[:, 0]) * np.sin(80 * points[:, 1])
    assert Fitter()(points, values).noise < 0.05


def test_under_noise_there_is_no_trust_region():
    points = np.vstack([spread(30), 0.3 + 0.2 * spread(10)])
    values = hill(points, 0.4, 0.25) + 0.08 * np.random.default_rng(0).standard_normal(40)
    state = state_of(points, values)
    assert LocalImprovement.of(state) is None
    assert LocalImprovement.of(state_of(points, hill(points, 0.4, 0.25))) is not None


@pytest.mark.slow
def test_a_slanting_crease_is_climbed_nearly_to_its_top():
    def roof(x):
        offset = x - [0.4, 0.6, 0.3]
        return float(np.exp(-12 * offset @ offset - 2 * abs(offset @ [0.6, -0.64, 0.48])))

    def at_top(sampler, seed):
        study = optuna.create_study(direction="maximize", sampler=sampler(seed=seed))
        drive(study, roof, 3, 60)
        return study.best_value > 0.99

    # The search leaves a top once about 1% of the span is left, which is this test's bar. So about
    # three runs in four pass, and a bound of four in five would fail on most machines.
    assert_rate(at_top, range(24), 16, MultimodalSampler, VARIANTS["no-trust-region"])


@pytest.mark.parametrize("for_a_list", [False, True])
def test_the_ripples_of_a_bowl_are_mostly_told_from_noise(for_a_list):
    def exact(shuffled, seed):
        points = (rng := np.random.default_rng(seed)).random((300, 2))
        x = 10.24 * points - 5.12
        ripples = 4 * np.cos(2 * np.pi * x).sum(axis=1)
        values = (rng.permutation(ripples) if shuffled else ripples) - np.square(x).sum(axis=1)
        given = Domain([Continuous()] * 2), Observations.complete(points, values)
        model = Inference()(*given, False).mode if for_a_list else Modeller()(*given, None)
        span = model.warping.span_at(model.warping.warped_best)
        return np.sqrt(model.objective.noise) <= 0.012 * span

    assert_rate(exact, range(5), 4, False, True)

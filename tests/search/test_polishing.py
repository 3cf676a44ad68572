"""A long study refines its best tops, unless the objective is noisy."""

import numpy as np
import optuna
import pytest
from scipy.stats import qmc

from mmbo_bench.ablation import VARIANTS
from mmbo_bench.runs import drive
from mmbo_tune import MultimodalSampler
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.search.state import SearchState
from mmbo_tune.search.trust_region import TWIN, LocalImprovement, polishing_step
from mmbo_tune.space.axes import Continuous
from mmbo_tune.space.domain import Domain
from tests.controls import assert_rate

TOPS = np.array([(0.3, 0.7), (0.75, 0.35)])
SQUARE = Domain([Continuous()] * 2)


def gaps(points):
    return np.linalg.norm(points[..., None, :] - TOPS, axis=-1)


def jagged(points):
    """Two equal cones, whose slopes change at every scale."""
    radii = gaps(points).min(axis=-1)
    return -radii * (2 + np.sin(140 * points[..., 0]) * np.cos(9 * np.log(radii + 1e-12)))


def steps_after(points, values, domain=SQUARE, *, exact=False):
    """The polishing steps of twenty draws."""
    model = Modeller(exact)(domain, Observations.complete(points, values), None)
    steps = (polishing_step(SearchState(model, np.random.default_rng(seed))) for seed in range(20))
    return np.reshape([step for step in steps if step is not None], (-1, 2))


def trials(count, twins=0):
    points = np.vstack([qmc.Halton(2, rng=0).random(count), TOPS + 0.01])
    return np.vstack([points, points[:twins] + TWIN / 10])


def to_nearest(steps, points):
    return np.linalg.norm(steps[:, None] - points, axis=2).min(axis=1)


def test_a_short_study_does_not_polish():
    points = trials(60, twins=2)
    assert not len(steps_after(points, jagged(points)))


def test_the_first_steps_give_twins_and_keep_the_defaults():
    points = trials(120)
    domain = SQUARE.with_defaults(np.array([0.31, 0.36]))
    steps = steps_after(points, jagged(points), domain)
    assert len(steps) >= 5 and to_nearest(steps, points).min() > 0
    assert to_nearest(steps, points).max() < TWIN
    assert (np.abs(steps - domain.defaults) < 1e-12).any(axis=1).all()


@pytest.mark.parametrize(("twins", "exact"), [(2, False), (0, True)])
def test_equal_tops_share_the_steps_once_the_objective_is_known_to_be_exact(twins, exact):
    steps = steps_after(points := trials(120, twins), jagged(points), exact=exact)
    assert len(steps) >= 5 and to_nearest(steps, points).min() > TWIN
    assert gaps(steps).min(axis=1).max() < 0.1 and set(gaps(steps).argmin(axis=1)) == {0, 1}


@pytest.mark.parametrize("sd", [0.003, 0.03])
def test_twins_that_differ_end_the_polishing(sd):
    points = trials(120, twins=2)
    luck = np.random.default_rng(0).normal(0, sd, len(points))
    assert not len(steps_after(points, jagged(points) + luck))


def test_the_equal_forecasts_of_pruned_twins_do_not_show_exactness():
    points = trials(120, twins=2)
    model = Modeller()(SQUARE, Observations.complete(points, jagged(points)), None)
    model.observations.status[-2:] = Status.PRUNED
    steps = [polishing_step(SearchState(model, np.random.default_rng(seed))) for seed in range(20)]
    assert to_nearest(np.array([step for step in steps if step is not None]), points).max() < TWIN


def test_a_little_noise_keeps_small_gains_from_counting():
    def boost(sd):
        rng, points = np.random.default_rng(0), trials(80)
        values = rng.normal(-np.square(points - 0.4).sum(axis=1), sd)
        model = Modeller()(SQUARE, Observations.complete(points, values), None)
        return LocalImprovement.of(SearchState(model, rng)).boost

    assert boost(0.0005) < 2 and boost(0.0) > 10


def points_of(function, sampler, count):
    study = optuna.create_study(direction="maximize", sampler=sampler)
    drive(study, function, 2, count)
    return np.array([list(trial.params.values()) for trial in study.trials])


@pytest.mark.slow
def test_both_jagged_tops_are_reached_closely():
    def reached(sampler, seed):
        points = points_of(lambda x: float(jagged(x)), sampler(seed=seed), 220)
        return gaps(points).min(axis=0).max() < 1e-3

    assert_rate(reached, range(10), 8, MultimodalSampler, VARIANTS["no-polishing"])


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0.002, 0.03])
def test_under_noise_the_late_trials_do_not_crowd_at_the_tops(sd):
    def is_spread(declared_exact, seed):
        rng = np.random.default_rng(seed)
        sampler = MultimodalSampler(seed=seed, deterministic_objective=declared_exact)
        points = points_of(lambda x: rng.normal(np.exp(-12 * gaps(x).min() ** 2), sd), sampler, 170)
        return (gaps(points[-70:]).min(axis=1) < 0.05).sum() < 10

    assert_rate(is_spread, range(6), 5, None, True)

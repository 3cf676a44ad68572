"""The list always has an answer, and bad values neither wipe it out nor add to it."""

from functools import cache

import numpy as np
import optuna
import pytest

from mmbo_bench.runs import study_of
from mmbo_tune import find_optima
from tests.controls import assert_rate, beat_their_neighbours
from tests.objectives import are_at, run, two_hills, unit

SEEDS = range(20, 24)


def two_bowls(points):
    """Maxima at (0.2, 0.5) and (0.75, 0.5)."""
    return np.array([two_hills(x) - 2 * (y - 0.5) ** 2 for x, y in points])


@pytest.mark.parametrize("sampler", [optuna.samplers.TPESampler, optuna.samplers.RandomSampler])
def test_an_unfinished_hill_is_listed_with_its_low_probability(sampler):
    study = optuna.create_study(sampler=sampler(seed=0))
    study.optimize(lambda trial: np.square(unit(trial, "abcdefg") - 0.6).sum(), n_trials=50)
    (best,) = find_optima(study)
    assert best.value == study.best_value == pytest.approx(best.predicted_value, abs=1e-3)
    assert best.probability < 0.5
    assert find_optima(study, min_probability=0.5) == []


def test_one_trial_is_an_answer_if_it_meets_the_threshold():
    study = run(lambda trial: 1 + 0 * unit(trial)[0], 1)
    assert [len(find_optima(study, threshold=bar)) for bar in (None, 1, 1.01)] == [1, 1, 0]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lucky_run_does_not_lead(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(300)
    values = np.array(list(map(two_hills, x))) + 0.06 * rng.standard_normal(300)
    values[np.abs(x - 0.75).argmin()] = values.max() + 0.01
    first, second = find_optima(study_of(x[:, None], values))
    assert (first.params["x0"], second.params["x0"]) == pytest.approx((0.2, 0.75), abs=0.03)
    assert first.predicted_value > second.predicted_value


@pytest.mark.parametrize(
    ("wild", "seed"),
    [*((1e9, seed) for seed in range(4)), *((wild, 0) for wild in (40, 2.5, -2.5, -40, -1e9))],
)
def test_one_wild_value_changes_nothing(wild, seed):
    rng = np.random.default_rng(seed)
    points = np.vstack([rng.random((150, 2)), [(0.2, 0.5), (0.75, 0.5), (0.3, 0.45)]])
    values = two_bowls(points) + 0.01 * rng.standard_normal(len(points))
    values[-1] = wild
    optima = find_optima(study_of(points, values))
    assert are_at(optima, [(0.2, 0.5), (0.75, 0.5)], 0.05, ["x0", "x1"])


def test_an_outlier_is_the_answer_where_nothing_else_meets_the_threshold():
    x = np.linspace(0, 1, 101)
    study = study_of(x[:, None], np.where(x == 0.5, 99, np.sin(3 * x)))
    assert [(o.value, o.probability) for o in find_optima(study, threshold=50)] == [(99, 0)]


@pytest.mark.long
@pytest.mark.parametrize("seed", SEEDS)
def test_the_search_gets_over_an_outlier(seed):
    def objective(trial):
        value = two_bowls([unit(trial)])[0]
        return 300 if trial.number == 12 else value

    assert are_at(find_optima(run(objective, 70, seed=seed)), [(0.2, 0.5), (0.75, 0.5)], 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spread",
    [lambda x, y: 0.25 * (y > 0.7), lambda x, y: 0.3 * (1 - x) ** 6],
    ids=["beyond an edge", "rising"],
)
def test_a_noisy_region_adds_no_entry(spread):
    @cache
    def study(seed):
        rng = np.random.default_rng(seed)

        def objective(trial):
            x, y = unit(trial)
            return -((x - 0.7) ** 2) - (y - 0.4) ** 2 + rng.normal(0, 0.002 + spread(x, y))

        return run(objective, 80, seed=seed)

    def right(lister, seed):
        return are_at(lister(study(seed)), [(0.7, 0.4)], 0.12)

    assert_rate(right, SEEDS, 3, find_optima, beat_their_neighbours)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_peak_is_not_taken_for_a_noisy_region(seed):
    rng = np.random.default_rng(seed)
    points = np.vstack([rng.random((80, 2)), rng.normal(0.85, 0.01, (25, 2))])
    narrow = np.exp(-0.5 * np.square((points - 0.85) / 0.015).sum(axis=1))
    values = np.maximum(narrow, 0.6 - np.square(points - 0.3).sum(axis=1) / 2)
    best = find_optima(study_of(points, values))[0]
    assert best.value == values.max()
    assert best.predicted_value == pytest.approx(best.value, abs=0.02)


@pytest.mark.long
def test_a_few_noisy_trials_are_seldom_taken_for_fine_hills():
    def right(lister, seed):
        rng = np.random.default_rng(seed)
        near = np.clip(rng.normal((0.7, 0.4), 0.1, (50, 2)), 0, 1)
        points = np.vstack([rng.random((25, 2)), near])
        noise = rng.normal(0, 0.002 + 0.25 * (points[:, 1] > 0.7))
        study = study_of(points, noise - np.square(points - (0.7, 0.4)).sum(axis=1))
        return are_at(lister(study), [(0.7, 0.4)], 0.1, ["x0", "x1"])

    assert_rate(right, range(10), 8, find_optima, beat_their_neighbours)


@pytest.mark.slow
@pytest.mark.parametrize("drop", [3, 50, 1e8])
def test_a_cliff_beside_a_hill_hides_no_hill(drop):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return -drop if x > 0.78 else two_hills(x)

    studies = {seed: run(objective, 40, seed=seed, threshold=0.3) for seed in SEEDS}

    def right(lister, seed):
        return are_at(lister(studies[seed]), [0.2, 0.75], 0.03, "x")

    assert_rate(
        right, SEEDS, 3, find_optima, lambda s: sorted(s.trials, key=lambda t: t.value)[-2:]
    )


@pytest.mark.slow
def test_more_trials_do_not_shorten_the_list_of_a_rippled_bowl():
    grid = np.linspace(0.1, 0.9, 9)
    tops = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    points = np.vstack([tops, np.random.default_rng(0).random((620, 2))])
    values = np.cos(20 * np.pi * points).sum(axis=1) - 6 * np.square(points - 0.5).sum(axis=1)
    sizes = [len(find_optima(study_of(points[:n], values[:n]))) for n in (500, 600, 700)]
    assert 70 <= sizes[0] <= min(sizes[1:])

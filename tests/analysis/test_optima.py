import dataclasses
import tracemalloc
from functools import cache

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution

from mmbo_bench.runs import study_of
from mmbo_tune import MultimodalSampler, find_optima
from tests.controls import assert_rate, beat_their_neighbours, random_search
from tests.objectives import HIMMELBLAU_MINIMA, are_at, himmelblau, run, two_hills, unit

SEEDS = range(10)


@pytest.mark.long
def test_himmelblau_gives_its_four_minima_and_nothing_else():
    def right(sampler, seed):
        optima = find_optima(run(himmelblau, 50, "minimize", seed, by=sampler))
        return are_at(optima, HIMMELBLAU_MINIMA, 0.3)

    assert_rate(right, SEEDS, 9, MultimodalSampler, random_search)


def test_an_optimum_describes_a_trial_that_ran():
    study = run(
        lambda t: two_hills(t.suggest_float("x", 0, 1)) + 0.3 * t.suggest_float("y", 0, 1), 40
    )
    best, second = find_optima(study)
    assert are_at([best, second], [(0.2, 1), (0.75, 1)], 0.02)
    assert (best.value, best.params) == (study.best_value, study.trials[best.trial.number].params)
    assert best.on_boundary == ("y",)
    assert best.predicted_value == pytest.approx(1.3, abs=0.01)
    for name, (low, high) in {"x": (0.17, 0.23), "y": (0.8, 1)}.items():
        assert low < best.ranges[name][0] < best.ranges[name][1] < high
        assert set(best.ranges[name]) <= {trial.params[name] for trial in study.trials}
    with pytest.raises(dataclasses.FrozenInstanceError):
        best.value = 0
    best.trial.params.clear()
    assert study.trials[best.trial.number].params


def test_the_threshold_defaults_to_the_studys():
    study = run(lambda trial: two_hills(trial.suggest_float("x", 0, 1)), 30, threshold=0.9)
    assert are_at(find_optima(study), [0.2], 0.02, "x")
    assert are_at(find_optima(study, threshold=0.5), [0.2, 0.75], 0.05, "x")
    assert find_optima(study, threshold=2) == []


def noisy_bowl(x, rng):
    return -np.square(x - [0.4, 0.6]).sum() + 0.006 * rng.standard_normal()


@pytest.mark.parametrize(
    "shape",
    [
        noisy_bowl,
        lambda x, _: -((x[0] - x[1]) ** 2),
        lambda x, _: -((x[0] - 0.4) ** 2),
        lambda x, _: -((np.linalg.norm(x - 0.5) - 0.3) ** 2),
        lambda x, _: min(-np.square(x - 0.5).sum(), -0.05),
    ],
    ids=["noisy bowl", "ridge", "idle parameter", "ring", "plateau"],
)
@pytest.mark.slow
def test_one_hill_is_listed_once(shape):
    @cache
    def study(seed):
        rng = np.random.default_rng(seed)
        return run(lambda trial: shape(unit(trial), rng), 60, seed=seed)

    def once(lister, seed):
        return len(lister(study(seed))) == 1

    assert_rate(once, SEEDS, 9, find_optima, beat_their_neighbours)


@pytest.mark.long
def test_a_constant_has_at_most_one_optimum():
    assert all(
        len(find_optima(run(lambda t: 0 * unit(t)[0] + 3, 30, seed=seed))) <= 1 for seed in range(3)
    )


def test_neither_a_slope_nor_a_saddle_passes_for_a_top():
    points = np.vstack([np.random.default_rng(0).uniform(0.2, 0.8, (60, 2)), [0.5, 0.5]])
    for values in (points.sum(axis=1), (points - 0.5).prod(axis=1)):
        (best,) = find_optima(study_of(points, values), threshold=-1)
        assert (best.value, best.probability < 0.05) == (values.max(), True)


def test_another_samplers_study_can_be_analysed():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(himmelblau, n_trials=700)
    assert are_at(find_optima(study), HIMMELBLAU_MINIMA, 0.6)
    assert len(study.trials) == 700


def test_noise_is_removed_from_the_predicted_value():
    rng = np.random.default_rng(0)
    points = rng.random((300, 1))
    (optimum,) = find_optima(
        study_of(points, np.sin(3 * points[:, 0]) + 0.1 * rng.standard_normal(300))
    )
    assert optimum.predicted_value == pytest.approx(1, abs=0.04)


def test_diverged_values_do_not_flatten_the_good_region():
    def loss(trial):
        x, y = unit(trial)
        return 1e6 * (1 + x) if y > 0.85 else 0.35 - 0.05 * two_hills(x) + 0.1 * (y - 0.4) ** 2

    assert are_at(find_optima(run(loss, 60, "minimize")), [(0.2, 0.4), (0.75, 0.4)], 0.06)


def test_ripples_of_a_flat_floor_get_no_budget():
    def objective(trial):
        x = unit(trial)
        return np.exp(-40 * np.square(x - 0.3).sum()) + 0.005 * np.sin(25 * x).prod()

    study = run(objective, 70)
    assert are_at(find_optima(study), [(0.3, 0.3)], 0.02)
    floor = np.array([list(t.params.values()) for t in study.trials if t.value < 0.02])
    gaps = np.linalg.norm(floor[:, None] - floor, axis=2) + np.eye(len(floor))
    assert (gaps.min(axis=1) < 0.03).mean() < 0.15


def test_no_trials_give_an_empty_list():
    assert find_optima(optuna.create_study()) == []


@pytest.mark.parametrize(
    "options", [{"threshold": "high"}, {"min_probability": 2}, {"threshold": float("nan")}]
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        find_optima(optuna.create_study(), **options)


def test_among_hundreds_of_categories_both_hills_are_found_in_little_memory():
    names, rng = [f"c{index}" for index in range(200)], np.random.default_rng(0)
    study = optuna.create_study(direction="maximize")
    space = {"x": FloatDistribution(0, 1), "c": CategoricalDistribution(names)}
    for index, x in [*enumerate(rng.random(200)), *((7, x) for x in np.linspace(0, 1, 41))]:
        params, value = {"x": float(x), "c": names[index]}, two_hills(x) + 0.5 * (index == 7)
        study.add_trial(optuna.create_trial(params=params, distributions=space, value=value))
    tracemalloc.start()
    optima = find_optima(study)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert are_at(optima, [0.2, 0.75], 0.03, "x") and {o.params["c"] for o in optima} == {"c7"}
    assert peak < 25e6  # all the neighbours of a hundred climbs would take more

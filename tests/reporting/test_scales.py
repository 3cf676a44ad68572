"""Reports of results that cover decades, lie below a cliff, or run past the metric's usual end."""

import math
import sys

import numpy as np
import optuna
import pytest

from mmbo_bench.runs import study_of
from mmbo_tune import MultimodalSampler, confirm, report
from tests.controls import assert_rate, random_search
from tests.objectives import HIMMELBLAU_MINIMA, are_at, himmelblau, run
from tests.reporting.test_truth import scattered, words


@pytest.mark.long
@pytest.mark.parametrize(
    ("end", "sign"), [(0, 1), *(pytest.param(end, -1, marks=pytest.mark.slow) for end in (0, 1))]
)
def test_a_loss_over_ten_decades_is_searched_and_reported_on_a_log_scale(end, sign):
    def truth(size, penalty):
        return 10 ** (-9 + 5 * (1 - size / 100) + 0.1 * (math.log10(penalty) + 7) ** 2)

    def right(by, seed):
        rng = np.random.default_rng(seed)

        def objective(trial):
            params = trial.suggest_int("size", 1, 100), trial.suggest_float("a", 1e-10, 1, log=True)
            return end + sign * truth(*params) * rng.lognormal(0, 0.2)

        study = run(objective, 25, "minimize" if sign > 0 else "maximize", seed, by=by)
        choice = report(study, costs=["size"]).choice
        own = truth(*choice.params.values())
        return own < 2e-9 and 0.5 < abs(choice.predicted_value - end) / own < 2

    assert_rate(right, range(5), 4, MultimodalSampler, random_search)


def test_on_a_log_scale_no_good_range_costs_a_decade():
    points, luck = scattered(0, 60, 2)
    result = report(study_of(points, -(10 ** (-8 * points[:, 0] + 0.03 * luck))))
    ranges = result.facts()["ranges"]
    assert np.ptp(ranges["x0"]) < 1 / 8 and np.ptp(ranges["x1"]) > 0.25


def by_category(poor, seed):
    rng = np.random.default_rng(seed)

    def accuracy(trial):
        scaled = trial.suggest_categorical("scaled", [False, True])
        slope = 0.002 * trial.suggest_float("c", 0, 1)
        trial.set_user_attr("size", 100 if scaled else 1)
        return (0.95 + slope if scaled else poor - slope) + rng.normal(0, 1e-4)

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler(seed))
    study.enqueue_trial({"scaled": False, "c": 0.5})
    study.optimize(accuracy, n_trials=24)
    return study, accuracy


@pytest.mark.parametrize("poor", [0.9, 0.78, 0.1])
def test_a_poor_category_is_a_result(poor, logged):
    study, accuracy = by_category(poor, 0)
    result = confirm(study, accuracy, n_trials=2)
    assert result.changes[0].name == "scaled" and "diverged" not in words(result)
    assert result.changes[0].worth.value == pytest.approx(0.954 - poor, abs=0.003)
    assert result.predict({"scaled": False, "c": 0.2}).value == pytest.approx(poor, abs=0.002)
    assert result.importances["scaled"] > 0.9 and "likely to fail" not in logged.getvalue()
    capped = report(study, limits=["size<=10"])
    assert not capped.choice.params["scaled"] and capped.choice.params["c"] < 0.25
    assert capped.headroom < 0.002


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [1e9, sys.float_info.max])
def test_a_penalty_distorts_no_optimum_and_is_predicted(penalty):
    def objective(trial):
        value = himmelblau(trial)
        return penalty if trial.params["y"] > 4.2 or trial.number % 13 == 12 else value

    def right(by, seed):
        result = report(run(objective, 60, "minimize", seed, by=by))
        found = are_at(result.optima, HIMMELBLAU_MINIMA, 0.3)
        return found and result.headroom < 2 and result.choice.interval[1] < 2

    assert_rate(right, range(5), 4, MultimodalSampler, random_search)
    result = report(run(objective, 60, "minimize", by=random_search))
    assert result.predict({"x": 0, "y": 5.9}).value >= 0.9e9 > result.predict({"y": 0}).value


def test_a_setting_that_blew_up_in_a_rerun_is_not_recommended():
    points, luck = scattered(0, 30, 2)
    values = -0.3 - np.square(points - 0.4).sum(axis=1) + 0.003 * luck
    best = int(values.argmax())
    result = report(study_of(np.r_[points, points[[best]]], np.r_[values, -1e9]), baseline=best)
    assert result.choice.trial.number != best and result.choice.interval[0] > -0.4
    assert result.baseline.interval[0] < result.baseline.value < -4e8


@pytest.mark.parametrize(("start", "slope"), [(-0.601, 1), (0.399, 1), (39.9, 100)])
def test_results_that_run_straight_at_a_usual_end_go_on_past_it(start, slope):
    points = np.linspace(0, 0.6, 14)[:, None]
    result = report(study_of(points, start + slope * points[:, 0]))
    assert result.headroom == pytest.approx(0.4 * slope, rel=0.25)
    assert result.predict({"x0": 0.7}).value == pytest.approx(start + 0.7 * slope, abs=0.02 * slope)
    assert "next to nothing" not in words(result)


def test_the_zero_of_a_timeout_distorts_no_accuracy():
    for seed in range(4):
        points, luck = scattered(seed, 35, 2)
        values = 0.95 - np.square(points - 0.4).sum(axis=1) / 10 + 0.001 * luck
        values[np.argsort(-values)[[0, 2, 9, 20]]] = 0.0
        result = report(study_of(points, values))
        assert result.choice.value > 0.94 and np.ptp(result.choice.interval) < 0.006


def test_a_noisy_line_goes_on_past_zero_and_an_accuracy_that_has_reached_one_does_not():
    for seed in range(4):
        points, luck = scattered(seed, 25, 2)
        line = 0.6 * points[:, 0] + 0.01 * luck
        assert report(study_of(points * [0.6, 1], line - line.max() - 0.002)).headroom > 0.05
        accuracy = np.minimum(1.2 - 2.4 * np.square(points - 0.4).sum(axis=1) + 0.02 * luck, 1)
        result = report(study_of(points, accuracy))
        assert result.predict({"x0": 0.4, "x1": 0.4}).interval[1] <= 1 >= result.choice.interval[1]

"""Studies with several objectives, in either order."""

import math
import re

import numpy as np
import optuna
import pytest

from mmbo_tune import MultimodalSampler, StopWhenSettled, confirm, report
from mmbo_tune.arrays import undominated
from tests.controls import assert_rate, random_search

DIRECTIONS = {"accuracy": "maximize", "latency": "minimize", "size": "minimize"}
ORDERS = [("latency", "accuracy"), ("accuracy", "latency")]


def objective_for(names):
    def objective(trial):
        width, depth = (
            trial.suggest_int("width", 2, 1024, log=True),
            trial.suggest_int("depth", 1, 6),
        )
        rate = trial.suggest_float("rate", 1e-5, 1, log=True)
        accuracy = 0.95 - 0.9 / (width * depth**0.5) ** 0.5 - 0.03 * (math.log10(rate) + 2) ** 2
        results = {"accuracy": max(accuracy, 0.1), "latency": 0.2 + width * depth / 50}
        return [(results | {"size": width**2 * depth})[name] for name in names]

    return objective


def study_of(names, sampler, trials=40):
    study = optuna.create_study(directions=[DIRECTIONS[name] for name in names], sampler=sampler)
    study.set_metric_names(list(names))
    study.optimize(objective_for(names), n_trials=trials)
    return study


def results_of(names, trial):
    return dict(zip(names, trial.values, strict=True))


pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


@pytest.mark.long
@pytest.mark.parametrize("names", ORDERS)
def test_the_search_finds_both_ends_and_the_middle(names):
    def right(by, seed):
        found = [results_of(names, t) for t in study_of(names, by(seed=seed), 30).trials]
        middle = max((r["accuracy"] for r in found if r["latency"] <= 3), default=0)
        ends = max(r["accuracy"] for r in found) > 0.92, min(r["latency"] for r in found) < 0.27
        return all(ends) and middle > 0.82

    assert_rate(right, range(6), 5, MultimodalSampler, random_search)


@pytest.mark.parametrize("seed", range(3))
def test_the_list_spans_the_front_and_the_choice_is_the_same_in_either_order(seed):
    choices = []
    for names in ORDERS:
        study = study_of(names, random_search(seed=seed))
        result = report(study)
        listed, every = (
            [results_of(names, t) for t in trials]
            for trials in ([row.trial for row in result.alternatives], study.trials)
        )
        assert {row.trial.number for row in result.alternatives} <= {
            t.number for t in study.best_trials
        }
        for name, best in ("accuracy", max), ("latency", min):
            assert best(r[name] for r in listed) == pytest.approx(
                best(r[name] for r in every), rel=0.02
            )
            assert f"The best in {name} is row" in " ".join(result.verdict)
        assert result.verdict[0] == f"There is a trade-off between {names[0]} and {names[1]}."
        assert result.headroom is None and not re.search("gain|expected", " ".join(result.verdict))
        choices.append(results_of(names, result.choice.trial))
    assert choices[0] == choices[1] and choices[0]["accuracy"] > 0.6 and choices[0]["latency"] < 5


@pytest.mark.slow
def test_a_rows_reason_is_true_of_all_trials():
    names = ("latency", "accuracy", "size")
    study = study_of(names, random_search(seed=0), 80)
    rows = report(study, n=16).alternatives
    capped = [row for row in rows if row.reason.startswith("best with")]
    assert any(" and " in row.reason for row in capped)
    for row in capped:
        limits = row.reason.removeprefix("best with ").replace("≤", "<=").replace("≥", ">=")
        assert report(study, limits=limits.split(" and ")).alternatives[0].params == row.params


def test_objectives_that_agree_have_one_row_and_no_trade_off():
    study = optuna.create_study(directions=["minimize", "maximize"], sampler=random_search(seed=0))
    study.optimize(lambda t: (x := t.suggest_float("x", 0, 1), -(x**2)), n_trials=15)
    result = report(study)
    assert len(result.alternatives) == 1 and "no trade-off" in result.verdict[0]


@pytest.mark.parametrize("odd", [math.inf, -math.inf, 0.0, 1e308])
def test_an_extreme_further_objective_is_searched_and_reported(odd, tmp_path):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return x, odd if trial.number % 4 == 1 else 2 - x

    study = optuna.create_study(directions=["minimize"] * 2, sampler=MultimodalSampler(seed=0))
    study.optimize(objective, n_trials=16)
    (result := report(study)).save(tmp_path / "page.html")
    assert result.alternatives[0].value < 0.05 and result.choice in result.alternatives


def test_reruns_go_to_the_choice():
    study = study_of(ORDERS[0], random_search(seed=0))
    assert confirm(study, objective_for(ORDERS[0])).choice.runs == len(study.trials) - 39 == 4


def test_a_study_is_settled_only_when_each_objective_is():
    def objective(trial):
        x, y, z = (trial.suggest_float(name, 0, 1) for name in "xyz")
        return x**2, np.sin(9 * x) * np.sin(11 * y) * np.cos(13 * z)

    ends = []
    for count in (1, 2):
        study = optuna.create_study(directions=["minimize"] * count, sampler=random_search(seed=0))
        study.optimize(lambda t, n=count: objective(t)[:n], 40, callbacks=[StopWhenSettled(0.05)])
        ends.append(len(study.trials))
    assert ends[0] < ends[1] == 40


def test_the_undominated_rows_are_those_that_no_earlier_row_matches():
    costs = np.random.default_rng(0).integers(8, size=(60, 3)).astype(float)
    assert undominated(costs) == [i for i in range(60) if not (costs[:i] <= costs[i]).all(1).any()]

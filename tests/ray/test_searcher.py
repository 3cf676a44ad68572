"""The searcher's protocol, driven by hand as Tune drives it. No Ray is started."""

import math
from uuid import uuid4

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from mmbo_tune import find_alternatives, find_optima
from tests.objectives import are_at, two_hills

tune = pytest.importorskip("ray.tune")
MultimodalSearch = pytest.importorskip("mmbo_tune.ray").MultimodalSearch


def searcher(space, mode="max", **options):
    search = MultimodalSearch(seed=0, **options)
    assert search.set_search_properties("score", mode, space)
    return search


def finish(search, trial_id, score, steps=1, stopped=False, **more):
    for step in range(1, steps + 1):
        result = {"score": score, "training_iteration": step, **more}
        if step < steps or not stopped:
            search.on_trial_result(trial_id, result)
    search.on_trial_complete(trial_id, result)


def drain(search, limit, score=lambda config: 0.0):
    configs = []
    while (
        len(configs) < limit and (config := search.suggest(name := uuid4().hex)) != search.FINISHED
    ):
        configs.append(config)
        finish(search, name, score(config))
    return configs


@pytest.mark.parametrize(
    "domain",
    [
        tune.qrandint(1, 10, 5),
        tune.randint(2, 6),
        tune.qrandint(2, 6, 1),
        tune.lograndint(1, 6),
        tune.qlograndint(3, 20, 4),
        tune.quniform(0.1, 0.5, 0.1),
        tune.qloguniform(0.001, 0.005, 0.001),
        tune.choice(np.array([3, 1, 2, 9])),
    ],
)
def test_a_finite_range_has_exactly_the_values_that_tune_draws(domain):
    drawn = {round(float(value), 9) for value in domain.sample(size=2000, random_state=0)}
    assert sorted(config["x"] for config in drain(searcher({"x": domain}), 50)) == sorted(drawn)


def test_a_fine_log_range_keeps_its_step_and_the_study_records_it():
    search = searcher({"x": tune.qloguniform(1e-4, 1, 1e-4)})
    values = [
        config["x"] for config in drain(search, 25, lambda config: -abs(math.log(config["x"]) + 7))
    ]
    assert (
        values
        == [round(value, 4) for value in values]
        == [t.params["x"] for t in search.study.trials]
    )
    assert len(set(values)) == 25


def test_nested_spaces_objects_and_first_points():
    first = {"net": {"sizes": [8, 4], "rate": 0.25}}
    search = searcher(
        {"net": {"sizes": tune.choice([[4], [8, 4], max]), "rate": tune.uniform(0, 1)}, "fixed": 3},
        points_to_evaluate=[first],
    )
    configs = drain(search, 9)
    assert configs[0] == first
    assert {str(trial.params["net/sizes"]) for trial in search.study.trials} == {
        "[4]",
        "[8, 4]",
        "max",
    }
    assert max in [config["net"]["sizes"] for config in configs]


def test_each_outcome_gets_its_state():
    search = searcher({"x": tune.uniform(0, 1)})
    for name in "abcdefg":
        search.suggest(name)
    finish(search, "a", 0.5, steps=4, stopped=True, size=7)  # the scheduler's last step
    finish(search, "b", 0.4, steps=2, stopped=True)  # cut short
    finish(search, "c", 0.9, steps=2, stopped=True)  # reached a target
    finish(search, "d", 0.1, steps=2)  # returned by itself
    finish(search, "e", math.nan)
    search.on_trial_complete("f", error=True)
    search.on_trial_complete("g")
    states = [trial.state.name for trial in search.study.trials]
    assert states == ["COMPLETE", "PRUNED", "COMPLETE", "COMPLETE", "FAIL", "FAIL", "PRUNED"]
    assert search.study.trials[0].user_attrs == {"size": 7}


def test_costs_come_from_what_the_trainable_reports():
    search = searcher({"x": tune.uniform(0, 1)}, costs=["size", "duration"])
    for name in map(str, range(12)):
        x = search.suggest(name)["x"]
        finish(search, name, x, size=100 * x, time_total_s=1 + x)
    last = find_alternatives(search.study)[-1]
    assert last.costs == {"size": 100 * last.value, "duration": 1 + last.value}


def test_a_restored_searcher_has_its_study_and_goes_on(tmp_path):
    search = searcher({"x": tune.uniform(0, 1)}, threshold=0.3)
    drain(search, 10, lambda config: two_hills(config["x"]))
    search.save(tmp_path / "state")
    restored = MultimodalSearch()
    restored.restore(tmp_path / "state")
    drain(restored, 12, lambda config: two_hills(config["x"]))
    assert are_at(find_optima(restored.study), [0.2, 0.75], 0.02, "x")


def test_a_stored_study_keeps_its_direction_and_its_unfinished_trials_come_first(tmp_path):
    url, space = f"sqlite:///{tmp_path}/study.db", {"x": tune.uniform(0, 1)}
    first = searcher(space, storage=url)
    drain(first, 3)
    lost = first.suggest("lost")
    assert drain(searcher(space, storage=url), 2)[0] == lost
    assert [trial.state for trial in MultimodalSearch(storage=url).study.trials] == [
        TrialState.COMPLETE
    ] * 5
    with pytest.raises(ValueError, match="does not minimize"):
        searcher(space, "min", storage=url)


def test_a_space_given_here_takes_the_tuners_metric_and_mode():
    search = MultimodalSearch(lambda trial: {"y": 2 * trial.suggest_float("x", 0, 1)})
    search.set_search_properties("score", "min", {})
    config = search.suggest("a")
    assert config["y"] == 2 * config["x"]
    assert search.study.direction == optuna.study.StudyDirection.MINIMIZE


@pytest.mark.parametrize(
    "space",
    [
        {"x": tune.randn()},
        {"x": tune.grid_search([1, 2])},
        {"x": tune.choice([{"a": tune.uniform(0, 1)}])},
    ],
)
def test_a_space_that_cannot_be_searched_is_refused_by_name(space):
    with pytest.raises(ValueError, match=r"^x"):
        searcher(space)


SHAPES = {
    "blocks": [{"width": tune.randint(1, 5), "fixed": 7}, (0, tune.uniform(0, 1))],
    "opt/lr": tune.uniform(0, 1),
    "opt": {"lr": tune.uniform(2, 3)},
    "w": {0: tune.uniform(4, 5), None: 1.0},
}


def test_a_suggestion_has_the_shape_of_the_space():
    from ray.tune.utils import merge_dicts

    suggestion = searcher(SHAPES).suggest("a")
    config = merge_dicts(SHAPES, suggestion)
    width, share = config["blocks"][0]["width"], config["blocks"][1][1]
    assert config["blocks"] == [{"width": width, "fixed": 7}, (0, share)]
    assert config["opt/lr"] <= 1 < config["opt"]["lr"] < 4 <= config["w"][0]
    assert (config.keys(), config["w"][None]) == (SHAPES.keys(), 1.0)


def test_choices_that_stay_hidden_are_reported_as_what_the_trainable_got():
    from ray.tune.impl.placeholder import (
        create_resolvers_map,
        inject_placeholders,
        resolve_placeholders,
    )
    from ray.tune.utils import flatten_dict

    table = create_resolvers_map()
    space = {"a/b": {"kind": tune.choice([list, dict])}, "size": tune.choice(list(np.arange(1, 4)))}
    search = searcher(inject_placeholders(space, table))
    for name in "abcdef":
        resolve_placeholders(config := search.suggest(name), table)
        score = config["size"] + (config["a/b"]["kind"] is dict)
        finish(search, name, score, **flatten_dict({"config": config}))
    (best,) = find_optima(search.study)
    assert best.params == {"a/b/kind": "dict", "size": 3}
    assert best.trial.user_attrs["config"] == {"a/b": {"kind": "dict"}, "size": 3}
    assert search.study.best_params == {"a/b/kind": "choice 1", "size": "choice 2"}


def test_a_study_with_the_first_releases_labels_goes_on():
    choices = [("__ref_ph", "0a"), ("__ref_ph", "1b")]
    storage, labels = optuna.storages.InMemoryStorage(), list(map(repr, choices))
    study = optuna.create_study(storage=storage, study_name="mmbo-tune", direction="maximize")
    study.enqueue_trial({"kind": labels[0]})
    study.optimize(lambda trial: len(trial.suggest_categorical("kind", labels)), n_trials=1)
    search = searcher({"kind": tune.choice(choices)}, storage=storage)
    assert drain(search, 5) == [{"kind": choices[1]}]


def by_run(trial):
    if trial.suggest_categorical("net/kind", ["a", "b"]) == "a":
        trial.suggest_float("net/rate", 0, 1)
    return {"epochs": 3}


LISTED = {"net": [{"kind": tune.choice([min, max])}, tune.uniform(0, 1)], "epochs": 3}
WARM = [
    (LISTED, {"net": [{"kind": max}, 0.5], "epochs": 3}, {"net/0/kind": "max", "net/1": 0.5}),
    (by_run, {"net": {"kind": "a", "rate": 0.5}, "epochs": 3}, {"net/kind": "a", "net/rate": 0.5}),
]


@pytest.mark.parametrize(("space", "point", "params"), WARM)
def test_known_results_are_added_once_and_not_run(space, point, params):
    storage = optuna.storages.InMemoryStorage()
    for _ in range(2):
        search = MultimodalSearch(
            space, storage=storage, points_to_evaluate=[point], evaluated_rewards=[2]
        )
        search.add_evaluated_point(point, 0.0, error=True)
        search.set_search_properties("score", "max", {})
    search.add_evaluated_point(point, 1.0, pruned=True, intermediate_values=[0.5, 1.0])
    trials = search.study.trials
    assert [(t.state.name, t.value) for t in trials] == [
        ("COMPLETE", 2),
        ("FAIL", None),
        ("PRUNED", 1),
    ]
    assert [trial.params for trial in trials] == [params] * 3
    assert trials[2].intermediate_values == {0: 0.5, 1: 1.0}


@pytest.mark.parametrize(
    ("space", "options", "cause"),
    [
        (LISTED, {"points_to_evaluate": [{"net": [{"knid": max}]}]}, "no 'net/0/knid'"),
        (by_run, {"points_to_evaluate": [{"net": {"kind": "a", "rtae": 1}}]}, "no 'net/rtae'"),
        (LISTED, {"points_to_evaluate": [{"net": [{"kind": sum}]}]}, "not among the choices"),
        (LISTED, {"points_to_evaluate": [{"net/1": 0}], "evaluated_rewards": [1]}, "lacks net/0/k"),
        (LISTED, {"points_to_evaluate": [{}], "evaluated_rewards": [1, 2]}, "one value for each"),
    ],
)
def test_a_bad_warm_start_is_refused_by_name(space, options, cause):
    with pytest.raises(ValueError, match=cause):
        MultimodalSearch(space, metric="score", mode="max", **options)


def test_without_tunes_variables_a_missing_metric_is_asked_for():
    search = MultimodalSearch({"x": tune.uniform(0, 1)}, mode="min")
    search.suggest("a")
    with pytest.raises(ValueError, match="metric="):
        search.on_trial_result("a", {"loss": 1.0, "training_iteration": 1})


def test_a_paused_trial_is_judged_by_what_its_rivals_do():
    search = searcher({"x": tune.uniform(0, 1)})
    for name, score in (("poor", 1), ("fair", 2), ("good", 3)):
        search.suggest(name)
        search.on_trial_result(name, {"score": score, "training_iteration": 1})
    search.on_trial_complete("poor")
    for name, score in (("fair", 4), ("good", 5)):
        search.on_trial_result(name, {"score": score, "training_iteration": 2})
    search.on_trial_complete("fair")
    search.on_trial_complete("good")
    assert [trial.state.name for trial in search.study.trials] == ["PRUNED", "COMPLETE", "COMPLETE"]
    assert [trial.value for trial in search.study.trials[1:]] == [4, 5]


def test_the_searcher_keeps_the_limit_on_concurrent_trials():
    search = tune.search.ConcurrencyLimiter(searcher({"x": tune.uniform(0, 1)}), 2)
    assert [search.suggest(name) is None for name in "abc"] == [False, False, True]
    search.on_trial_complete("a", error=True)
    assert search.suggest("d") is not None


def test_trials_that_crash_or_diverge_are_charged_and_a_budget_waits_for_those_that_run():
    search = searcher({"x": tune.uniform(0, 1)}, budget={"hours": 53})
    search.suggest("whole")
    finish(search, "whole", 0.5, steps=10, hours=10)
    for name in "crashed", "diverged", "first", "second":
        assert isinstance(search.suggest(name), dict)
        search.on_trial_result(name, {"score": 0.1, "training_iteration": 1, "hours": 7})
    search.on_trial_complete("crashed", error=True)
    search.on_trial_complete("diverged", {"score": math.nan, "training_iteration": 2})
    assert search.suggest("later") is None  # 10 + 7 + 7, and 10 for each that runs
    search.on_trial_complete("first", error=True)
    search.on_trial_complete("second", error=True)
    assert isinstance(search.suggest("later"), dict)
    finish(search, "later", 0.5, steps=10, hours=10)
    assert search.suggest("last") == search.FINISHED


def test_a_bare_searcher_keeps_the_stored_budget_and_holds_back_enqueued_trials(tmp_path):
    space, url = {"x": tune.uniform(0, 1)}, f"sqlite:///{tmp_path}/s.db"
    first = searcher(space, storage=url, budget={"hours": 20})
    first.suggest("a")
    finish(first, "a", 0.5, hours=10)
    search = searcher(space, storage=url)
    search.suggest("b")
    finish(search, "b", 0.6, hours=10)
    search.study.enqueue_trial({"x": 0.5})
    assert search.suggest("c") == search.FINISHED

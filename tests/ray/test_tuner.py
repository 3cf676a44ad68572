"""Real Tuners on a local Ray."""

import os
import signal

import numpy as np
import optuna
import pytest

from mmbo_tune import MultimodalSampler, find_optima

ray = pytest.importorskip("ray")
tune = pytest.importorskip("ray.tune")
MultimodalSearch = pytest.importorskip("mmbo_tune.ray").MultimodalSearch
SettledStopper = pytest.importorskip("mmbo_tune.ray").SettledStopper
pytestmark = [pytest.mark.ray, pytest.mark.xdist_group("ray"), pytest.mark.filterwarnings("ignore")]


@pytest.fixture(scope="module", autouse=True)
def local_ray(private_ray):
    ray.init("local", num_cpus=2, include_dashboard=False, log_to_driver=False)
    yield
    ray.shutdown()


def fit(trainable, search, folder, samples, space=None, **options):
    return tune.Tuner(
        trainable,
        param_space=space or {"n": tune.randint(0, 9)},
        tune_config=tune.TuneConfig(
            search_alg=search,
            metric="score",
            mode="max",
            num_samples=samples,
            reuse_actors=True,
            max_concurrent_trials=2,
            **options,
        ),
        run_config=tune.RunConfig(storage_path=str(folder), name="run", verbose=0),
    ).fit()


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="Optuna 4")
def test_constraints_nan_exhaustion_and_restoring(tmp_path):
    def trainable(config):
        score = [1, 5, 2, float("nan"), 1, 3, 4, 6, 9][config["n"]]
        return {"score": score, "constraints": {"size": config["n"] - 6}}

    search = MultimodalSearch(seed=0, threshold=0, deterministic_objective=True)
    assert len(fit(trainable, search, tmp_path, 30)) == 9
    restored = MultimodalSearch()
    restored.restore_from_dir(str(tmp_path / "run"))
    for study in (search.study, restored.study):
        assert [optimum.params["n"] for optimum in find_optima(study)] == [1, 6]
    assert len(tune.Tuner.restore(str(tmp_path / "run"), trainable).fit()) == 9


def test_trials_that_asha_stops_are_pruned(tmp_path):
    def trainable(config):
        for step in range(1, 5):
            tune.report({"score": step * config["n"]})

    search = MultimodalSearch(seed=0, points_to_evaluate=[{"n": 8}, {"n": 7}])
    results = fit(
        trainable,
        search,
        tmp_path,
        7,
        scheduler=tune.schedulers.ASHAScheduler(max_t=4, reduction_factor=2),
    )
    expected = {
        r.config["n"]: "COMPLETE" if r.metrics["training_iteration"] == 4 else "PRUNED"
        for r in results
    }
    assert {trial.params["n"]: trial.state.name for trial in search.study.trials} == expected
    assert set(expected.values()) == {"COMPLETE", "PRUNED"}


def test_rays_own_optuna_search_takes_our_sampler(tmp_path):
    from ray.tune.search.optuna import OptunaSearch

    results = fit(
        lambda config: {"score": config["n"]},
        OptunaSearch(sampler=MultimodalSampler(seed=0)),
        tmp_path,
        9,
    )
    assert sorted(result.config["n"] for result in results) == list(range(9))


def test_the_trainable_gets_its_objects_in_their_shape_and_the_study_their_names(tmp_path):
    def trainable(config):
        (block,), size = config["blocks"], config["size"][0]
        assert block["kind"] in (list, dict) and isinstance(size, np.integer)
        return {"score": size + (block["kind"] is dict) + config["opt/lr"]}

    space = {"blocks": [{"kind": tune.choice([list, dict])}], "opt/lr": tune.choice([0.5])}
    space["size"] = {0: tune.choice(list(np.arange(1, 3)))}
    known = {"blocks": [{"kind": list}], "opt/lr": 0.5, "size": {0: 1}}
    search = MultimodalSearch(seed=0, points_to_evaluate=[known], evaluated_rewards=[1.5])
    results = fit(trainable, search, tmp_path, 9, space)
    assert (len(results), results.num_errors) == (3, 0)
    best = search.study.best_trial
    assert best.params == {"blocks/0/kind": "dict", "opt/lr": 0.5, "size/0": 2}
    assert best.user_attrs["config"] == {
        "blocks": [{"kind": "dict"}],
        "opt/lr": 0.5,
        "size": {"0": 2},
    }


def test_a_missing_metric_aborts_the_run_unless_tune_is_told_otherwise(tmp_path, monkeypatch):
    def trainable(config):
        return {"other": 1}

    with pytest.raises(tune.TuneError, match="TUNE_DISABLE_STRICT_METRIC_CHECKING"):
        fit(trainable, MultimodalSearch(), tmp_path / "strict", 1)
    monkeypatch.setenv("TUNE_DISABLE_STRICT_METRIC_CHECKING", "1")
    fit(trainable, search := MultimodalSearch(), tmp_path, 2)
    assert [trial.state.name for trial in search.study.trials] == ["FAIL"] * 2


def test_a_budget_ends_the_search_and_an_earlier_study_starts_it(tmp_path):
    def trainable(config):
        return {"score": config["n"], "euros": 10}

    earlier = optuna.create_study()
    earlier.enqueue_trial({"n": 20})
    earlier.optimize(lambda trial: trial.suggest_int("n", 0, 30), n_trials=1)
    search = MultimodalSearch(seed=0, budget={"euros": 45}, earlier=[earlier])
    assert len(fit(trainable, search, tmp_path, -1)) == 4
    assert search.study.trials[0].params == {"n": 8}


def test_a_stopper_ends_a_settled_search_after_a_restore(tmp_path):
    class Interruption(tune.Callback):
        def on_step_end(self, iteration, trials, **info):
            if len(trials) == 4 and not (mark := tmp_path / "interrupted").exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGUSR1)

    def trainable(config):
        return {"score": (config["x"] - 0.3) ** 2}

    settings = {"num_samples": 60, "reuse_actors": True, "max_concurrent_trials": 1}
    first = tune.Tuner(
        trainable,
        param_space={"x": tune.uniform(0, 1)},
        tune_config=tune.TuneConfig("min", "score", MultimodalSearch(seed=0), **settings),
        run_config=tune.RunConfig(
            "run", str(tmp_path), stop=SettledStopper(0.01), callbacks=[Interruption()], verbose=0
        ),
    ).fit()
    results = tune.Tuner.restore(str(tmp_path / "run"), trainable).fit()
    assert len(first) < 6
    assert 12 < len(results) < 60 and results.get_best_result().metrics["score"] < 0.01

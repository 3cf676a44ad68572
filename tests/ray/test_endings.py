"""How trials end in Tune, on a local Ray."""

import math
import time

import pytest

from tests.ray.test_schedulers import (  # noqa: F401 - local_ray is a fixture
    MultimodalScheduler,
    MultimodalSearch,
    fit,
    local_ray,
    pytestmark,
    tune,
)

SPACE = {"n": tune.randint(0, 4), "epochs": tune.randint(2, 9)}


def lengths():
    """Each trial is worse than the one before, and has another length."""
    points = [{"n": n, "epochs": epochs} for n, epochs in enumerate((8, 4, 2, 6))]
    return MultimodalSearch(seed=0, points_to_evaluate=points)


def states(search):
    return [trial.state.name for trial in search.study.trials]


@pytest.mark.parametrize("how", ["done", "stopper", "our scheduler", "clock", "rule"])
def test_a_trial_that_ends_at_its_own_length_is_complete(tmp_path, how):
    def train(config):
        for epoch in range(1, 99):
            clock = 24 * epoch / config["epochs"]
            done = clock >= 24 and how in ("done", "our scheduler")
            tune.report({"loss": config["n"] + 1 / epoch, "clock": clock, "done": done})

    search, asha = lengths(), tune.schedulers.ASHAScheduler
    options = {
        "stopper": {"stop": lambda trial_id, result: result["clock"] >= 24},
        "our scheduler": {"scheduler": MultimodalScheduler(search)},
        "clock": {"scheduler": asha(time_attr="clock", max_t=24, grace_period=24)},
        "rule": {"scheduler": asha(max_t=50, grace_period=50), "stop": {"clock": 24}},
    }
    fit(train, search, tmp_path, 4, SPACE, max_concurrent_trials=1, **options.get(how, {}))
    assert states(search) == ["COMPLETE"] * 4


def test_a_trial_that_is_stopped_early_on_a_schedulers_clock_is_pruned(tmp_path):
    def train(config):
        for epoch in range(1, 99):  # the later trials take more iterations than the first
            tune.report({"loss": config["n"], "clock": epoch * 1.37 * config["epochs"] ** 2 / 16})

    scheduler = tune.schedulers.ASHAScheduler(time_attr="clock", max_t=24, grace_period=10)
    fit(
        train, search := lengths(), tmp_path, 4, SPACE, max_concurrent_trials=1, scheduler=scheduler
    )
    assert states(search) == ["COMPLETE", "PRUNED", "PRUNED", "PRUNED"]


def test_our_scheduler_stops_a_curve_that_stays_nan(tmp_path):
    def train(config):
        for epoch in range(1, 10):
            tune.report({"loss": math.nan if config["n"] and epoch > 1 else 1 / epoch})

    options = {"scheduler": MultimodalScheduler(search := lengths()), "max_concurrent_trials": 1}
    fit(train, search, tmp_path, 2, SPACE, **options)
    assert [len(trial.intermediate_values) for trial in search.study.trials[:2]] == [9, 4]


@pytest.mark.parametrize("samples", [1, 3])
def test_an_error_of_the_searcher_reaches_the_user_and_costs_no_training(tmp_path, samples):
    def train(config):
        with (tmp_path / "trainings").open("a") as file:
            file.write("x")
        return {"loss": 1.0, "size": "large"}

    search = MultimodalSearch(seed=0, costs=["size"])
    config = tune.TuneConfig(
        search_alg=search, metric="loss", mode="min", num_samples=samples, max_concurrent_trials=1
    )
    retries = tune.FailureConfig(max_failures=2)
    run = tune.RunConfig(storage_path=str(tmp_path), verbose=0, failure_config=retries)
    with pytest.raises(ValueError, match="The cost 'size' is not a number"):
        tune.Tuner(train, param_space=SPACE, tune_config=config, run_config=run).fit()
    assert (states(search), (tmp_path / "trainings").read_text()) == (["COMPLETE"], "x")


def test_a_resumed_trial_keeps_its_curve(tmp_path):
    def train(config):
        first = 3 if tune.get_checkpoint() else 1
        for epoch in range(first, first + 2):
            (folder := tmp_path / f"epoch-{epoch}").mkdir()
            (folder / "weights").touch()
            tune.report({"loss": 1 / epoch}, checkpoint=tune.Checkpoint.from_directory(str(folder)))
        if first == 1:
            raise OSError("disk full")

    url = f"sqlite:///{tmp_path}/s.db"
    fit(train, MultimodalSearch(seed=0, storage=url), tmp_path, 1)
    tune.Tuner.restore(str(tmp_path / "run"), train, resume_errored=True).fit()
    trial = MultimodalSearch(storage=url).study.trials[-1]
    assert (trial.value, sorted(trial.intermediate_values)) == (0.25, [1, 2, 3, 4])


def test_the_search_goes_on_after_a_restore_that_gives_up_the_unfinished(tmp_path, monkeypatch):
    def train(config):
        while not (tmp_path / "restored").exists():
            tune.report({"loss": config["n"]})
            time.sleep(0.05)
        tune.report({"loss": config["n"]})

    class Interruption(tune.Callback):
        def on_step_end(self, iteration, trials, **info):
            if not (tmp_path / "restored").exists() and "loss" in trials[0].last_result:
                raise OSError("power cut")

    def never(seconds):
        raise AssertionError("Tune waits for a trial that the searcher does not give")

    monkeypatch.setenv("TUNE_GLOBAL_CHECKPOINT_S", "0")
    search = MultimodalSearch(seed=0, storage=(url := f"sqlite:///{tmp_path}/s.db"))
    config = tune.TuneConfig(
        search_alg=search, metric="loss", mode="min", num_samples=3, max_concurrent_trials=1
    )
    run = tune.RunConfig("run", str(tmp_path), verbose=0, callbacks=[Interruption()])
    with pytest.raises(OSError, match="power cut"):
        tune.Tuner(train, param_space=SPACE, tune_config=config, run_config=run).fit()
    (tmp_path / "restored").touch()
    clock = type("time", (), vars(time) | {"sleep": never})
    monkeypatch.setattr("ray.tune.execution.tune_controller.time", clock)
    tune.Tuner.restore(str(tmp_path / "run"), train, resume_unfinished=False).fit()
    assert states(MultimodalSearch(storage=url)) == ["PRUNED", "COMPLETE", "COMPLETE"]


def test_under_a_repeater_nothing_is_pruned_and_the_log_says_so(tmp_path, caplog):
    def train(config):
        for epoch in range(1, 10):
            tune.report({"loss": math.nan if config["n"] and 1 < epoch < 9 else 1 / epoch})

    options = {"scheduler": MultimodalScheduler(search := lengths())}
    results = fit(train, tune.search.Repeater(search, 2), tmp_path, 4, SPACE, **options)
    assert [result.metrics["training_iteration"] for result in results] == [9] * 4
    assert states(search)[:2] == ["COMPLETE"] * 2
    assert caplog.text.count("Under a Repeater no trial is pruned") == 1

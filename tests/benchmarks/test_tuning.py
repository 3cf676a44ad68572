import importlib.util
import json
import sys

import numpy as np
import optuna
import pandas as pd
import pytest

from mmbo_bench.cli.tuning_runs import totals_of
from mmbo_bench.tuning import taskset
from mmbo_bench.tuning.grids import TuningGrid
from mmbo_bench.tuning.problems import load_task
from mmbo_bench.tuning.regret import regret, restrictions_of
from mmbo_bench.tuning.runs import TuningScore, run
from mmbo_bench.tuning.studies import Setup, run_study
from mmbo_bench.tuning.task import Task, Training

QUALITY = np.array([[1, 2, 3, 9], [4, 8, 5, 6], [0, 0, 7, 2.0]])
GRID = TuningGrid(
    {"kind": ["a", "b", "c"], "width": None},
    QUALITY[:, :, None] + [-0.1, 0.1, np.nan],
    {"size": np.arange(1.0, 13).reshape(3, 4)},
    is_loss=False,
)
RUNS = taskset.RECORDED[0]


@pytest.fixture
def clones(tmp_path):
    """Invented runs in DPL's format. The loss falls to |log10(rate) + 3|, or is NaN."""
    rng, runs = np.random.default_rng(0), []
    for index in range(200):
        setting = {name: 10 ** rng.uniform(-6, -0.1) for name in taskset.WEIGHTS}
        final = abs(np.log10(setting["learning_rate"]) + 3) if index % 10 else np.nan
        runs.append(
            {"hp": setting, "valid": {"loss": [99, *(final + 1 / np.arange(1, 10) - 1 / 9)]}}
        )
    file = tmp_path / "DPL" / taskset.FILE.format(RUNS.split("/")[1])
    file.parent.mkdir(parents=True)
    file.write_text(json.dumps(runs))
    return tmp_path


@pytest.fixture
def other(shared, monkeypatch):
    """An independent scorer."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("optuna.logging.set_verbosity", lambda level: None)
    monkeypatch.syspath_prepend(shared / "tuning")
    spec = importlib.util.spec_from_file_location("score", shared / "tuning" / "score.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def test_regrets_of_a_ranking_worked_by_hand():
    ranking, span = GRID.population.iloc[[3, 6, 1]], 9 - 3.5
    rules = restrictions_of(GRID, np.random.default_rng(0))
    found = {k: [regret(GRID, ranking, a) for a in v] for k, v in rules.items()}
    assert found["best"] == [0]
    assert found["ban"][:4] == pytest.approx([(8 - 5) / span] * 4)
    # The cuts leave the first column, the first two, or the first three.
    assert {round(r * span, 6) for r in found["ban"][4:]} == {span, 8 - 5}
    assert all(cap.allowed(GRID.population).max() > 3.5 and cap.level < 9 for cap in rules["cost"])
    assert regret(GRID, ranking[:0], rules["best"][0]) == 1


def test_any_category_is_a_neighbour_and_only_the_next_rank():
    cells = [{"kind": kind, "width": width} for kind, width in [(1, 1), (0, 2), (2, 2), (2, 3)]]
    assert [5.5 * GRID.lead_of_neighbours(c) for c in cells] == pytest.approx([-3, 6, -2, 7])


def test_a_study_that_covers_the_grid_has_no_regret():
    regrets = run(GRID, "small", "multimodal", 0, Setup(12)).regrets
    assert [regrets[f"all:{kind}"] for kind in ("best", "ban", "cost")] == [0, 0, 0]


def test_leaving_out_a_part_that_a_grid_never_uses_changes_no_figure():
    rng = np.random.default_rng(0)
    grid = TuningGrid(
        {"kind": ["a", "b", "c"], "width": None, "depth": None},
        np.indices((3, 6, 6, 2))[:3].sum(axis=0) + rng.normal(0, 0.1, (3, 6, 6, 2)),
        {"size": np.exp(rng.normal(size=(3, 6, 6)) + np.indices((3, 6, 6)).sum(axis=0))},
        is_loss=False,
    )
    for seed in range(3):
        whole, less = (run(grid, "", m, seed, Setup(25)) for m in ("multimodal", "no-refine"))
        assert whole.regrets == less.regrets


@pytest.mark.long
def test_each_problem_has_a_seed_of_its_own():
    def regrets(name):
        return [run(GRID, name, "random", s, Setup(2)).regrets["all:best"] for s in range(6)]

    assert regrets("one") == regrets("one") != regrets("two")


@pytest.mark.parametrize("name", ["fcnet/naval_propulsion", "nasbench201/imagenet"])
def test_the_scorer_agrees_with_an_independent_one(other, name):
    pytest.importorskip("hpo_benchmarks")
    grid, task = load_task(name), other.task_of(name)
    ranking = grid.population.sample(30, random_state=0)
    keys = [
        tuple(c[i] if c else i for c, i in zip(grid.categories.values(), cell, strict=True))
        for cell in ranking[grid.bannable].to_numpy().tolist()
    ]
    theirs = other.regrets(name, task.reference.iloc[[task.rows[key] for key in keys]])
    for kind, rules in restrictions_of(grid, np.random.default_rng(list(name.encode()))).items():
        ours = [regret(grid, ranking, rule) for rule in rules]
        assert np.mean(ours) == pytest.approx(theirs[kind], abs=1e-4)


@pytest.mark.parametrize("name", ["lcbench/3945", "rbv2_xgboost/16"])
def test_a_surrogate_gives_what_an_independent_reader_does(other, shared, name, tmp_path):
    pytest.importorskip("onnxruntime")
    (tmp_path / "yahpo_data").symlink_to(shared / "tuning")
    study, trainings = run_study(load_task(name, tmp_path), "random", 0, Setup(12))
    for trial, training in zip(study.trials, trainings, strict=True):
        value, row = other.task_of(name).run(optuna.trial.FixedTrial(trial.params), None)
        assert (trial.value, training.truth["time"]) == pytest.approx((value, row["time"]), 1e-4)


def test_a_recorded_run_is_near_its_trial_and_starts_after_the_first_step(clones):
    study, trainings = run_study(load_task(RUNS, clones), "random", 0, Setup(60))
    asked, got = (
        [p["learning_rate"] for p in side]
        for side in ([t.params for t in study.trials], [t.truth for t in trainings])
    )
    assert np.corrcoef(np.log([asked, got]))[0, 1] > 0.9
    assert all(len(t.curve) == 9 and 99 not in t.curve for t in trainings)
    assert {t.state.name for t in study.trials} == {"COMPLETE", "FAIL"}


@pytest.mark.parametrize("pruner", ["multimodal", "median", "hyperband"])
def test_a_pruned_study_costs_as_many_steps_as_its_full_trainings(clones, pruner):
    study, _ = run_study(load_task(RUNS, clones), "random", 0, Setup(12, pruner=pruner))
    assert len(study.trials) > 12 <= sum(len(t.intermediate_values) for t in study.trials) / 9 < 13


def test_so_many_trials_are_in_flight():
    trials = run_study(GRID, "random", 0, Setup(20, in_flight=4))[0].trials
    times = pd.DataFrame([(t.datetime_start, t.datetime_complete) for t in trials])
    running = [((times[0] <= now) & (now < times[1])).sum() for now in times[0]]
    assert len(trials) == 20 and max(running) == 4


def test_the_command_reports_regrets_and_calibration(cli, tmp_path):
    pytest.importorskip("hpo_benchmarks")
    options = ["--problems", "hpobench_nn/car", "--methods", "random", "--seeds", 2, "--jobs", 1]
    options += ["--trials", 30]
    result = cli("benchmark", "--tuning", *options, "--calibration", "--output", tmp_path / "a")
    totals = json.loads((tmp_path / "a").read_text())["methods"]["random"]
    assert json.loads((tmp_path / "a").read_text())["trials"] == 30
    assert 0 < totals["regrets"]["all:best"] < totals["regrets"]["top8:cost"] <= 1
    assert totals["errors"]["all:best"] > 0 < totals["figures"]["width"]
    assert "real if no neighbour is better" in result.stdout


@pytest.mark.long
def test_the_live_sweep_trains_some_settings_and_leaves_most_at_chance():
    pytest.importorskip("sklearn")
    losses = np.array(
        [t.value for t in run_study(load_task("live/digits"), "random", 0, Setup(60))[1]]
    )
    assert losses.min() < 1 and (losses > 2).mean() > 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--problems", "yahpo"], "git clone https://github.com/slds-lmu/yahpo_data"),
        (["--problems", taskset.RECORDED[1]], "git clone https://github.com/machinelearning"),
        (["--problems", "live", "--pruner", "median"], "has no learning curves"),
        (["--problems", RUNS, "--pruner", "best"], "There is no pruner 'best'"),
    ],
)
def test_what_the_benchmark_lacks_is_named(cli, clones, options, message):
    result = cli("benchmark", "--tuning", "--methods", "random", "--data", clones, *options)
    assert result.returncode and message in " ".join(result.stderr.split())


def test_a_damaged_clone_is_named(clones):
    next(clones.rglob("*.json")).write_text("[{}]")
    with pytest.raises(ValueError, match="does not hold TaskSet's runs"):
        load_task(RUNS, clones)


class Slope(Task):
    """An accuracy that rises with the time taken."""

    is_loss, has_curves, costs = False, True, ("time",)
    population = pd.DataFrame({"time": np.arange(1.0, 100), "quality": np.log(np.arange(1, 100))})

    def train(self, trial, rng):
        truth = self.population.iloc[trial.suggest_int("epochs", 1, 99) - 1].to_dict()
        return Training(truth["quality"], truth, truth["quality"] - 1 / np.arange(1, 10) + 1 / 9)


@pytest.mark.parametrize("method", ["multimodal", "random"])
def test_a_budget_and_earlier_studies_hold_for_every_method(method):
    earlier = run_study(Slope(), "random", 1, Setup(5))[0]
    study, trainings = run_study(Slope(), method, 0, Setup(budget=6), [earlier])
    assert study.trials[0].params == earlier.best_params
    times = [training.truth["time"] for training in trainings]
    assert sum(times[:-1]) < 300 <= sum(times)
    assert (study.trials[-1].value is None) == (sum(times) > 300)


def test_noise_and_stopping_add_their_figures():
    noisy = run(Slope(), "slope", "multimodal", 0, Setup(12, pruner="median", noise=0.1)).figures
    assert noisy["width"] > 0.01 and noisy["trials"] > noisy["complete"]
    figures = run(Slope(), "slope", "multimodal", 0, Setup(40, stopping=True)).figures
    assert figures["settled: trials saved"] > 10 and figures["settled: regret paid"] < 0.01
    assert figures["patience 10: trials saved"] == figures["patience 20: trials saved"] + 10


def test_reruns_on_fixed_folds_are_few_and_are_judged_against_new_data(cli):
    options = ["--problems", "folds", "--methods", "random", "--trials", 6, "--seeds", 1]
    printed = cli("benchmark", "--tuning", *options, "--confirm", 5, "--jobs", 1, "--json").stdout
    figures = json.loads(printed)["runs"][0]["figures"]
    assert figures["reruns"] == 2
    assert 0 < figures["confirmed: width"] == pytest.approx(figures["unconfirmed: width"], rel=0.2)


def test_problems_weigh_the_same_in_a_mean_and_claims_do_in_the_share_that_is_right():
    scores = [
        TuningScore(problem, "ours", seed, 0.0, {"trials": right, "stopped rightly": right})
        for seed, (problem, right) in enumerate([("a", 1.0), ("a", 1.0), ("a", 1.0), ("b", 0.0)])
    ]
    assert totals_of(scores)["figures"] == {"trials": 0.5, "stopped rightly": 0.75}

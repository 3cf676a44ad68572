"""What each release stored opens whole, and work carries on from it."""

import csv
import json
import pickle
from io import BytesIO
from types import SimpleNamespace

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

import mmbo_tune
from cifar_experiment.choice import Choice
from cifar_experiment.recipe import Recipe
from cifar_experiment.results import ResultFile
from mmbo_tune import MultimodalSampler, find_alternatives, find_optima, report
from mmbo_tune.history import stored
from mmbo_tune.history.costs import Budget, read_seconds
from mmbo_tune.history.options import Options
from mmbo_tune.replay import list_optima, read_table
from tests.compatibility.conftest import unpacked
from tests.compatibility.objectives import angled, conditional, costly, stepped, wells
from tests.objectives import are_at, configurations
from tests.samplers.test_workers import storage_at


@pytest.mark.parametrize("name", ["study.db", "study.log"])
def test_a_conditional_study_with_a_running_trial_carries_on(saved, name):
    sampler = MultimodalSampler(seed=0, threshold=0.5)
    study = optuna.load_study(
        study_name="stored", storage=storage_at(saved / name), sampler=sampler
    )
    before = study.trials
    kept = [[t.state.name, t.params, t.value, t.user_attrs] for t in before]
    assert kept == json.loads((saved / "trials.json").read_text())
    assert stored.read_options(study).threshold == 0.5
    assert stored.read_proposal(before[-1]).keys() >= {"optimiser", "rate"}
    assert list_optima(saved / name)[0].params["optimiser"] == "adam"

    study.optimize(conditional, n_trials=25)
    assert study.trials[: len(before)] == before
    assert len(set(configurations(study))) == len(study.trials)
    assert are_at(find_optima(study), [0.2, 0.8], 0.05, ["rate"])


@pytest.mark.parametrize("name", ["multimodal", "paper"])
def test_a_pickled_sampler_keeps_its_options_and_searches(saved, name):
    study = optuna.create_study(sampler=pickle.loads((saved / f"{name}.pickle").read_bytes()))
    study.optimize(lambda trial: wells(trial.suggest_float("x", 0, 1)), n_trials=30)
    assert stored.read_options(study).threshold == 0
    assert are_at(find_optima(study), [0.25, 0.75], 0.03, "x")


def test_a_pickled_sampler_keeps_the_rows_of_its_table(saved):
    space = read_table(saved / "table.csv").space
    study = optuna.create_study(sampler=pickle.loads((saved / "listed.pickle").read_bytes()))
    for _ in space.configurations:
        trial = study.ask(space.distributions)
        study.tell(trial, trial.params["depth"])
    assert sorted(space.row_of(trial.params) for trial in study.trials) == list(range(10))


@pytest.mark.parametrize(
    ("release", "name", "periodic"),
    [("v2", "conditional", []), ("v5", "conditional", []), ("v5", "scattered", ["phi"])],
)
def test_a_pickled_sampler_keeps_the_shape_of_its_table(release, name, periodic, tmp_path):
    folder = unpacked(release, tmp_path)
    space = read_table(folder / f"{name}.csv", periodic=periodic).space
    old = pickle.loads((folder / f"{name}.pickle").read_bytes())
    orders = []
    for sampler in old, pickle.loads(pickle.dumps(old)), old.with_search_space(space):
        study = optuna.create_study(sampler=sampler)
        for _ in space.configurations:
            study.tell(trial := study.ask(space.distributions), np.sin(space.row_of(trial.params)))
        orders.append([space.row_of(trial.params) for trial in study.trials])
    assert orders[0] == orders[1] == orders[2]
    assert sorted(orders[0]) == list(range(len(space.configurations)))


def test_a_study_keeps_its_angles_its_budget_and_its_times(v5):
    sampler = pickle.loads((v5 / "periodic.pickle").read_bytes())
    storage = storage_at(v5 / "periodic.db")
    study = optuna.load_study(study_name="stored", storage=storage, sampler=sampler)
    assert all(0 < read_seconds(trial) < 60 for trial in study.trials)
    assert "of the budget of 10,000 seconds" in " ".join(report(study).verdict)
    study.optimize(angled, n_trials=10)
    assert len(find_optima(study)) == 1

    fresh = optuna.create_study(sampler=sampler)
    stored.write_options(fresh, Options(costs=("size",)))
    fresh.optimize(angled, n_trials=1)
    assert stored.read_options(fresh) == Options(periodic=("phi",))
    assert Budget.stored_in(fresh) == Budget("duration", 1e4)


def test_a_pickled_stopper_and_a_saved_choice_open(v5):
    assert Choice.of(v5) == Choice(layers=29, width=3, cardinality=8)
    pytest.importorskip("ray.tune")
    assert pickle.loads((v5 / "stopper.pickle").read_bytes())._settled.tolerance == 0.25


def test_a_samplers_pickle_names_public_classes_alone(v5):
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.update([name] if module.startswith("mmbo_tune") else [])
            return super().find_class(module, name)

    for name in ("paper", "budgeted", "periodic", "scattered", "conditional", "pruned"):
        Noting(BytesIO(pickle.dumps(pickle.loads((v5 / f"{name}.pickle").read_bytes())))).load()
    assert named - set(mmbo_tune.__all__) == {"ListedSpace", "SquaredExponential"}


def test_a_saved_searcher_still_gives_the_verdict_that_was_open(v3):
    pytest.importorskip("ray.tune")
    from mmbo_tune.ray import MultimodalSearch

    search = MultimodalSearch()
    search.restore(v3 / "undecided.pickle")
    search.on_trial_result("better", result := {"loss": 0.5, "training_iteration": 2})
    search.on_trial_complete("better", result)
    assert [trial.state for trial in search.study.trials] == [
        TrialState.COMPLETE,
        TrialState.PRUNED,
    ]


def test_a_saved_searcher_finishes_its_running_trial_and_goes_on(saved):
    pytest.importorskip("ray.tune")
    from mmbo_tune.ray import MultimodalSearch

    search = MultimodalSearch()
    search.restore(saved / "searcher.pickle")
    assert [t.state.name for t in search.study.trials] == ["COMPLETE"] * 8 + ["RUNNING"]
    for name in ["running", *map(str, range(25))]:
        net = search.suggest(name)["net"]
        assert net["sizes"] in ([4], [8, 4])
        search.on_trial_complete(name, {"loss": wells(net["x"]), "training_iteration": 1})
    assert [trial.state for trial in search.study.trials] == [TrialState.COMPLETE] * 34
    assert are_at(find_optima(search.study), [0.25, 0.75], 0.03, ["net/x"])


def test_a_study_and_a_sampler_keep_their_costs_constraints_and_positions(since_v2):
    sampler = pickle.loads((since_v2 / "costly.pickle").read_bytes())
    storage = storage_at(since_v2 / "costly.db")
    study = optuna.load_study(study_name="stored", storage=storage, sampler=sampler)
    before = study.trials
    assert stored.read_positions(before[-1]).keys() == {"low"}
    study.optimize(costly, n_trials=15)
    assert study.trials[: len(before)] == before
    assert all(stored.read_constraints(t) for t in study.trials if t.values)
    found = find_alternatives(study)
    assert found[0].costs.keys() == {"size", "values_1"}
    assert found[0].value < 0.01
    assert all(row.params["high"] <= 0.8 for row in found)


def test_a_searcher_saved_before_its_start_keeps_its_costs_and_known_results(since_v2):
    tune = pytest.importorskip("ray.tune")
    from mmbo_tune.ray import MultimodalSearch

    search = MultimodalSearch()
    search.restore(since_v2 / "unstarted.pickle")
    search.set_search_properties("loss", "min", {"x": tune.uniform(0, 1)})
    search.suggest("next")
    assert search.study.trials[0].value == 1.05
    assert stored.read_options(search.study).costs == ("size",)


def test_a_pruned_study_keeps_its_bans_and_goes_on_to_its_repeats(since_v3):
    sampler, pruner = pickle.loads((since_v3 / "pruned.pickle").read_bytes())
    storage = storage_at(since_v3 / "pruned.db")
    study = optuna.load_study(study_name="stored", storage=storage, sampler=sampler, pruner=pruner)
    before = study.trials
    assert stored.read_options(study).bans == ("kind",)
    assert TrialState.PRUNED in [trial.state for trial in before]
    study.optimize(stepped, n_trials=14)
    assert study.trials[: len(before)] == before
    assert max(row.runs for row in find_alternatives(study)) > 1


def test_a_pickled_scheduler_and_its_searcher_keep_their_options(since_v3):
    tune = pytest.importorskip("ray.tune")
    search, scheduler = pickle.loads((since_v3 / "scheduler.pickle").read_bytes())
    space = {"x": tune.uniform(0, 1), "kind": tune.choice(["a", "b"])}
    search.set_search_properties("loss", "min", space)
    search.suggest("first")
    assert stored.read_options(search.study).bans == ("kind",)
    result = {"loss": 1.0, "training_iteration": 1}
    assert scheduler.on_trial_result(None, SimpleNamespace(trial_id="first"), result) == "CONTINUE"


def test_a_pickled_sampler_keeps_its_budget_and_its_earlier_setting(since_v4):
    study = optuna.create_study(sampler=pickle.loads((since_v4 / "budgeted.pickle").read_bytes()))
    study.optimize(lambda trial: trial.set_user_attr("epochs", 9) or stepped(trial), n_trials=20)
    assert study.trials[0].params == {"x": 0.123, "kind": "b"}
    assert len(study.trials) == 10


def test_a_study_keeps_the_verdicts_of_its_pruner(since_v4):
    trials = optuna.load_study(
        study_name="stored", storage=storage_at(since_v4 / "pruned.db")
    ).trials
    stopped = [stored.read_verdict(trial).stop for trial in trials]
    assert any(stopped)
    assert stopped == [trial.state == TrialState.PRUNED for trial in trials]


def test_the_csv_of_alternatives_keeps_its_columns(since_v2, cli):
    cli(
        "alternatives", since_v2 / "table.csv", "--cost", "size", "--output", since_v2 / "again.csv"
    )
    old, new = (
        next(csv.DictReader((since_v2 / name).read_text("utf-8-sig").splitlines()))
        for name in ("alternatives.csv", "again.csv")
    )
    assert old.items() <= new.items()


def test_a_grid_takes_further_cells(v1):
    path = v1 / "grid.csv"
    before = path.read_text()
    results = ResultFile(path, before.splitlines()[1].split(",")[-1])
    assert results.cells() == {(29, 1), (29, 2)}
    results.add(29, 3, {"accuracy": 101.0, "parameters": 1, "train_seconds": 1})
    assert path.read_text().startswith(before)
    assert list_optima(path)[0].params == {"width": 3}


def test_the_csv_of_optima_keeps_its_columns(v1, cli):
    cli("optima", v1 / "table.csv", "--output", v1 / "again.csv")
    old, new = (
        list(csv.DictReader((v1 / name).read_text("utf-8-sig").splitlines()))
        for name in ("optima.csv", "again.csv")
    )
    assert all(a.items() <= b.items() for a, b in zip(old, new, strict=True))


def test_a_checkpoint_trains_on(v1, images):
    torch = pytest.importorskip("torch")
    pytest.importorskip("torchvision")
    from cifar_experiment.data import load_splits
    from cifar_experiment.training import Trainer

    recipe, state = Recipe(epochs=2, image_size=8), torch.load(v1 / "checkpoint.pt")
    (trial,) = optuna.load_study(study_name="resnext", storage=storage_at(v1 / "cifar.db")).trials
    trainer = Trainer(**trial.params, recipe=recipe, classes=3)
    trainer.load(state)
    torch.testing.assert_close(trainer.model.state_dict(), state["model"])
    loss = trainer.train_epoch(*trainer.to_device(load_splits(images, recipe, v1).train))
    assert (trainer.epoch, bool(np.isfinite(loss))) == (2, True)

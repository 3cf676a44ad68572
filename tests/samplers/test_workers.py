"""Parallel workers, restarts, and what is stored."""

import os
import pickle
import signal
import subprocess
import sys
import time
from itertools import combinations
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from mmbo_tune import JointPosteriorSampler, MultimodalSampler, find_optima
from mmbo_tune.history import history, stored
from mmbo_tune.history.options import Options
from tests.objectives import (
    HIMMELBLAU_MINIMA,
    are_at,
    configurations,
    himmelblau,
    run,
    two_hills,
    unit,
)

WORKER = """
import os, signal, sys, optuna
from mmbo_tune import MultimodalSampler
from tests.objectives import himmelblau
from tests.samplers.test_workers import storage_at

def objective(trial):
    value = himmelblau(trial)
    if trial.number == int(sys.argv[3]):
        os.kill(os.getpid(), signal.SIGKILL)
    return value

storage = storage_at(sys.argv[1])
study = optuna.load_study(study_name="s", storage=storage, sampler=MultimodalSampler(seed=0))
study.optimize(objective, n_trials=int(sys.argv[2]))
"""


def storage_at(path):
    return (
        f"sqlite:///{path}"
        if str(path).endswith(".db")
        else JournalStorage(JournalFileBackend(str(path)))
    )


def worker(path, trials, die_at=-1):
    command = [sys.executable, "-c", WORKER, str(path), str(trials), str(die_at)]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], stderr=subprocess.DEVNULL)


def test_the_same_seed_gives_the_same_study():
    first, again, other = (configurations(run(himmelblau, 25, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_threads_get_distinct_useful_proposals():
    study = optuna.create_study(sampler=MultimodalSampler(seed=0))
    study.optimize(lambda trial: (himmelblau(trial), time.sleep(0.02))[0], n_trials=80, n_jobs=4)
    assert len(set(configurations(study))) == 80
    assert are_at(find_optima(study), HIMMELBLAU_MINIMA, 0.4)


def test_several_asks_before_a_tell_go_to_different_places():
    study = run(himmelblau, 20, "minimize")
    trials = [study.ask() for _ in range(4)]
    # Only one parameter has reached storage when the next trial is proposed.
    xs = [trial.suggest_float("x", -6, 6) for trial in trials]
    points = np.column_stack([xs, [trial.suggest_float("y", -6, 6) for trial in trials]])
    assert min(np.linalg.norm(a - b) for a, b in combinations(points, 2)) > 0.2


def test_asks_before_any_result_cover_a_finite_space():
    study = optuna.create_study(sampler=MultimodalSampler(seed=0))
    for _ in range(12):
        study.ask({"a": IntDistribution(0, 2), "b": IntDistribution(0, 3)})
    assert len(set(configurations(study))) == 12


@pytest.mark.long
@pytest.mark.parametrize("name", ["study.db", pytest.param("journal.log", marks=pytest.mark.slow)])
def test_processes_with_one_seed_share_the_work(tmp_path, name):
    study = optuna.create_study(study_name="s", storage=storage_at(tmp_path / name))
    assert [process.wait() for process in [worker(tmp_path / name, 27) for _ in range(3)]] == [
        0
    ] * 3
    assert len(set(configurations(study))) == 81
    assert are_at(find_optima(study), HIMMELBLAU_MINIMA, 0.4)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_a_killed_study_goes_on_with_nothing_lost_or_repeated(tmp_path):
    path = tmp_path / "study.db"
    study = optuna.create_study(study_name="s", storage=storage_at(path))
    assert worker(path, 50, die_at=5).wait() == -signal.SIGKILL
    before = configurations(study)
    assert worker(path, 50).wait() == 0
    assert configurations(study)[:6] == before
    assert len(set(configurations(study))) == 56
    assert are_at(find_optima(study), HIMMELBLAU_MINIMA, 0.4)


@pytest.mark.parametrize("size", [12, 40])
def test_a_dead_workers_trial_does_not_block_its_optimum(monkeypatch, size):
    monkeypatch.setattr(history, "OVERDUE", 0)
    space = {"a": IntDistribution(0, size), "b": IntDistribution(0, size)}
    study = optuna.create_study(sampler=MultimodalSampler(seed=0, deterministic_objective=True))
    study.enqueue_trial({"a": 0, "b": 0})
    study.ask(space)
    study.optimize(
        lambda t: t.suggest_int("a", 0, size) + t.suggest_int("b", 0, size),
        200 if size == 12 else 30,
    )
    assert [optimum.params for optimum in find_optima(study)] == [{"a": 0, "b": 0}]


@pytest.mark.parametrize(
    "sampler",
    [
        MultimodalSampler(seed=0),
        JointPosteriorSampler(threshold=0.3, epsilon=0.1, min_distance=0.01, seed=0),
    ],
)
def test_a_study_pickles_with_its_sampler(sampler):
    def objective(trial):
        return two_hills(trial.suggest_float("x", 0, 1))

    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(objective, n_trials=10)
    copy = pickle.loads(pickle.dumps(study))
    copy.optimize(objective, n_trials=20)
    assert are_at(find_optima(copy), [0.2, 0.75], 0.02, "x")


def test_a_sampler_pickled_by_a_later_release_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("mmbo_tune.samplers.base_sampler.PICKLE_VERSION", 99)
        saved = pickle.dumps(MultimodalSampler())
    with pytest.raises(ValueError, match="newer mmbo-tune"):
        pickle.loads(saved)


def test_a_long_proposal_is_stored_in_parts_and_a_torn_one_is_ignored():
    study = run(lambda trial: unit(trial, [f"parameter {i}" for i in range(80)]).sum(), 2)
    trial = study.trials[1]
    assert max(map(len, trial.system_attrs.values())) <= 1000
    assert stored.read_proposal(trial) == trial.params
    del trial.system_attrs["mmbo_tune:proposal:1"]
    assert stored.read_proposal(trial) == {}


def test_format_1_opens_and_a_newer_one_is_refused():
    study = optuna.create_study()
    settings = {"version": 1, "threshold": 2.5, "deterministic": True, "unordered": ["a"]}
    study._storage.set_study_system_attr(study._study_id, "mmbo_tune:settings", settings)
    assert stored.read_options(study) == Options(2.5, True, ("a",))
    attrs = {
        "mmbo_tune:proposal:0": '{"version": 1, "par',
        "mmbo_tune:proposal:1": 'ams": {"x": 0.5}}',
    }
    assert stored.read_proposal(
        optuna.create_trial(state=TrialState.RUNNING, system_attrs=attrs)
    ) == {"x": 0.5}
    study._storage.set_study_system_attr(
        study._study_id, "mmbo_tune:settings", settings | {"version": 99}
    )
    with pytest.raises(ValueError, match="newer"):
        find_optima(study)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_partly_fixed_sampler_searches_the_rest():
    sampler = optuna.samplers.PartialFixedSampler({"y": 0.5}, MultimodalSampler(seed=0))
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(lambda trial: two_hills(unit(trial)[0]), n_trials=22)
    assert study.best_params == pytest.approx({"x": 0.2, "y": 0.5}, abs=0.015)
    assert study.trials[-1].distributions["y"] == FloatDistribution(0, 1)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_optunas_own_plots_open_our_study():
    study = run(himmelblau, 15)
    axes = optuna.visualization.matplotlib.plot_optimization_history(study)
    assert len(axes.collections[0].get_offsets()) == 15


def test_a_bare_sampler_keeps_the_studys_settings_unless_it_is_given_others():
    def objective(trial):
        trial.set_user_attr("size", x := trial.suggest_float("x", 0, 1))
        return x

    options = {"threshold": 0.5, "costs": ["size"], "bans": ["x"], "deterministic_objective": True}
    study = optuna.create_study(sampler=MultimodalSampler(seed=0, **options))
    for sampler, expected in [
        (study.sampler, Options(0.5, True, (), ("size",), ("x",))),
        (MultimodalSampler(), Options(0.5, True, (), ("size",), ("x",))),
        (MultimodalSampler(costs=[], threshold=0), Options(0, True, (), (), ("x",))),
        (MultimodalSampler(bans=[], deterministic_objective=False), Options(0, bans=())),
    ]:
        study.sampler = sampler
        study.optimize(objective, n_trials=2)
        assert stored.read_options(study) == expected


def test_threads_and_a_resumed_study_train_no_setting_of_a_used_up_space_again():
    def objective(trial):
        value = trial.suggest_int("a", 0, 3) + trial.suggest_categorical("b", [0, 1, 2])
        time.sleep(0.01)
        return value

    def once_each(seed):
        study = optuna.create_study(sampler=MultimodalSampler(seed=seed))
        for jobs in 4, 1:
            study.optimize(objective, n_trials=20, n_jobs=jobs)
        done = [tuple(trial.params.values()) for trial in study.trials if trial.params]
        return len(done) == len(set(done)) == 12

    assert sum(map(once_each, range(6))) >= 5


def test_the_first_trial_follows_an_integers_log_scale():
    studies = (optuna.create_study(sampler=MultimodalSampler(seed=seed)) for seed in range(100))
    firsts = sorted(study.ask().suggest_int("epochs", 1, 100, log=True) for study in studies)
    assert firsts[20] <= 4 and 6 <= firsts[50] <= 16 and firsts[80] >= 25

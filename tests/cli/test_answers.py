"""What the commands say beside the list, and that a study and its export agree."""

import json

import numpy as np
import optuna
import pandas as pd
import pytest

from mmbo_tune.replay import list_optima
from tests.objectives import are_at, two_hills, unit


def stored(folder, objective, trials, sampler=optuna.samplers.TPESampler):
    study = optuna.create_study(sampler=sampler(seed=0), direction="maximize")
    study.optimize(objective, n_trials=trials)
    url = f"sqlite:///{folder}/study.db"
    optuna.create_study(storage=url, direction="maximize").add_trials(study.trials)
    study.trials_dataframe().to_csv(folder / "export.csv")
    return folder / "study.db", folder / "export.csv"


def bowl(trial):
    return -np.square(unit(trial, "abcdef") - 0.3).sum()


def lattice_bowl(trial):
    return -sum((trial.suggest_int(name, 0, 5) - 2.2) ** 2 for name in "abcdef")


@pytest.mark.long
@pytest.mark.parametrize("objective", [bowl, lattice_bowl])
def test_a_study_and_its_export_give_the_same_list(cli, tmp_path, objective):
    sources = stored(tmp_path, objective, 60)
    first, second = (json.loads(cli("optima", s, "--maximize", "--json").stdout) for s in sources)
    assert [o["params"] for o in first["optima"]] == [o["params"] for o in second["optima"]]
    probabilities = [[o["probability"] for o in listed["optima"]] for listed in (first, second)]
    assert probabilities[0] == pytest.approx(probabilities[1], abs=0.15)


def test_a_grid_says_how_it_differs_from_a_study(cli, tmp_path):
    export = stored(tmp_path, lambda trial: two_hills(trial.suggest_int("n", 0, 9) / 9), 30)[1]
    said = cli("optima", export, "--maximize").stderr
    assert "face value (--noisy" in said
    assert "(--threshold" in said


def test_scattered_rows_are_not_sure_for_beating_distant_neighbours():
    points = np.random.default_rng(0).random((80, 6))
    frame = pd.DataFrame(points, columns=[*"abcdef"]).assign(loss=np.square(points - 0.3).sum(1))
    (best,) = list_optima(frame)
    assert (best.value, best.probability < 0.5) == (frame.loss.min(), True)


def test_a_small_hill_among_more_scattered_rows_than_a_model_holds():
    points = np.random.default_rng(0).random((9000, 2))
    small = 0.5 * np.exp(-150 * np.square(points - 0.85).sum(axis=1))
    large = np.exp(-8 * np.square(points - 0.3).sum(axis=1))
    frame = pd.DataFrame(points, columns=[*"xy"]).assign(accuracy=small + large)
    assert are_at(list_optima(frame), [(0.3, 0.3), (0.85, 0.85)], 0.02)


def test_an_unsure_best_comes_with_the_open_parameters(cli, tmp_path):
    def objective(trial):
        return trial.suggest_float("open", 0, 1) * 0.5 - (trial.suggest_int("known", 0, 2) - 1) ** 2

    study = optuna.create_study(storage=f"sqlite:///{tmp_path}/a.db", direction="maximize")
    for known, position in np.ndindex(3, 7):
        study.enqueue_trial({"known": known, "open": position / 10})
    study.optimize(objective, n_trials=21)
    result = cli("optima", tmp_path / "a.db")
    assert "changing open may still improve it." in result.stderr
    assert result.stdout.splitlines()[2].split()[:3] == ["1", "0.6", "1"]


@pytest.mark.parametrize(
    ("options", "why"),
    [
        (["--threshold", 1], "no result reaches the threshold; the best is -0."),
        (["--min-probability", 0.9], "the likeliest optimum has probability 0."),
        (["--limit", "a>2"], "no result keeps the limit a>2; the nearest a is"),
    ],
)
def test_an_empty_list_says_why(cli, tmp_path, options, why):
    assert why in cli("optima", stored(tmp_path, bowl, 15)[0], *options).stderr


def test_a_study_without_results_says_what_became_of_its_trials(cli, tmp_path):
    optuna.create_study(storage=f"sqlite:///{tmp_path}/a.db").ask()
    assert "no trial has completed with a finite value (1 running)" in (
        cli("optima", tmp_path / "a.db").stderr
    )

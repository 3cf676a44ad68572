from importlib.util import find_spec

import numpy as np
import optuna
import pandas as pd
import pytest

from mmbo_tune import MultimodalSampler
from mmbo_tune.replay import SAMPLERS, compare_samplers, list_optima, read_table, replay
from tests.objectives import are_at, two_hills
from tests.replay.grids import OPTIMA, ROWS, summary
from tests.samplers.test_workers import storage_at

FRAME = pd.DataFrame(
    [(*row, row[0] * row[1]) for row in ROWS], columns=["depth", "width", "accuracy", "size"]
)


def test_minimising_and_thresholds():
    assert summary(list_optima(FRAME, threshold=0.8)) == OPTIMA[:1]
    assert summary(list_optima(FRAME, direction="minimize", threshold=0.605)) == [
        (1, 2048, 0.6),
        (3, 256, 0.6),
    ]


def test_a_limit_gives_the_best_alternatives_under_it():
    optima = list_optima(FRAME, limits=["SIZE <= 4e3", "depth>0"])
    assert summary(optima) == [(1, 512, 0.74), (3, 1024, 0.72)]
    assert optima[1].trial.user_attrs == {"size": 3072}


@pytest.mark.parametrize(
    "limit", ["size", "size<=big", "__import__('os').getpid()<1", "size<1", "1<size<2"]
)
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(ValueError, match=r"limit|no column"):
        list_optima(FRAME, limits=[limit])


@pytest.mark.parametrize("noisy", [False, True])
def test_scattered_results_are_a_pool_on_the_inferred_scale(noisy):
    x, y = np.random.default_rng(0).random((2, 600))
    frame = pd.DataFrame(
        {
            "rate": 10 ** (-4 * y),
            "x": x,
            "accuracy": np.array(list(map(two_hills, x))) - 3 * (y - 0.5) ** 2,
        }
    )
    assert "rate (log scale), x. Results: 600 scattered" in read_table(frame).notes[-1]
    optima = list_optima(frame, noisy=noisy)
    assert are_at(optima, [0.2, 0.75], 0.05, "x")
    assert all(0.005 < optimum.params["rate"] < 0.02 for optimum in optima)


def test_few_optima_survive_the_noise():
    a, b = np.indices((12, 20)).reshape(2, -1)
    noise = 0.08 * np.random.default_rng(0).standard_normal(240)
    frame = pd.DataFrame(
        {"a": a, "b": b, "accuracy": [two_hills(x / 19) for x in b] - (a - 5) ** 2 / 30 + noise}
    )
    assert len(list_optima(frame)) > 6
    assert are_at(list_optima(frame, noisy=True), [(5, 4), (5, 14)], 1.5, "ab")


def test_a_large_table_has_exactly_its_optima():
    a, b = np.indices((150, 140)).reshape(2, -1)
    frame = pd.DataFrame({"a": a, "b": b, "loss": np.cos(a * np.pi / 25) + np.cos(b * np.pi / 35)})
    assert are_at(list_optima(frame), [(a, b) for a in (25, 75, 125) for b in (35, 105)], 0, "ab")


@pytest.mark.parametrize(
    "sampler", [*SAMPLERS, optuna.samplers.RandomSampler(0), MultimodalSampler(seed=0)]
)
def test_holes_and_repeats_cost_no_budget(sampler):
    if sampler == "gp" and not find_spec("torch"):
        pytest.skip("GPSampler needs torch")
    run = replay(FRAME.drop([0, 5]), sampler=sampler, trials=50)
    assert sorted(run.rows) == list(range(10))
    assert summary(run.optima) == summary(run.true_optima) == OPTIMA
    assert (run.true_optima_evaluated[-1], run.best_values[-1]) == (2, 0.815)


def test_our_sampler_beats_chance_on_a_lattice():
    a, b = np.indices((15, 15)).reshape(2, -1)
    frame = pd.DataFrame({"a": a, "b": b, "accuracy": np.sin(a * 0.7) + np.sin(b * 0.7)})
    ours, chance = compare_samplers(frame, samplers=["multimodal", "random"], seeds=[0], trials=45)
    assert (
        ours.true_optima_evaluated[-1]
        == len(ours.true_optima)
        == 4
        > chance.true_optima_evaluated[-1]
    )


@pytest.mark.parametrize(
    ("name", "prefix"), [("study.db", ""), ("study.db", "sqlite:///"), ("journal.log", "")]
)
def test_a_storage_is_read_and_left_as_it_was(tmp_path, name, prefix):
    def objective(trial):
        trial.set_user_attr("size", trial.suggest_int("x", 0, 20))
        return two_hills(trial.params["x"] / 20)

    storage, source = storage_at(tmp_path / name), f"{prefix}{tmp_path / name}"
    study = optuna.create_study(
        storage=storage, study_name="a", direction="maximize", sampler=MultimodalSampler(seed=0)
    )
    study.optimize(objective, n_trials=21)
    optuna.create_study(storage=storage, study_name="b")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert are_at(list_optima(source, study_name="a"), [4, 15], 0, "x")
    assert are_at(list_optima(source, study_name="a", limits=["size<15"]), [4, 14], 0, "x")
    with pytest.raises(ValueError, match="Studies: a, b"):
        list_optima(source)
    with pytest.raises(FileNotFoundError):
        list_optima(f"sqlite:///{tmp_path}/missing.db")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_real_tables(shared):
    resnext, nmt, barrel = (
        shared / "data" / f"{name}.csv"
        for name in ("paper_resnext_cifar10", "nmt_sw-en", "crossed_barrel")
    )
    assert len(list_optima(resnext, threshold=87)) == 25
    assert len(list_optima(resnext, threshold=87, noisy=True)) <= 5
    assert len(replay(nmt, metric="dev_bleu", trials=1).true_optima) == 10
    assert len(read_table(barrel, metric="toughness", direction="maximize").values) == 600

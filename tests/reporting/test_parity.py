"""A table, its study and the three commands give one answer."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

from mmbo_tune import MultimodalSampler, confirm, find_alternatives, find_optima, read_table, report
from mmbo_tune.replay import list_optima, replay


def grid(rng, runs=1):
    a, b = np.array([*itertools.product(range(1, 6), range(1, 5))] * runs).T
    accuracy = 0.8 + 0.05 * np.sin(2 * a) * np.cos(2 * b) + rng.normal(0, 0.005, len(a))
    return pd.DataFrame({"depth": a, "heads": 2**b, "accuracy": accuracy, "size": a * 2**b})


def random_case(seed):
    """A table of a random shape, with options for reading it and for its report."""
    rng = np.random.default_rng(seed)
    frame, reading = grid(rng, rng.choice([1, 1, 2, 3])), {"params": ["depth", "heads"]}
    if rng.random() < 0.3:
        frame.insert(0, "rate", 10 ** rng.uniform(-4, 0, len(frame)))
        reading["params"].append("rate")
    if rng.random() < 0.3:
        frame = pd.concat([frame.assign(kind="adam"), frame.assign(kind="sgd", momentum=0.9)])
        frame["accuracy"] += rng.normal(0, 0.005, len(frame))
        reading["params"] += ["kind", "momentum"]
    if rng.random() < 0.3:
        luck = rng.normal(0, 0.01, (len(frame), 3)) + np.array([-0.02, 0, 0.02])
        for fold, deviation in enumerate((luck - luck.mean(axis=1, keepdims=True)).T):
            frame[f"split{fold}_test_score"] = frame["accuracy"] + deviation
    frame = frame.sample(frac=rng.choice([1, 0.8]), random_state=seed).reset_index(drop=True)
    reading |= {"metric": "accuracy", "direction": rng.choice(["maximize", "minimize"]).item()}
    possible = {"costs": ["size"], "limits": ["size<=40", "depth!=2"], "baseline": 3}
    possible |= {"bans": ["heads"], "periodic": ["depth"]}
    options = {name: value for name, value in possible.items() if rng.random() < 0.4}
    return read_table(frame, **reading), options


def said(result):
    rows = [*result.alternatives, *result.optima, result.choice]
    return str(result), [repr(row) for row in rows], result.headroom, result.importances


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(6, 24))]
)
def test_a_random_table_and_its_study_have_the_same_report(seed):
    table, options = random_case(seed)
    assert said(report(table, **options)) == said(report(table.to_study(), **options))


def test_the_functions_and_the_commands_are_views_of_one_report(cli, tmp_path):
    grid(np.random.default_rng(0)).to_csv(path := tmp_path / "t.csv", index=False)
    table = read_table(path)
    result = report(table, costs=["size"])
    assert repr(result.optima) == repr(find_optima(table)) == repr(list_optima(path))
    assert repr(result.alternatives) == repr(find_alternatives(table, costs=["size"]))
    whole, fallbacks, optima = (
        json.loads(cli(*words, path, "--json").stdout)
        for words in (["report", "--cost", "size"], ["alternatives", "--cost", "size"], ["optima"])
    )
    assert (whole["optima"], whole["alternatives"]) == (optima["optima"], fallbacks["alternatives"])
    assert [row["trial"] for row in whole["optima"]] == [o.trial.number for o in result.optima]


def test_a_poor_optimum_of_a_grid_is_listed_and_is_no_fallback():
    table = read_table(
        pd.DataFrame({"x": range(7), "accuracy": [0.3, 0.1, 0.6, 0.7, 0.9, 0.8, 0.7]})
    )
    result = report(table, bans=[])
    assert [optimum.value for optimum in result.optima] == [0.9, 0.3]
    assert [row.value for row in result.alternatives] == [0.9]


def test_one_run_of_each_cell_counts_at_face_value_and_repeats_are_modelled():
    once, twice = (read_table(grid(np.random.default_rng(0), runs)) for runs in (1, 2))
    for source in once, once.to_study():
        assert report(source).choice.interval == (once.values.max(), once.values.max())
    best = report(twice).choice
    assert best.runs == 2 and best.predicted_value != best.value
    assert 0 < np.ptp(best.interval) < 0.03
    replayed = replay(twice, trials=20).optima[0]
    assert (replayed.params, replayed.runs, replayed.value) == (best.params, 2, best.value)


def test_many_runs_pin_a_mean():
    rng = np.random.default_rng(0)
    means = np.repeat([3.0, *rng.uniform(4, 6, 14)], 100)
    x, y = np.repeat(rng.random((2, 15)), 100, axis=1)
    frame = pd.DataFrame({"x": x, "y": y, "loss": means + rng.normal(size=len(means))})
    choice = report(read_table(frame, params=["x", "y"])).choice
    assert choice.runs == 100 and abs(choice.predicted_value - choice.value) < 0.1
    assert choice.interval[0] < choice.value < choice.interval[1] < choice.interval[0] + 0.6


def test_limits_hold_in_any_order():
    rows = itertools.product((("s", 0.8, 3), ("m", 0.85, 12), ("l", 0.9, 26)), (1, 2, 3))
    rows = [(model, depth, top + depth / 100, size) for (model, top, size), depth in rows]
    table = read_table(pd.DataFrame(rows, columns=["model", "depth", "accuracy", "size"]))
    for limits in itertools.permutations(["size<=15", "model!=l"]):
        assert report(table, limits=limits).choice.params == {"model": "m", "depth": 3}


def test_a_tight_limit_leaves_fallbacks_among_what_it_allows():
    frame = pd.DataFrame({"width": range(1, 41)}).assign(
        accuracy=lambda f: f.width / 50, size=lambda f: f.width**2
    )
    table = read_table(frame, params=["width"])
    rows = report(table, costs=["size"], limits=["size<=150"]).alternatives
    assert rows[0].params == {"width": 12} and len(rows) > 2


def test_a_tables_study_with_further_trials_is_an_ordinary_one():
    study = read_table(grid(np.random.default_rng(0)).iloc[1:]).to_study()
    study.sampler = MultimodalSampler(seed=0)
    study.tell(study.ask(study.trials[0].distributions), 0.99)
    assert report(study).choice.params == {"depth": 1, "heads": 2}


def test_the_study_of_a_noisy_table_can_be_confirmed():
    study, rng = read_table(grid(np.random.default_rng(0), 2)).to_study(), np.random.default_rng(1)

    def objective(trial):
        for name, distribution in study.trials[0].distributions.items():
            trial.suggest_categorical(name, distribution.choices)
        return rng.normal(0.844, 0.005)

    assert confirm(study, objective, n_trials=2).choice.runs >= 2 and len(study.trials) == 42


def test_a_tables_figures_are_those_of_its_groups():
    frame = grid(np.random.default_rng(0), 3)
    table, groups = read_table(frame), frame.groupby(["depth", "heads"], sort=False)["accuracy"]
    np.testing.assert_allclose(table.values, groups.mean())
    assert table.variance == pytest.approx(groups.var().mean())
    assert table.trials[1] == frame["accuracy"][[1, 21, 41]].to_dict() and table.row_of(41) == 1
    assert (table.runs.tolist(), table.others["size"][1], table.folds) == ([3] * 20, 4, None)

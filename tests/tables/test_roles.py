"""A name only suggests what a column or a row is, and the data must agree."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

from mmbo_tune import read_table
from mmbo_tune.replay import list_optima

RATES = [0.001, 0.01, 0.1]


def grid(name, values, best):
    """A grid whose best row has this value, at the rate 0.01."""
    rows = [
        (value, rate, 0.7 + 0.1 * (value == best) + 0.05 * (rate == 0.01) + 0.003 * index)
        for index, (value, rate) in enumerate(product(values, RATES))
    ]
    return pd.DataFrame(rows, columns=[name, "rate", "accuracy"])


def scattered(rows=30, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"alpha": rng.random(rows).round(3), "depth": rng.integers(1, 9, rows)})
    frame["subsample"] = rng.uniform(0.5, 1, rows).round(2)
    frame["score"] = (frame.subsample - (frame.alpha - 0.3) ** 2).round(4)
    return frame


@pytest.mark.parametrize(
    ("name", "values", "best"),
    [
        ("cost", [0.1, 1.0, 10.0], 10.0),
        ("precision", [8, 16, 32], 16),
        ("memory", [64, 128, 256], 64),
        ("time", [5, 10, 20], 10),
        ("loss", ["hinge", "log", "huber"], "log"),
        ("pooling", ["max", "mean", "sum"], "mean"),
        ("reduction", ["first", "average", "total"], "total"),
        ("norm", ["batch", "none", "layer"], "none"),
        ("version", ["1.1", "1.10", "1.2"], "1.10"),
        ("model", ["m", "M", "L"], "M"),
    ],
)
def test_a_column_that_completes_the_grid_is_a_parameter_with_all_its_values(
    read, name, values, best
):
    table = read(grid(name, values, best), metric="accuracy")
    assert len(table.values) == 9
    assert list_optima(table)[0].params == {name: best, "rate": 0.01}


def test_spellings_that_never_meet_at_one_setting_are_one_category(read):
    frame = grid("optimizer", ["adam", "sgd"], "adam")
    frame.loc[0, "optimizer"] = "ADAM"
    assert {row["optimizer"] for row in read(frame).space.configurations} == {"adam", "sgd"}


@pytest.mark.parametrize(("label", "statistic"), [("Total", "sum"), ("mean", "mean")])
def test_a_row_is_a_total_if_its_numbers_are(read, label, statistic):
    frame = grid("pooling", ["max", "first"], "max")
    frame.loc[len(frame)] = [label, *frame[["rate", "accuracy"]].agg(statistic)]
    assert {row["pooling"] for row in read(frame).space.configurations} == {"max", "first"}


def test_a_state_that_may_not_be_final_is_asked_about_only_if_its_row_is_the_best(read):
    frame = grid("depth", [1, 2], 2).assign(status="converged")
    assert len(read(frame).values) == 6
    frame.loc[0, "status"] = "parked"
    assert len(read(frame).values) == 5
    frame.loc[frame.accuracy.idxmax(), "status"] = "parked"
    with pytest.raises(ValueError, match="Row 6 has the best accuracy, but its status is 'parked'"):
        read(frame)


def test_each_column_that_varies_and_is_left_out_is_named(read):
    frame = grid("depth", [1, 2, 3], 2)
    frame["seconds"], frame["train_loss"] = frame.depth * 7 + frame.rate, 1 - frame.accuracy
    notes = " ".join(read(frame, metric="accuracy").notes)
    assert "not taken for parameters: seconds, train_loss" in notes


@pytest.mark.parametrize("step", ["epoch", "global_step"])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("interleaved", [True, False])
def test_a_row_for_each_epoch_gives_each_run_its_last_value(read, step, named, interleaved):
    runs = scattered(10)[["alpha", "depth", "score"]].rename(columns={"score": "val_acc"})
    log = runs.reset_index(names="run").merge(pd.DataFrame({step: range(1, 7)}), how="cross")
    log["val_acc"] += 0.01 * (6 - log[step]) * (-1) ** log.run
    log = log.sort_values(step, kind="stable") if interleaved else log
    table = read(log[["run"] * named + [step, "alpha", "depth", "val_acc"]])
    assert list(table.space.configurations[0]) == ["alpha", "depth"]
    assert sorted(table.values) == pytest.approx(sorted(runs.val_acc))


def test_epochs_that_were_tuned_stay_a_parameter(read):
    assert "epoch" in read(grid("epoch", [10, 30, 100], 30)).space.configurations[0]


def test_a_category_beside_a_dict_is_a_parameter(read):
    records = [
        {"validation_loss": row.score, "config": {"alpha": row.alpha}, "learner": "ab"[i % 2]}
        for i, row in enumerate(scattered().itertuples())
    ]
    first = read("\n".join(map(json.dumps, records)), "t.log").space.configurations[0]
    assert first == records[0]["config"] | {"learner": "a"}


def test_sorted_columns_have_parameters_on_both_sides_of_the_metric(read):
    table = read(scattered().sort_index(axis=1), direction="maximize")
    assert list(table.space.configurations[0]) == ["alpha", "depth", "subsample"]


def test_a_column_after_the_metric_that_nothing_explains_is_asked_about(read):
    with pytest.raises(ValueError, match=r"unclear whether .*: subsample\. .*--params"):
        read(scattered()[["depth", "alpha", "score", "subsample"]], direction="maximize")


@pytest.mark.parametrize("prefix", ["config/", "config."])
def test_either_of_tunes_prefixes_marks_the_parameters(read, prefix):
    frame = scattered().rename(columns={n: prefix + n for n in ("depth", "subsample")})
    frame["trial_id"] = [f"t{row}" for row in frame.index]
    assert list(read(frame, direction="maximize").space.configurations[0]) == ["depth", "subsample"]


@pytest.mark.parametrize("name", ["inference_speed", "throughput", "fps"])
def test_a_measured_speed_among_the_settings_is_no_parameter(read, name):
    frame = scattered()
    frame.insert(2, name, (100 / frame.depth + frame.alpha).round(3))
    assert name not in read(frame, direction="maximize").space.configurations[0]


def test_one_message_asks_for_all_that_is_missing(read):
    frame = scattered().rename(columns={"score": "quality"})
    with pytest.raises(ValueError, match=r"--metric.*--maximize.*--params"):
        read(frame[["quality", "alpha", "depth"]])


def test_a_lost_percent_sign_is_refused(read):
    with pytest.raises(ValueError, match="80 with no percent sign"):
        read("depth,accuracy\n1,85%\n2,80\n3,90%")


@pytest.mark.parametrize(
    ("file", "options", "params"),
    [
        ("row_per_epoch.csv", {"metric": "val_acc"}, "step_size keep"),
        ("two_learners.log", {}, "n_estimators learning_rate learner"),
        ("sorted_columns.csv", {"direction": "maximize"}, "alpha depth subsample"),
        ("measured_speed.csv", {}, "levels shrink stages pool copies splits"),
        ("tune_dotted.csv", {"metric": "err", "direction": "minimize"}, "kernel cut"),
        ("fitness_first.csv", {"direction": "maximize"}, "lr0 momentum box"),
    ],
)
def test_files_as_people_export_them(shared, file, options, params):
    assert (
        list(read_table(shared / "tables" / file, **options).space.configurations[0])
        == params.split()
    )

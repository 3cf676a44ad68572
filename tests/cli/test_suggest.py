import json

import numpy as np
import optuna
import pandas as pd
import pytest


def hill(depth, rate):
    return 0.9 - 0.003 * (depth - 7) ** 2 - 0.02 * (np.log10(rate) + 2.4) ** 2


def first_rows(seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"depth": [2, 4, 6, 8, 10, 12] * 2})
    frame["rate"] = [float(f"{rate:.2g}") for rate in rng.permutation(np.logspace(-5, 0, 12))]
    return frame.assign(accuracy=hill(frame.depth, frame.rate).round(5))


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first_rows().to_csv(path := tmp_path / "runs.csv", index=False)
    return path


@pytest.fixture
def suggest(cli):
    def run(*arguments):
        done = cli("suggest", *arguments, "--json")
        assert done.returncode == 0, done.stderr
        return [suggestion["params"] for suggestion in json.loads(done.stdout)["suggestions"]]

    return run


@pytest.mark.slow
def test_three_rounds_through_the_file_reach_the_top_at_an_untried_integer(cli, runs):
    def reached(seed, guided):
        frame = first_rows(seed)
        for turn in range(3):
            # The control sees no results, and so only covers the ranges.
            (frame if guided else frame.assign(accuracy=None)).to_csv(runs, index=False)
            cli("suggest", runs, "--seed", 3 * seed + turn, "--output", "next.csv")
            new = pd.read_csv("next.csv")
            frame = pd.concat([frame, new.assign(accuracy=hill(new.depth, new.rate))])
        assert len(frame.drop_duplicates(["depth", "rate"])) == 27
        best = frame.iloc[frame.accuracy.argmax()]
        return best.depth == 7 and best.accuracy > 0.898

    assert sum(reached(seed, guided=True) for seed in range(6)) >= 5
    assert sum(reached(seed, guided=False) for seed in range(6)) <= 3


def test_each_row_has_a_prediction_and_a_purpose_and_the_ranges_are_printed(cli, runs):
    before, done = runs.read_bytes(), cli("suggest", runs, "-n", 3)
    assert "depth: whole numbers 2 to 12; rate: 1e-05 to 1 on a log scale" in done.stderr
    header, _, *rows = done.stdout.splitlines()
    assert header.split() == ["#", "depth", "rate", "predicted", "90%", "interval", "purpose"]
    assert len(rows) == 3
    assert rows[0].endswith("to beat the best")
    _, depth, rate, _, low, _, high, *_ = rows[0].split()
    assert float(low) <= hill(int(depth), float(rate)) <= float(high)
    assert runs.read_bytes() == before


def test_the_same_file_and_seed_give_the_same_rows(suggest, runs):
    assert suggest(runs, "--seed", 1) == suggest(runs, "--seed", 1) != suggest(runs, "--seed", 2)


def test_a_title_and_a_remark_below_the_table_change_nothing(suggest, runs):
    clean = suggest(runs)
    runs.write_text(f"My runs\n{runs.read_text()}\nTrained in May\n")
    assert suggest(runs) == clean


def test_a_header_alone_starts_a_search_once_it_has_ranges(cli, suggest, runs):
    runs.write_text("depth,rate,kind,accuracy\n")
    ranges = ["--range", "depth=1:12", "--range", "rate=1e-5:1:log"]
    assert "give a --range for kind" in cli("suggest", runs, *ranges).stderr
    rows = pd.DataFrame(suggest(runs, *ranges, "--range", "kind=a,b,c", "-n", 9))
    assert rows.depth.dtype == int
    assert rows.depth.between(1, 12).all()
    assert 1e-5 <= rows.rate.min() < 1e-3 < rows.rate.max() <= 1
    assert set(rows.kind) == {"a", "b", "c"}


def test_no_tried_or_running_row_is_proposed_and_the_end_is_said(cli, suggest, runs):
    runs.write_text("depth,kind,accuracy\n1,x,0.1\n2,x,0.2\n1,y,0.3\n3,y,\n2,y,failed\n")
    assert suggest(runs) == [{"depth": 3, "kind": "x"}]
    runs.write_text(runs.read_text() + "3,x,\n")
    done = cli("suggest", runs)
    assert (done.returncode, done.stdout) == (0, "")
    assert "No untried setting is left" in done.stderr


def test_the_csv_can_be_pasted_under_the_input_as_it_was_saved(cli, suggest, runs):
    frame = first_rows().assign(data="digits", seconds=range(20, 32))
    frame.to_csv(runs, index=False, sep=";", decimal=",")
    cli("suggest", runs, "--output", "next.csv")
    new = pd.read_csv("next.csv", sep=";", decimal=",")
    assert list(new) == list(frame)
    assert new[["depth", "rate"]].to_dict("records") == suggest(runs)
    assert new[["accuracy", "seconds"]].isna().all(axis=None)
    assert set(new.data) == {"digits"}


def test_a_conditional_parameter_is_set_only_where_it_counts(suggest, runs):
    rows = (f"svm,{2.0**i},,0.7{i}\ntree,,{i},0.7{9 - i}\n" for i in range(1, 8, 2))
    runs.write_text("model,C,depth,accuracy\n" + "".join(rows))
    for params in suggest(runs, "-n", 8):
        assert list(params) == ["model", "C" if params["model"] == "svm" else "depth"]


def test_limits_hold_on_a_parameter_and_steer_on_a_result(suggest, runs):
    frame = first_rows()
    frame.assign(seconds=10.0 * frame.depth).to_csv(runs, index=False)
    assert all(params["depth"] < 5 for params in suggest(runs, "--limit", "depth<5"))
    free, bound = (
        np.median([params["depth"] for params in suggest(runs, *options)])
        for options in ([], ["--limit", "seconds<=45"])
    )
    assert bound <= 4 < free


def test_a_cost_and_a_baseline_give_rows_their_own_purposes(cli, runs):
    frame = first_rows()
    frame.assign(seconds=2.0**frame.depth).to_csv(runs, index=False)
    assert "less seconds" in cli("suggest", runs, "--cost", "seconds", "-n", 10).stdout
    assert "few changes" in cli("suggest", runs, "--baseline", 2, "-n", 10).stdout
    assert "no trial 0 to be the baseline" in cli("suggest", runs, "--baseline", 0).stderr


def test_a_stored_study_is_continued_and_not_changed(suggest, runs):
    study = optuna.create_study(
        storage="sqlite:///s.db", direction="maximize", sampler=optuna.samplers.RandomSampler(0)
    )
    study.optimize(
        lambda t: hill(t.suggest_int("depth", 1, 12), t.suggest_float("rate", 1e-5, 1, log=True)),
        n_trials=15,
    )
    before = (runs.parent / "s.db").read_bytes()
    assert max(hill(**params) for params in suggest("s.db")) > study.best_value
    assert (runs.parent / "s.db").read_bytes() == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth", "not a name and a range"),
        ("depth=5:1", "must rise"),
        ("rate=0:1:log", "above 0"),
        ("depth=1:2:3:4", "is no range"),
        ("width=1:2", "no column 'width'"),
        ("accuracy=0:1", "both the metric and a parameter"),
    ],
)
def test_a_bad_range_names_its_fault(cli, runs, text, cause):
    done = cli("suggest", runs, "--range", text)
    assert done.returncode == 2
    assert cause in done.stderr

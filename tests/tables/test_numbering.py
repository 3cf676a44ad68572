"""A table's rows keep their names in every output."""

import json

import numpy as np
import pandas as pd
import pytest

from mmbo_tune import report
from mmbo_tune.replay import list_optima, read_table

RESULTS = pd.DataFrame(
    {
        "depth": [1, 1, 2, 3, 3, 4, 5],
        "accuracy": [0.5, 0.6, None, 0.9, 0.92, 0.8, 0.7],
        "size": [1, 1, 2, 3, 3, 4, 5],
    }
)


@pytest.fixture
def reported(cli, tmp_path):
    def run(text, *options):
        (tmp_path / "runs.csv").write_text(text)
        result = cli("report", tmp_path / "runs.csv", "--cost", "size", *options)
        return json.loads(result.stdout) if "--json" in options else result.stdout + result.stderr

    return run


@pytest.mark.parametrize(
    ("more", "above", "numbers"),
    [
        ({}, "", [5, 7]),
        ({}, "My runs\n\n", [7, 9]),
        ({"notes": ["two\nlines", *"abcdef"]}, "", [5, 7]),
        ({"Trial": [70, 60, 50, 40, 30, 20, 10]}, "", [40, 20]),
        ({"run_id": [1, 1, 2, 3, 3, 4, 5]}, "", [5, 7]),  # these do not tell the rows apart
    ],
)
def test_a_trial_is_the_files_own_number_or_its_row(reported, more, above, numbers):
    text = above + RESULTS.assign(**more).to_csv(index=False)
    for limit, number in zip(("depth>=1", "depth>=4"), numbers, strict=True):
        answer = reported(text, "--limit", limit, "--json")
        assert answer["alternatives"][0]["trial"] == answer["optima"][0]["trial"] == number
        printed = reported(text, "--limit", limit)
        assert f"trial {number}: depth=" in printed and "7 trials;" in printed


def test_records_on_one_line_are_counted(read):
    records = (json.dumps({"depth": depth, "loss": abs(depth - 3)}) for depth in range(1, 6))
    table = read(" ".join(records), "t.jsonl")
    assert table.values.tolist() == [2, 1, 0, 1, 2] and report(table).choice.trial.number == 3


def test_a_frames_trials_are_its_index():
    (best,) = list_optima(RESULTS.set_axis(range(10, 17)), params=["depth"])
    assert best.trial.number == 13


def test_any_row_can_be_the_baseline(reported):
    text = RESULTS.to_csv(index=False)
    baseline = reported(text, "--baseline", 3, "--limit", "depth>=3", "--json")["baseline"]
    assert (baseline["params"], baseline["value"]) == ({"depth": 1}, pytest.approx(0.55))
    assert "Trial 4 cannot be the baseline" in reported(text, "--baseline", 4)


def test_a_table_that_is_thinned_is_counted_whole_and_its_page_says_so(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("mmbo_tune.history.thinning.LIST_POINTS", 100)
    x, y = np.random.default_rng(0).random((2, 1200))
    pd.DataFrame({"x": x, "y": y, "loss": x**2 + y}).to_csv(tmp_path / "t.csv", index=False)
    printed = cli("report", tmp_path / "t.csv", "--output", tmp_path / "t.html").stdout
    assert "1,200 trials" in printed and f"trial {np.argmin(x**2 + y) + 2}:" in printed
    page = (tmp_path / "t.html").read_text("utf-8")
    assert '"sure":0' in page and "t.csv" in page
    for number in (10, 11):  # thinning would drop one of two rows that follow each other
        printed = cli("report", tmp_path / "t.csv", "--baseline", number, "--json").stdout
        assert json.loads(printed)["baseline"]["trial"] == number
        assert "beats the baseline" in printed and "limits" not in printed


def test_a_table_works_as_a_study():
    study = read_table(RESULTS, params=["depth"]).to_study()
    assert [t.value for t in study.trials] == RESULTS.accuracy.dropna().tolist()
    assert study.best_trial.user_attrs == {"size": 3, "replicates": 2, "table_trial": 4}
    first = report(study, costs=["size"]).alternatives[0]
    assert (first.params, first.runs, study.metric_names) == ({"depth": 3}, 2, ["accuracy"])

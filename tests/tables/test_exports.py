"""Exports whose rows are not all models, or whose columns are not all settings."""

from datetime import time, timedelta

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from mmbo_tune import read_table, report
from mmbo_tune.replay import list_optima

DEPTHS, SCORES = [1, 2, 3, 4], [0.7, 0.8, 0.9, 0.6]


def depths_of(columns, **options):
    """The depths that are read as results, which must be the same in any order of the columns."""
    tables = [
        read_table(pd.DataFrame(columns)[list(order)], direction="maximize", **options)
        for order in (columns, reversed(columns))
    ]
    first, second = ([row["depth"] for row in t.space.configurations] for t in tables)
    assert first == second
    return first


@pytest.mark.parametrize("rounds", [{"iter": [0, 0, 0, 1, 1]}, {"n_resources": [9, 9, 9, 27, 27]}])
def test_only_the_last_round_of_a_halving_search_is_final(rounds):
    columns = rounds | {"param_depth": [1, 2, 3, 2, 3], "mean_test_f1": [0.1, 0.9, 0.5, 0.7, 0.8]}
    assert depths_of(columns) == [2, 3]
    assert [o.value for o in list_optima(pd.DataFrame(columns))] == [0.8]


@pytest.mark.parametrize(
    ("more", "kept"),
    [
        ({"done": [True] * 4}, [1, 4]),
        ({"done": [False, True, True, False]}, [1, 4]),
        ({}, [1, 4]),
        ({"done": [False] * 4}, DEPTHS),  # every function returned by itself
        ({"done": [True] * 4, "config/epochs": [8, 1, 4, 8]}, [1, 2, 4]),
    ],
)
def test_trials_that_a_scheduler_stopped_are_no_results(more, kept):
    columns = {"config/depth": DEPTHS, "accuracy": SCORES, "training_iteration": [8, 1, 2, 8]}
    assert depths_of(columns | more) == kept


@pytest.mark.parametrize(
    "constraints",
    [
        {"system_attrs_constraints:size": [-1, 0, 2, None]},
        {
            "system_attrs_constraints:a": 0,
            "system_attrs_constraints:b": [0, 0, np.inf, 0],
        },
        {"system_attrs_constraints": [(-1.0, 0.0), (0.0, -2e-5), (-1.0, 1e-5), None]},
        {"system_attrs_constraints": ["[-1.0]", "[0.0]", "[2.0]", "[-3.0]"]},
    ],
)
def test_a_row_that_breaks_a_stored_constraint_is_left_out(constraints):
    assert depths_of({"value": SCORES, "params_depth": DEPTHS} | constraints) == [1, 2, 4]


@pytest.mark.parametrize(
    ("filing", "kept"),
    [
        ({"trial_index": range(4), "trial_status": ["COMPLETED"] * 3 + ["FAILED"]}, [1, 2, 3]),
        ({"Trial Index": range(4), "Trial Status": ["FAILED"] + ["COMPLETED"] * 3}, [2, 3, 4]),
        ({"arm_name": list("abcd"), "generation_node": ["Sobol", "Sobol", "MBM", "MBM"]}, DEPTHS),
        ({"Name": list("abcd"), "Runtime": [5, 6, 7, 8], "ID": list("wxyz")}, DEPTHS),
        ({"Name": list("abcd"), "Created": list("wxyz")}, DEPTHS),
        ({"run_id": list("abcd"), "artifact_uri": list("wxyz"), "end_time": range(4)}, DEPTHS),
    ],
)
def test_bookkeeping_is_known_by_its_kind(filing, kept):
    columns = filing | {"accuracy": SCORES, "depth": DEPTHS}
    assert depths_of(columns) == kept
    assert list(read_table(pd.DataFrame(columns)).space) == ["depth"]


@pytest.mark.parametrize("command", ["optima", "alternatives"])
def test_a_metric_that_never_varies_is_named(cli, tmp_path, command):
    pd.DataFrame({"depth": DEPTHS, "accuracy": 0.1}).to_csv(tmp_path / "t.csv", index=False)
    result = cli(command, tmp_path / "t.csv")
    assert "never varies" in result.stdout + result.stderr


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_workbook_is_read_as_it_is_seen(tmp_path, state):
    book = Workbook()
    old, new = book.active, book.create_sheet("new")
    times = [time(0, 1, 18), time(2, 0, 0), timedelta(hours=25), time(0, 0, 1, 500_000)]
    for row in [("depth", "accuracy", "time"), *zip(DEPTHS, SCORES, times, strict=True)]:
        new.append(row)
    for row in [("depth", "accuracy"), (7, 0.1), (8, 0.2)]:
        old.append(row)
    old.sheet_state, book.active = state, 1
    book.save(path := tmp_path / "book.xlsx")
    assert read_table(path).others["time"] == pytest.approx([78, 7200, 90_000, 1.5])
    assert list_optima(path, sheet=old.title)[0].params == {"depth": 8}


def test_a_halving_search_that_ends_with_one_candidate_gives_that():
    settings = [{"layers": layers} for layers in [(8,), (4, 4), (8, 8), (4, 4)]]
    columns = {"iter": [0, 0, 0, 1], "param_layers": [own["layers"] for own in settings]}
    result = report(read_table(columns | {"params": settings, "mean_test_score": [1, 3, 2, 2.5]}))
    assert result.choice.params == {"layers": (4, 4)} and "never varies" not in str(result)

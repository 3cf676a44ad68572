"""A table past a stated limit is refused by name, and a large one fits in memory."""

import json

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from mmbo_bench.speed import grid_timing
from mmbo_tune import read_table
from mmbo_tune.replay import list_optima


def wide(columns, rows=30):
    values = np.random.default_rng(0).random((rows, columns + 1))
    return pd.DataFrame(values, columns=[*(f"p{index}" for index in range(columns)), "loss"])


def test_too_many_parameters_are_refused_and_some_can_be_named(read):
    with pytest.raises(ValueError, match="160 columns would be parameters, and the limit is 100"):
        read(wide(160))
    assert list(read(wide(160), params=["p3", "p9"]).space.configurations[0]) == ["p3", "p9"]


def test_as_many_parameters_as_the_limit_allows_are_analysed(read):
    table = read(wide(100))
    assert len(list_optima(table)[0].params) == 100


def test_too_many_columns_are_refused(read):
    with pytest.raises(ValueError, match="2,000"):
        read(wide(2000, 3))


def test_a_new_key_in_each_record_is_refused(read):
    lines = (json.dumps({"x": row, "loss": row, f"key{row}": 1}) for row in range(20_000))
    with pytest.raises(ValueError, match="2,000"):
        read("\n".join(lines), "t.jsonl")


def test_too_many_categories_are_refused(read):
    frame = wide(1, 600).assign(kind=[f"k{row // 2}" for row in range(600)])
    with pytest.raises(ValueError, match="300 categories, and the limit is 256"):
        read(frame, params=["p0", "kind"])


def test_a_stray_cell_in_a_workbook_is_named(tmp_path):
    book = Workbook()
    for row in [["depth", "loss"], [1, 0.5], [2, 0.4]]:
        book.active.append(row)
    book.active["XFD5000"] = "x"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="XFD5000"):
        read_table(tmp_path / "t.xlsx")


@pytest.mark.parametrize("digits", [400, 5000])
@pytest.mark.parametrize("column", ["depth", "loss", "other"])
def test_a_huge_integer_gives_an_answer_or_one_line(cli, tmp_path, column, digits):
    records = [{"depth": depth, "loss": depth / 10, "other": 1} for depth in range(1, 5)]
    records[2][column] = "HUGE"
    (path := tmp_path / "t.json").write_text(json.dumps(records).replace('"HUGE"', "9" * digits))
    done = cli("optima", path, "--json")
    if done.returncode:
        assert done.stderr.startswith("Error: ")
    else:
        assert json.loads(done.stdout)["optima"][0]["value"] == 0.1


@pytest.mark.long
def test_the_optima_of_a_noisy_grid_take_little_more_memory_than_a_smooth_ones():
    assert grid_timing(50, 0.005).megabytes < 3 * grid_timing(50, 0.0).megabytes

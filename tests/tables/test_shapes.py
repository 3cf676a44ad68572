"""Dicts of parameters, outcomes beside the metric, totals, second headers, and JSON."""

import json
from itertools import product

import pandas as pd
import pytest

from mmbo_tune.replay import list_optima, read_table

GRID = pd.DataFrame(
    [
        (kind, w, 0.5 + w / 100 + len(kind) / 50)
        for kind, w in product(["adam", "sgd"], [8, 16, 24])
    ],
    columns=["optimizer", "width", "accuracy"],
)


@pytest.mark.parametrize(
    "spelling",
    [repr, json.dumps, lambda d: repr(d).replace(str(d["width"]), f"np.int64({d['width']})")],
)
@pytest.mark.parametrize("name", ["params", "tried"])
def test_a_dict_holds_the_parameters(read, spelling, name):
    settings = GRID[["optimizer", "width"]].to_dict("records")
    columns = {
        "accuracy": GRID.accuracy,
        name: list(map(spelling, settings)),
        "rounds": [5, 9, 2, 7, 4, 8],
    }
    for options in {}, {"params": [name]}:
        table = read(pd.DataFrame(columns).to_csv(index=False), **options)
        assert list(table.space.configurations) == settings and "rounds" in table.others


def test_a_dict_is_never_run(read, tmp_path):
    call = f"open({str(tmp_path / 'made')!r}, 'w')"
    cells = [f"{{'depth': {depth}, 'hook': {call}, 'rate': -1e-3}}" for depth in (1, 2)]
    table = read(pd.DataFrame({"params": cells, "loss": [1, 2]}).to_csv(index=False))
    assert table.constants == {"hook": call, "rate": -0.001} and not (tmp_path / "made").exists()


@pytest.mark.parametrize("prefix", ["metrics/", "train/", "val_"])
def test_columns_under_the_metrics_prefix_and_rates_are_outcomes(prefix):
    others = {f"{prefix}mAP_0.5": [3, 1, 4, 1, 5, 9], "samples_per_second": [2, 7, 1, 8, 2, 8]}
    frame = pd.DataFrame(others).join(GRID.rename(columns={"accuracy": f"{prefix}accuracy"}))
    assert list(read_table(frame).space.distributions) == ["optimizer", "width"]


@pytest.mark.parametrize("foot", ["Total,96,4.38", "Yhteensä,96,4.38", ",96,4.38", "Mean,16,0.73"])
def test_a_total_under_every_column_is_no_model(read, foot):
    table = read(f"{GRID.to_csv(index=False)}{foot}\n")
    assert len(table.values) == 6 and "totals or averages: row 8" in " ".join(table.notes)


@pytest.mark.parametrize("last", ["mean,16,0.9", "max,24,0.82", "lion,96,0.9"])
def test_a_last_row_that_sums_nothing_is_a_model(read, last):
    assert len(read(f"{GRID.to_csv(index=False)}{last}\n").values) == 7


@pytest.mark.parametrize("header", ["kernel,accuracy,C", "optimizer,depth,loss", "kind,C,score"])
def test_a_second_header_is_refused_with_its_row(read, header):
    with pytest.raises(ValueError, match="Row 10 is a second header"):
        read(f"{GRID.to_csv(index=False)}\nOther model\n{header}\nrbf,0.7,100\n")


def test_a_failed_run_is_no_header(read):
    assert len(read(f"{GRID.to_csv(index=False)}lion,n/a,error\nlion,8,0.6\n").values) == 7


@pytest.mark.parametrize("value", [{"data": [[1, 2]]}, [[1, 2], [3, 4]], [1, 2], {}])
@pytest.mark.parametrize("indent", [None, 2])
def test_valid_json_in_another_layout_is_not_called_invalid(read, value, indent):
    with pytest.raises(ValueError, match="layouts that are read"):
        read(json.dumps(value, indent=indent), "t.json")


def test_json_objects_may_span_lines(read):
    text = "\n".join(json.dumps(row, indent=2) for row in GRID.to_dict("records"))
    assert read(text, "t.json").values.tolist() == GRID.accuracy.tolist()


def test_a_code_with_leading_zeros_stays_text(read):
    table = read("version,loss\n007,3\n1.10,2\n1.1,1\n")
    assert [row["version"] for row in table.space.configurations] == ["007", "1.10", "1.1"]


@pytest.mark.parametrize(
    ("name", "options", "number", "names"),
    [
        ("optuna_with_pruned", {"direction": "minimize"}, 23, "x y"),
        ("own_numbers", {}, 5, "width depth"),
        ("dict_column", {}, None, "rate depth"),
        ("map_first", {"metric": "metrics/precision"}, None, "lr0 momentum warmup_epochs"),
        ("outcomes_share_a_prefix", {"metric": "val_roc_auc"}, None, "trees depth"),
        ("total_of_every_column", {}, None, "optimizer layers width"),
    ],
)
def test_real_files(shared, name, options, number, names):
    best = list_optima(shared / "tables" / f"{name}.csv", **options)[0]
    assert list(best.params) == names.split() and best.value < 1
    assert number in (None, best.trial.number)


def test_a_dict_that_is_cut_off_is_refused_with_its_row(read):
    cells = ["{'depth':\N{NO-BREAK SPACE}1}", "{'depth': 2}", "{'dep"]
    with pytest.raises(ValueError, match="In row 4, 'params' is no dict"):
        read(pd.DataFrame({"params": cells, "loss": [1, 2, 3]}).to_csv(index=False))


@pytest.mark.parametrize("below", ["Total,192,8.76", "Exported on Monday,,"])
def test_a_total_is_found_above_another_or_above_a_remark(read, below):
    assert len(read(f"{GRID.to_csv(index=False)}Total,96,4.38\n{below}\n").values) == 6

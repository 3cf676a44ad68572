import json

import numpy as np
import pandas as pd
import pytest

from mmbo_tune.replay import list_optima, read_table
from mmbo_tune.tables import sheet
from mmbo_tune.text.numbers import parse_number, parse_seconds
from tests.replay.grids import ACCURACY, DEPTHS, OPTIMA, ROWS, WIDTHS, summary, text


@pytest.fixture
def write(tmp_path):
    def to_file(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return to_file


def german(d, w, a):
    return f"{d};{w:,};{a}".translate(str.maketrans(",.", ".,"))


def matrix(corner=None):
    rows = [[d] * (corner is not None) + list(row) for d, row in zip(DEPTHS, ACCURACY, strict=True)]
    return "\n".join(
        ",".join(map(str, row)) for row in [[corner, *WIDTHS]] * (corner is not None) + rows
    )


SAVED = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text().replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "code page, title, empty rows": (
        "Résultats, été;;\n;;\n" + text("depth;width;accuracy", german, "\n\n")
    ).encode("cp1252"),
    "settings above": "Seed,42\nBy,me\n" + text(),
    "separator line": "sep=|\n" + text().replace(",", "|"),
    "thousands": text(row=lambda d, w, a: f'{d},"{w:,}",{a}'),
    "spaces in thousands": text(row=lambda d, w, a: f"{d},{w:_},{a}".replace("_", "\u202f")),
    "percent": text(row=lambda d, w, a: f"{d},{w},{100 * a:.1f} %"),
    "integers as floats": text(row=lambda d, w, a: f"{d}.0,{w:e},{a}"),
    "spaces and case": text(" Depth , WIDTH,Accuracy ", lambda d, w, a: f" {d} , {w},{a} "),
    "old mac": text(end="\r"),
    "windows, padded": text(end=",,\r\n"),
    "header again": text() + text(),
    "metric in the middle": text("depth,accuracy,width", lambda d, w, a: f"{d},{a},{w}"),
    "metric first": text("accuracy,depth,width", lambda d, w, a: f"{a},{d},{w}"),
    "costs and ids": text(
        "id,depth,width,train_time,accuracy,size",
        lambda d, w, a: f"r{d}{w},{d},{w},{a * d},{a},{d * w}",
    ),
    "json lines": "\n".join(
        json.dumps({"config": {"depth": d, "width": w}, "accuracy": a}) for d, w, a in ROWS
    ),
    "matrix": matrix("depth\\width"),
    "matrix with an empty corner": matrix(""),
    "optuna": text(
        ",number,value,params_depth,params_width,state",
        lambda d, w, a: f"0,{d + w},{a},{d},{w},COMPLETE",
    )
    + "1,1,0.99,1,256,PRUNED",
    "ray": text(
        "accuracy,done,training_iteration,trial_id,config/depth,config/width,config/x",
        lambda d, w, a: f"{a},{d > 1},9,t{d}{w},{d},{w},1",
    )
    + "0.99,False,2,t,1,256,1",
    "scikit-learn": text(
        "param_depth,param_width,split0_test_score,mean_test_score",
        lambda d, w, a: f"{d},{w},0,{a}",
    ),
    "weights and biases": text(
        "Name,State,Runtime,depth,width,accuracy",
        lambda d, w, a: f"n{d}{w},finished,{d + w},{d},{w},{a}",
    )
    + "n,crashed,1,1,256,0.99",
    "mlflow's page": text(
        "Start Time,Duration,Run ID,Name,Source Type,User,Status,depth,width,accuracy",
        lambda d, w, a: (
            f"2026-01-0{d},{a}{'s' if d > 1 else 'min'},{d}f{w},n{w},LOCAL,me,FINISHED,{d},{w},{a}"
        ),
    )
    + "2026-01-09,2s,ff,n,LOCAL,me,FAILED,1,256,0.99",
    "mlflow's search_runs": text(
        "run_id,experiment_id,status,end_time,metrics.steps,metrics.accuracy,params.depth,params.width,tags.mlflow.user",
        lambda d, w, a: f"{d}f{w},0,FINISHED,{w},{d + w},{a},{d},{w},u{d}",
    ),
    "tensorboard": text(
        "depth,experiment,width,train/total_time_minutes,test/best_dice",
        lambda d, w, a: f"{d}.0,Exp_{d}{w},{w}.0,{a * w},{a}",
    ),
    "tidymodels": text(
        "depth,width,.metric,.estimator,mean,n,std_err,.config",
        lambda d, w, a: (
            f"{d},{w},pr_gain,binary,{1 - a},5,{a / 9},M{d}{w}\n"
            f"{d},{w},accuracy,binary,{a},5,0.1,M{d}{w}"
        ),
    ),
    "logged results": text(
        "depth,width,best_epoch,grad_norm,fold_1,split2_val,accuracy",
        lambda d, w, a: f"{d},{w},{(d * w) % 7},{a * d},{a + 0.1},{a - 0.1},{a}",
    ),
    "a counter": text(
        "k,depth,width,f1_score", lambda d, w, a: f"{13 - d - 3 * WIDTHS.index(w)},{d},{w},{a}"
    ),
    "totals": text() + "Total,,8.1\nMean:,960,0.99\n",
    "spellings": text(
        "kind,depth,width,accuracy",
        lambda d, w, a: (
            f"{['réseau  a', 'RÉSEAU A', 're' + chr(0x301) + 'seau a'][d - 1]},{d},{w},{a}"
        ),
    ),
    "full-width digits": text().replace("5", "５"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(write, name):
    assert summary(list_optima(write(SAVED[name]), direction="maximize")) == OPTIMA


def test_workbooks_and_frames(tmp_path):
    frame = pd.DataFrame(ROWS, columns=["depth", "width", "accuracy"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["Run of 2021-02-13"]}).to_excel(book, sheet_name="a", index=False)
        pd.DataFrame({"by": ["us"], "on": ["Monday"]}).to_excel(book, sheet_name="b", index=False)
        frame.to_excel(book, sheet_name="first", startrow=2, startcol=1, index=False)
        frame.head(2).to_excel(book, sheet_name="second")
    for source in (
        tmp_path / "book.xlsx",
        frame,
        frame.set_index(["depth", "width"]),
        frame.pivot(index="depth", columns="width", values="accuracy"),
    ):
        assert summary(list_optima(source, direction="maximize")) == OPTIMA
    assert len(read_table(tmp_path / "book.xlsx", sheet="second").values) == 2


def test_an_error_says_what_was_guessed_about_the_file(tmp_path, write):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["Monday's run"]}).to_excel(book, sheet_name="notes")
        pd.DataFrame(ROWS).to_excel(book, sheet_name="results")
    with pytest.raises(ValueError, match="--sheet chooses among notes, results"):
        read_table(tmp_path / "book.xlsx", metric="accuracy")
    with pytest.raises(ValueError, match=r"no column 'точность'.*--encoding"):
        read_table(write("depth,точность\n1,2\n2,3\n".encode("cp1251")), metric="точность")


def test_a_matrix_without_labels_takes_its_axes_from_options(write):
    axes = {"rows": ("depth", DEPTHS), "columns": ("width", WIDTHS), "direction": "maximize"}
    assert summary(list_optima(write(matrix()), **axes)) == OPTIMA
    assert summary(list_optima(pd.DataFrame(ACCURACY), **axes)) == OPTIMA
    with pytest.raises(ValueError, match="3 by 4, and its axes 2 by 4"):
        read_table(write(matrix()), **axes | {"rows": ("depth", [1, 2])})


def test_words_and_blanks_among_numbers_are_categories(write):
    table = read_table(
        write("features,depth,accuracy\nsqrt,,0.5\n0.5,3,0.6\n1,None,0.7\n"),
        params=["features", "depth"],
    )
    assert [list(c.values()) for c in table.space.configurations] == [
        ["sqrt", None],
        [0.5, 3],
        [1, None],
    ]
    assert not table.space.parameters["features"].ordered


def test_every_row_left_out_is_counted_and_located(write):
    notes = " ".join(read_table(write(text() + "4,256,oops\n\n4,512,\n4,1024,inf\n")).notes)
    assert "2 rows whose accuracy is not a finite number: rows 14 ('oops'), 17 (inf)" in notes
    assert "1 row with no accuracy: row 16" in notes


def test_repeated_rows_are_replicates_and_seeds_are_not_parameters(write):
    rows = [f"{d},{w},{seed},{a + seed / 8}" for d, w, a in ROWS for seed in (-1, 1)]
    best = list_optima(write("\n".join(["depth,width,seed,accuracy", *rows])))[0]
    assert (best.params, best.value) == ({"depth": 3, "width": 2048}, pytest.approx(0.815))
    assert best.trial.user_attrs["replicates"] == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b,accuracy\n", "no rows"),
        (bytes(range(256)), "not a workbook"),
        (b"PK\x03\x04broken", "not a readable workbook"),
        ('{"a": 1, "loss": 2}\n{"a": ', "Line 2"),
        (text("depth,loss,accuracy"), "--metric. Candidates: loss, accuracy"),
        ("depth,width,loss\n1,2,\n2,4,\n", "no numbers in loss. Choose"),
        ("depth,width,loss\n1,2,high\n2,4,low\n", "no numbers in loss. Choose"),
        (text("depth,width,value"), "--maximize or --minimize"),
        (text("depth,Depth,accuracy"), "Two columns"),
        (text() + "4,256,0,7\n", "Row 14 has 4 fields"),
        (text().replace("2,512", '2,"512'), "Row 7 opens a quote"),
        (
            text("depth,width,size,accuracy", lambda d, w, a: f"{d},{w},{d + w},{a}"),
            "parameters: size.*--params depth,width$",
        ),
        (
            text("depth,my width,x,accuracy", lambda d, w, a: f"{d},{w},{a * 7 % 1},{a}"),
            "parameters: x.*--params 'depth,my width'$",
        ),
        (
            text("depth,width,tier,accuracy", lambda d, w, a: f"{d},{w},{'ab'[w > 600]},{a}"),
            "parameters: tier.*--params depth,width$",
        ),
        ("Step,a - loss,a - loss__MIN,a - loss__MAX\n0,1,1,1\n1,2,2,2\n", "chart.*table of runs"),
        ("a;loss\n1;1,234\n2;2,345\n", "--decimal"),
        ("a,loss\n1,2\n1,3\n", "No parameter varies"),
        (matrix(), "--rows"),
    ],
)
def test_doubt_or_damage_stops_with_its_cause(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_table(write(content))


def test_a_table_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(sheet, "MOST_ROWS", 11)
    with pytest.raises(ValueError, match="12 rows, and the limit is 11"):
        read_table(write(text()))


@pytest.mark.parametrize(
    ("cell", "mark", "number"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("−1e-3", ".", -0.001),
        ("1'000", ".", 1000),
        (".5", ".", 0.5),
        ("0,700", ".", None),
        ("1.2.3", ".", None),
        ("e5", ".", None),
    ],
)
def test_numbers(cell, mark, number):
    assert parse_number(cell, mark) == number


@pytest.mark.parametrize(
    ("name", "direction"),
    [
        ("f1_score", "maximize"),
        ("Yield (%)", "maximize"),
        ("val_roc_auc", "maximize"),
        ("recall@5", "maximize"),
        ("brier_score", "minimize"),
        ("R²", "maximize"),
    ],
)
def test_usual_metric_names_give_the_direction(write, name, direction):
    assert read_table(write(text(f"depth,width,{name}"))).direction == direction


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("44.8s", 44.8),
        ("1.5min", 90),
        ("250ms", 0.25),
        ("1h 2m 3s", 3723),
        ("1 days 00:01:30.5", 86490.5),
        ("3 mice", None),
    ],
)
def test_durations(cell, seconds):
    assert parse_seconds(cell) == seconds


def test_a_category_named_like_a_summary_is_kept(write):
    table = read_table(write("pool,width,loss\nlast,1,1\nlast,2,2\nmean,1,3\nmean,2,4\nmax,1,5\n"))
    assert len(table.values) == 5


def test_one_and_one_point_zero_stay_apart_where_they_differ(write):
    rows = [
        (one, depth, score + depth / 100)
        for one, score in (("1", 0.6), ("1.0", 0.9))
        for depth in (2, 3)
    ]
    plain = "max_features,depth,accuracy\n" + "".join(f"{o},{d},{s}\n" for o, d, s in rows)
    resaved = "param_f,param_depth,params,mean_test_score\n" + "".join(
        f"1,{d},\"{{'depth': {d}, 'f': {o}}}\",{s}\n" for o, d, s in rows
    )
    for content in (plain, resaved):
        assert summary(list_optima(write(content))) == [(1, 3, 0.93)]
    assert len(read_table(write(plain.replace("max_features", "scale"))).values) == 2


@pytest.mark.parametrize("levels", [2, 3, 4])
def test_a_random_search_beside_a_few_levels_is_one_hill(levels):
    rng = np.random.default_rng(levels)
    frame = pd.DataFrame(
        {"rate": 10 ** rng.uniform(-5, -1, 45), "depth": rng.integers(levels, size=45)}
    )
    frame["loss"] = (np.log10(frame.rate) + 3) ** 2 + 0.2 * (frame.depth - 1) ** 2
    assert [optimum.value for optimum in list_optima(frame)] == [frame.loss.min()]


ONE_GRID = [
    *("mlflow.csv", "wandb_logged.csv", "tidymodels.csv", "total_row.csv", "letter_case.csv"),
    *("row_counter.csv", "optuna_2_10.db", "clean.csv", "matrix.csv", "optuna.csv", "wandb.csv"),
    *("ray_tune.csv", "sklearn.csv", "spreadsheet_cp1252.csv", "utf16.tsv"),
]
OWN_DATA = {
    "rate_beside_batch.csv": [(0.000902398, 64, 0.89994)],
    "sklearn_fraction.csv": [(1, 4, 0.94)],
    "halving.csv": [(3, 0.88)],
    "ray_asha.csv": [(1, 0.31)],  # maximised, like the others
    "optuna_constraints.csv": [(5, 0.75)],
    "ax_export.csv": [(0.0016355, 255, 0.045377, 0.9611)],
    "wandb_no_state.csv": [(0.2, 0.68)],
    "mlflow_no_prefix.csv": [(200, 7, 0.988), (700, 7, 0.986), (250, 10, 0.984)],
    "all_equal.csv": [(0.0018866, 0.46603, 0)],
    "hidden_sheet.xlsx": [(4, 0.9)],
    "clock_times.xlsx": [(4, 0.9)],
}


def test_the_shared_tables(shared):
    for path in (shared / "tables" / name for name in [*ONE_GRID, *OWN_DATA]):
        metric, before = (
            "accuracy" if path.stem in ("ray_tune", "tidymodels") else None,
            path.read_bytes(),
        )
        expected = OWN_DATA.get(path.name, [(4, 256, 0.9), (2, 32, 0.85)])
        found = summary(list_optima(path, metric=metric, direction="maximize"))
        assert found == [pytest.approx(row, rel=1e-4) for row in expected], path
        assert path.read_bytes() == before


@pytest.mark.parametrize("word", ["é", "ñ", "€", "µs", "\x1b[2J", "λ", "学习率", "<=>|~^"])
@pytest.mark.parametrize("rows", [2, 30])
def test_a_short_file_is_read_in_each_encoding_that_can_hold_it(write, word, rows):
    kinds = [f"{word}{row}" for row in range(rows)]
    content = "kind,accuracy\n" + "".join(f"{kind},0.{row}\n" for row, kind in enumerate(kinds))
    for encoding in ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        for end in ("", "\n") if word.encode(encoding, "ignore") else ():
            table = read_table(write((content + end).encode(encoding)), params=["kind"])
            assert [row["kind"] for row in table.space.configurations] == kinds

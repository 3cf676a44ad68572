"""The page's controls, its address and its clipboard, in real headless browsers."""

import json
import math
import re
import shlex
from itertools import product
from pathlib import Path

import numpy as np
import optuna
import pytest

from mmbo_tune import find_alternatives, report
from mmbo_tune.text.json_text import literal
from tests.reporting.studies import network, random_study

webdriver = pytest.importorskip("selenium.webdriver")
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait
pytestmark = pytest.mark.xdist_group("browser")
COSTS, Keys = ["size", "latency"], webdriver.Keys
in_both_browsers = pytest.mark.parametrize("browser", ["chromium", "firefox"], indirect=True)


@pytest.fixture(scope="module")
def study():
    return random_study(network(0.01), 60, direction="maximize")


def answer_of(find, study):
    """The trial that the page names, which must be the one that its line of code gives."""
    line = find("#limits")[0].get_property("textContent")
    rows = eval(line.removesuffix("[0]"), {"find_alternatives": find_alternatives, "study": study})
    shown = re.findall(r"^Trial (\d+):", find("#verdict")[0].text)
    assert shown == [str(row.trial.number) for row in rows[:1]], line
    return int(shown[0]) if shown else None


def type_cap(find, text, index=0):
    field = find(".cap input[type=text]")[index]
    field.send_keys(Keys.BACKSPACE * len(field.get_property("value")), text)


@pytest.mark.long
def test_the_controls_give_the_trial_that_limits_give(show, study):
    find, rng, chosen = show(report(study, costs=COSTS)), np.random.default_rng(0), set()
    sliders, boxes = find("input[type=range]"), find("input[type=checkbox]")
    for _ in range(8):
        sliders[rng.integers(2)].send_keys(Keys.END, Keys.LEFT * int(rng.integers(1, 35)))
        boxes[rng.integers(len(boxes))].send_keys(Keys.SPACE)
        assert find("#limits")[0].text.count("!=") == sum(not box.is_selected() for box in boxes)
        chosen.add(answer_of(find, study))
    assert len(chosen - {None}) >= 3


@pytest.mark.parametrize(
    "choices",
    [
        [None, "None", "it's", '"quoted"', "two\nlines", " padded"],
        ["小\u3000型", "小 型", "می\u200cرود", "1", 1, "pad_token=eos"],
        [1024, 16, 128, 0.5],
    ],
)
@pytest.mark.long
def test_every_kind_of_category_can_be_unticked(show, choices):
    def objective(trial):
        return choices.index(trial.suggest_categorical("kind", choices)) + trial.suggest_float(
            "x", 0, 1
        )

    find = show(report(study := random_study(objective, 40)))
    labels = [label.get_property("textContent") for label in find("fieldset label")]
    assert len(set(labels)) == len(choices)
    if 1024 in choices:
        assert labels == ["0.5", "16", "128", "1024"]
    elif 1 in choices:
        assert set(labels) >= {*choices[:3], "pad_token=eos"}
    left = []
    for box in find("input[type=checkbox]"):
        box.send_keys(Keys.SPACE)
        left.append(answer_of(find, study))
    assert left[-1] is None and None not in left[:-1]


@in_both_browsers
def test_a_typed_cap_is_kept_in_the_address_beside_the_saved_limits(show, study, browser):
    find = show(report(study, costs=COSTS, limits=["activation!=gelu"]))
    first = answer_of(find, study)
    assert "within the saved limits" in find("#sacrifice")[0].text
    type_cap(find, "1,000")
    assert 'limits=["activation!=gelu", "size<=1000"]' in find("#limits")[0].text
    capped = answer_of(find, study)
    assert capped != first and len(find("#chart0 .mark.out")) > 0
    browser.refresh()
    assert answer_of(find, study) == capped
    browser.back()
    WebDriverWait(browser, 10).until(lambda _: "size" not in find("#limits")[0].text)
    assert answer_of(find, study) == first
    entries = browser.execute_script("return history.length")
    find("input[type=range]")[0].send_keys(Keys.LEFT * 12)
    assert browser.execute_script("return history.length") <= entries + 1
    assert "cap.size=" in browser.current_url


@in_both_browsers
def test_a_sent_link_leads_with_its_choice_also_after_more_trials(show, browser):
    def objective(trial):
        kinds = ["a", "m", "שם &=#"]
        return -kinds.index(trial.suggest_categorical("kind", kinds)) + trial.suggest_float(
            "x", 0, 0.5
        )

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    for kind in ["m", "שם &=#"] * 8:
        study.enqueue_trial({"kind": kind})
    study.optimize(objective, n_trials=16)
    show(report(study))("input[type=checkbox]")[1].send_keys(Keys.SPACE)
    address = "#" + browser.current_url.partition("#")[2]
    study.enqueue_trial({"kind": "a"})
    study.optimize(objective, n_trials=1)
    find = show(report(study), address)
    assert study.trials[number := answer_of(find, study)].params["kind"] == "m"
    sent = find("#sent")[0]
    assert f"Trial {number}:" in sent.text and "kind not שם &=#" in sent.text
    assert sent.rect["y"] < 150 < find("#choice")[0].rect["y"]

    find = show(report(study), "#ban0=1")
    assert "cannot apply" in find("#sent")[0].text and not find("#copy")[0].is_enabled()


@pytest.mark.long
def test_a_cost_as_it_is_shown_keeps_its_row_and_a_comma_may_be_the_decimal_mark(show):
    def objective(trial):
        trial.set_user_attr("seconds", 3 * (x := trial.suggest_float("x", 0.1, 9, log=True)))
        return 1 / x

    find = show(result := report(study := random_study(objective, 40), costs=["seconds"]))
    shown = [cell.text for cell in find(".models tbody:not(.setting) tr:last-child td")]
    for text, row in zip(shown, result.alternatives, strict=True):
        type_cap(find, text)
        assert answer_of(find, study) == row.trial.number
    type_cap(find, "0,5")
    assert "seconds<=0.5" in find("#limits")[0].text and answer_of(find, study) is not None
    type_cap(find, "small")
    assert "is no number" in find("#verdict")[0].text and not find("#copy")[0].is_enabled()


def test_the_line_holds_where_attributes_have_the_parameters_names(show):
    def objective(trial):
        kind, size = trial.suggest_categorical("kind", ["a", "b"]), trial.suggest_int("size", 1, 20)
        trial.set_user_attr("kind", "a")
        trial.set_user_attr("size", 100 * size)
        return 1 / size + (kind == "a")

    find = show(report(study := random_study(objective, 30), costs=["size"]))
    find("input[type=checkbox]")[1].send_keys(Keys.SPACE)
    type_cap(find, "800")
    params = study.trials[answer_of(find, study)].params
    assert params["kind"] == "a" and params["size"] <= 8
    assert find_alternatives(study, limits=["kind!=b", "size<=8"])[0].params == params
    assert (
        find_alternatives(study, costs=["size"], limits=["kind!=b", "size<=800"])[0].params
        == params
    )


@pytest.mark.long
@pytest.mark.parametrize("flags", [[], ["--noisy"]])
def test_a_tables_command_gives_the_pages_model(show, cli, tmp_path, monkeypatch, flags):
    rng = np.random.default_rng(0)
    rows = [
        f"{kind};{width};{seed};{-1 / width + rng.normal(0, 0.2):.4f};{width + rng.normal():.3f}"
        for kind, width in product(["it's", "$HOME", "c"], range(2, 10))
        for seed in range(1 + width % 3)
    ]
    monkeypatch.chdir(tmp_path)
    Path("my runs.csv").write_text("\n".join(["kind;width;seed;merit;size", *rows]))
    options = [
        "--metric",
        "merit",
        "--maximize",
        "--cost",
        "size",
        "--params",
        "kind,width",
        *flags,
    ]
    assert cli("report", "my runs.csv", *options, "--output", "page.html").returncode == 0
    find = show(Path("page.html").read_text("utf-8"))
    for box in rng.integers(3, size=6):
        type_cap(find, f"{rng.uniform(4, 9):.2f}")
        for index, own in enumerate(find("input[type=checkbox]")[:3]):
            if own.is_selected() == (index == box):
                own.send_keys(Keys.SPACE)
        _, *arguments = shlex.split(find("#limits")[0].get_property("textContent"))
        (row,) = json.loads(cli(*arguments, "--json").stdout)["alternatives"]
        assert find("#verdict")[0].text.startswith(f"Trial {row['trial']}:")


@in_both_browsers
def test_what_is_copied_can_be_pasted(show, study, browser):
    find = show(result := report(study, costs=COSTS))
    find("#copy")[0].send_keys(Keys.ENTER)
    WebDriverWait(browser, 10).until(lambda _: find("#copy")[0].text == "Copied")
    (field := find(".cap input")[0]).send_keys(Keys.CONTROL, "v")
    assert json.loads(field.get_property("value")) == result.alternatives[0].params


def test_a_button_copies_the_parameters_or_else_shows_them(show, study, browser):
    find = show(result := report(study, costs=COSTS))
    browser.execute_script("navigator.clipboard.writeText = async (t) => { window.copied = t }")
    buttons = [find("#copy")[0], *find(".models button")]
    for button, row in zip(buttons, [result.alternatives[0], *result.alternatives], strict=True):
        button.send_keys(Keys.ENTER)
        assert json.loads(browser.execute_script("return window.copied")) == row.params
    WebDriverWait(browser, 10).until(lambda _: buttons[-1].text == "Copy")
    browser.execute_script("navigator.clipboard.writeText = async () => { throw new Error() }")
    buttons[1].send_keys(Keys.ENTER)
    assert json.loads(find("textarea")[0].get_property("value")) == result.alternatives[0].params
    find("dialog button")[0].click()
    assert not find("dialog")[0].is_displayed()


def test_a_setting_is_strict_json_that_reads_back_as_it_was():
    params = {"a": math.inf, "b": np.int64(3), "c": "007", "d": "x, pad_token=eos", "e": 1.0}
    back = json.loads(literal(params | {"f": "1 (count)"}), parse_constant=pytest.fail)
    assert back == params | {"f": 1} and list(map(type, back.values()))[-2:] == [float, int]

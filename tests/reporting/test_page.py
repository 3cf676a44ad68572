"""The page in a real headless Chromium."""

import ast
import json
import math
import os
import re
import shutil

import numpy as np
import pytest

from mmbo_tune import find_alternatives, report
from mmbo_tune.reporting.literals import literal
from tests.reporting.studies import HOSTILE, network, random_study

webdriver = pytest.importorskip("selenium.webdriver")
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait
pytestmark = pytest.mark.xdist_group("browser")
COSTS, Keys = ["size", "latency"], webdriver.Keys
OFFLINE = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"


def chromium():
    """Given both programs, Selenium downloads nothing."""
    driver, binary = (
        shutil.which("chromedriver"),
        shutil.which("chromium") or shutil.which("chromium-browser"),
    )
    if not (driver and binary):
        pytest.skip("there is no Chromium with its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [
        "--headless",
        "--window-size=1280,900",
        "--disable-gpu",
        "--no-first-run",
        *OFFLINE.split(),
        *["--no-sandbox"] * as_root,
    ]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


@pytest.fixture(scope="module")
def browser():
    with chromium() as driver:
        yield driver


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report. Afterwards the console must be empty, and nothing may have been requested."""
    path = tmp_path / "report.html"

    def open_page(result):
        result.save(path)
        browser.get(path.as_uri())
        return lambda selector: browser.find_elements("css selector", selector)

    browser.get_log("performance")
    yield open_page
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith("data:")} == {path.as_uri()}
    assert browser.get_log("browser") == []


@pytest.fixture(scope="module")
def study():
    return random_study(network(0.01), 60, direction="maximize")


def answer_of(find, study):
    """The trial that the page names, which must be the one that its line of code gives."""
    line = find("#limits")[0].get_property("textContent")
    limits = ast.literal_eval(line.removeprefix("limits=") or "[]")
    shown = re.findall(r"^Trial (\d+):", find("#verdict")[0].text)
    assert shown == [str(r.trial.number) for r in find_alternatives(study, limits=limits)[:1]], line
    return int(shown[0]) if shown else None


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


def test_a_typed_cap_is_kept_in_the_address_beside_the_saved_limits(show, study, browser):
    find = show(report(study, costs=COSTS, limits=["activation!=gelu"]))
    first = answer_of(find, study)
    assert "within the saved limits" in find("#sacrifice")[0].text
    find(".cap input")[0].send_keys("1,000", Keys.TAB)
    assert find("#limits")[0].text == 'limits=["activation!=gelu","size<=1000"]'
    capped = answer_of(find, study)
    assert capped != first and len(find("#chart0 .mark.out")) > 0
    browser.refresh()
    assert answer_of(find, study) == capped
    browser.back()
    WebDriverWait(browser, 10).until(lambda _: "size" not in find("#limits")[0].text)
    assert answer_of(find, study) == first
    find(".cap input")[0].send_keys("small")
    assert "is no number" in find("#sacrifice")[0].text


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


@pytest.mark.parametrize("width", [360, 700, 1000])
def test_hostile_names_stay_text_and_nothing_scrolls_sideways(show, browser, width):
    study = random_study(
        network(0.01, more=10, kinds=[*HOSTILE, "W" * 90]), 20, direction="maximize"
    )
    screen = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    try:
        find = show(report(study, costs=COSTS))
        assert {label.text for label in find("fieldset label")} >= set(HOSTILE)
        assert (len(find("img")), len(find("script"))) == (0, 2)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        warning = find("#notes li")[0]
        assert "too few" in warning.text and warning.rect["y"] + warning.rect["height"] < 700
        browser.execute_script("arguments[0].scrollIntoView()", find("fieldset")[0])
        top = "return arguments[0].getBoundingClientRect().top"
        assert 0 <= browser.execute_script(top, find("#answer")[0]) < 500
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_without_javascript_the_tables_show_and_the_controls_do_not(show, study, browser):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        find = show(result := report(study, costs=COSTS))
        assert [cell.text for cell in find(".reason")] == [r.reason for r in result.alternatives]
        assert all(
            find(part)[0].is_displayed() for part in ("#importances", "#chart0", "#progress")
        )
        assert not any(control.is_displayed() for control in find("input, button"))
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})

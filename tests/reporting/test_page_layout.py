"""How the page reads in a real headless Chromium: what leads, and that nothing is garbled."""

import re
from contextlib import contextmanager
from itertools import combinations

import numpy as np
import optuna
import pytest

from mmbo_tune import MultimodalSampler, plot_alternatives, report
from mmbo_tune.reporting.charts import progress_chart
from mmbo_tune.reporting.report import report_on
from tests.reporting.studies import HOSTILE, network, random_study

pytestmark = pytest.mark.xdist_group("browser")
COSTS = ["size", "latency"]
# The words of all visible text that lie on more than one line.
BROKEN = r"""
const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
const broken = [];
while (walker.nextNode()) {
  for (const word of walker.currentNode.data.matchAll(/[\w.,+-]+/g)) {
    const range = new Range();
    range.setStart(walker.currentNode, word.index);
    range.setEnd(walker.currentNode, word.index + word[0].length);
    const lines = new Set([...range.getClientRects()].map((box) => Math.round(box.top)));
    if (lines.size > 1 && /[\d_]/.test(word[0])) broken.push(word[0]);
  }
}
return broken;
"""
BOXES = """return [...arguments[0].querySelectorAll("text"), arguments[0]].map((element) => {
  const { left, top, right, bottom } = element.getBoundingClientRect();
  const leading = element.matches("text") ? 2 : 0;
  return [left, top + leading, right, bottom - leading];
});"""
LEFT_OF = """const [element, wanted] = arguments;
const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
while (walker.nextNode() && !walker.currentNode.data.includes(wanted));
const range = new Range(), at = walker.currentNode.data.indexOf(wanted);
range.setStart(walker.currentNode, at);
range.setEnd(walker.currentNode, at + wanted.length);
return range.getBoundingClientRect().left;"""


@contextmanager
def screen(browser, width, media=""):
    size = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


@pytest.fixture(scope="module")
def study():
    return random_study(network(0.01), 60, direction="maximize")


@pytest.fixture(scope="module")
def tuned():
    study = optuna.create_study(direction="maximize", sampler=MultimodalSampler(seed=0))
    study.enqueue_trial(
        {"width": 8, "activation": "relu", "learning_rate": 0.01, "optimiser": "adam"}
    )
    study.optimize(network(0.002), n_trials=30)
    return report(study, costs=COSTS)


def test_the_page_leads_with_the_choice_its_gain_and_its_changes(show, browser, tuned):
    find = show(tuned)
    lead = find("#choice .lead")[0].text
    assert re.match(
        rf"Take row \d\D* trial {tuned.choice.trial.number}, .* beats the baseline", lead
    )
    assert find("#changes")[0].rect["y"] < 300 and not find("#sent")[0].is_displayed()
    assert all(sentence in find("#choice")[0].text for sentence in tuned.verdict)
    assert sum("baseline" in cell.text for cell in find(".reason")) == 1
    assert "no-name" not in browser.page_source
    assert len(find("figure")) == 3 == len(find("figure:has(.key)"))


def scaled(factor, offset):
    """Values and costs of some size, on a space with long names."""

    def objective(trial):
        x = trial.suggest_float("encoder.attention_dropout", 1e-7, 1, log=True)
        kind = trial.suggest_categorical(
            "schedule", ["cosine-with-restarts", "linear", "one_cycle"]
        )
        size = trial.suggest_int("feed_forward_width", 1, 1000, log=True)
        trial.set_user_attr("floating_point_operations", abs(offset + factor * size))
        return offset + factor * (30 / size + np.log10(x) ** 2 / 20 + len(kind) / 10)

    direction = "minimize" if factor > 0 else "maximize"
    study = random_study(objective, 40, direction=direction)
    return report(study, costs=["floating_point_operations"])


@pytest.mark.parametrize(
    ("factor", "offset"), [(1e6, 0), (1e9, 1e12), (-1e11, 0), (1e-7, 0), (-1e-6, 1), (3, 1e9)]
)
def test_no_label_overlaps_or_is_cut_off_and_no_word_is_broken(show, browser, factor, offset):
    find = show(scaled(factor, offset))
    for width, media in (1024, ""), (961, ""), (700, "print"):
        with screen(browser, width, media):
            assert browser.execute_script(BROKEN) == []
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    for svg in find("svg"):
        *labels, (left, top, right, bottom) = browser.execute_script(BOXES, svg)
        assert len(labels) >= 4
        assert all(left <= a and top <= b and c <= right and d <= bottom for a, b, c, d in labels)
        for a, b in combinations(labels, 2):
            assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]


def test_a_negated_loss_has_a_log_axis_and_the_line_only_values_that_were_reached():
    values = [-1e9, -1e8, *(-(10.0 ** -(np.arange(20) ** 0.6))).tolist()]
    study = random_study(
        lambda t: 0 * t.suggest_float("x", 0, 1) + values[t.number], 22, direction="maximize"
    )
    chart = progress_chart(report_on(study).analysis)
    places, labels = zip(*chart.y_ticks, strict=True)
    decades = np.log10([-float(label) for label in labels])
    assert len(places) > 2 and np.corrcoef(places, decades)[0, 1] > 0.9999
    reached = {y for x, y in zip(chart.dots.xs, chart.dots.ys, strict=True) if x is not None}
    assert {float(y) for y in re.findall(r"[ V]([\d.]+)", chart.line)} <= reached


def test_the_picture_plots_the_estimates_as_the_page_does(study):
    rows = report(study, costs=COSTS).alternatives
    dots = plot_alternatives(study, costs=COSTS).axes[0].get_legend_handles_labels()[0][0]
    assert any(row.value != row.predicted_value for row in rows)
    assert {(r.costs["size"], r.predicted_value) for r in rows} <= set(
        map(tuple, dots.get_xydata())
    )


def test_a_right_to_left_name_leaves_its_bound_in_place_and_values_are_plain(show, browser):
    def objective(trial):
        size, text = trial.suggest_int("n", 1, 90), trial.suggest_categorical("s", ["", 'a"\\b'])
        trial.set_user_attr("גודל", size)
        return 1 / size + len(text) / 100

    find = show(report(random_study(objective, 30), costs=["גודל"], n=3))
    cell = next(cell for cell in find(".reason") if "≤" in cell.text)
    words = ["גודל", "≤", cell.text.split()[-1]]
    lefts = [browser.execute_script(LEFT_OF, cell, word) for word in words]
    assert lefts == sorted(lefts)
    assert 's ""' in find("#setting")[0].text and '""' in find(".models .setting")[0].text
    find("input[type=checkbox]")[0].send_keys(" ")
    assert 's a"\\b' in find("#setting")[0].text


def test_the_notebooks_fragment_shows_the_report_and_styles_nothing_else(show, tuned):
    head = '<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">'
    find = show(head + 2 * tuned._repr_html_())
    assert not find("script, style, button")
    assert all(part.is_displayed() for part in find(".lead, .models")) and len(find(".lead")) == 2
    assert all(f"Trial {r.trial.number}" in find("body")[0].text for r in tuned.alternatives)


@pytest.mark.parametrize("width", [360, 700, 1000])
def test_hostile_names_stay_text_and_nothing_scrolls_sideways(show, browser, width):
    objective = network(0.01, more=10, kinds=[*HOSTILE, "W" * 90])
    with screen(browser, width):
        find = show(report(random_study(objective, 20, direction="maximize"), costs=COSTS))
        assert {label.text for label in find("fieldset label")} >= set(HOSTILE)
        assert (len(find("img")), len(find("script"))) == (0, 2)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        warning = find("#notes li")[0]
        assert "too few" in warning.text and warning.rect["y"] + warning.rect["height"] < 700
        browser.execute_script("arguments[0].scrollIntoView()", find("fieldset")[0])
        top = "return arguments[0].getBoundingClientRect().top"
        assert 0 <= browser.execute_script(top, find("#answer")[0]) < 500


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

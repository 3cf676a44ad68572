"""Which row to take, whether tuning helped, and what a report cannot know."""

import json
import re

import numpy as np
import optuna
import pytest

from mmbo_tune import MultimodalSampler, report
from tests.reporting.studies import network, random_study


def with_defaults(defaults, objective, trials=40):
    study = optuna.create_study(direction="maximize", sampler=MultimodalSampler(seed=0))
    study.enqueue_trial(defaults)
    study.optimize(objective, n_trials=trials, catch=OSError)
    return study


@pytest.fixture(scope="module")
def study():
    return with_defaults({"width": 9, "learning_rate": 2e-4}, network(0.004, more=10), 60)


def test_the_verdict_leads_and_every_format_has_the_same_facts(study):
    result = report(study, costs=["size", "latency"])
    first, frame = result.alternatives[0], result.to_frame()
    assert str(result).startswith(f"The best is trial {first.trial.number}, with value about 0.9")
    # The table of changes, of at most 16 lines, comes on top of one screen.
    assert len(str(result).splitlines()) <= 48 + 16 and len(result.notes) <= 4
    for text in " ".join(str(result).split()), result.to_markdown(), result._repr_html_():
        assert all(s in text for s in [*result.verdict, "is worth what", "not for other data"])
        assert "What mattered" not in text
    assert frame.attrs["headroom"] == result.headroom
    assert frame.attrs["importances"] == result.importances
    assert json.loads(json.dumps(frame.attrs))["baseline"]["trial"] == 0


def test_figures_stand_on_one_basis(study):
    result = report(study)
    rows = re.findall(r"^[\d-] +(\S+) +(\S+) +(\S+) to (\S+)", str(result), re.MULTILINE)
    assert len({len(figure) for row in rows for figure in row}) == 1
    estimates = [float(row[1]) for row in rows]
    assert estimates[:-1] == sorted(estimates[:-1], reverse=True)
    gain = re.search(
        r"beats the baseline, trial 0, by about (\S+) \(90%", " ".join(result.verdict)
    )[1]
    chosen = estimates[result.alternatives.index(result.choice)]
    assert float(gain) == pytest.approx(chosen - estimates[-1], abs=1.1e-3)


def test_a_row_has_its_whole_setting_or_says_that_it_has_not(study):
    result = report(study)
    text = " ".join(str(result).split())
    for row in result.alternatives:
        setting = re.search(rf"trial {row.trial.number}: (.*?)( \S \d\.\d+ |The estimate)", text)[1]
        assert setting.startswith(("as row 1, but", "as the baseline, but")) or setting.count(
            "="
        ) == len(row.params)


def test_among_tied_rows_the_cheapest_is_named():
    rng = np.random.default_rng(0)

    def plateau(trial):
        trial.set_user_attr("size", width := trial.suggest_int("width", 1, 1000, log=True))
        return (
            0.9
            - 0.3 / width
            + 1e-5 * width
            - trial.suggest_float("x", 0, 1) ** 4 / 9
            + rng.normal(0, 0.01)
        )

    result = report(random_study(plateau, 60, direction="maximize"), costs=["size"])
    count, named = re.search(r"(\d) cannot be told apart.* row (\d)", result.verdict[1]).groups()
    sizes = [row.costs["size"] for row in result.alternatives[: int(count)]]
    assert int(named) - 1 == np.argmin(sizes) > 0
    exact = report(random_study(network(), 60, direction="maximize"), costs=["size"])
    assert "told apart" not in str(exact)


def hill(trial):
    if (x := trial.suggest_int("x", 0, 20)) == 20:
        raise OSError
    return -abs(x - 7)


def test_the_baseline_may_be_the_best_or_lie_outside_the_limits():
    study = with_defaults({"x": 7}, hill)
    assert "That is the baseline" in report(study).verdict[1]
    limited = report(study, limits=["x>=10"])
    assert limited.baseline.value == 0 and "Row 1 is worse than" in limited.verdict[1]
    assert report(study, baseline=3).baseline.trial.number == 3


@pytest.mark.parametrize(
    ("number", "cause"),
    [(0, "it failed"), (99, "no such trial"), (-1, "at least 0"), ("0", "integer")],
)
def test_a_baseline_that_names_no_usable_trial_is_refused(number, cause):
    study = with_defaults({"x": 20}, hill, 5)
    assert report(study).baseline is None
    with pytest.raises(ValueError, match=f"baseline.*{cause}"):
        report(study, baseline=number)


@pytest.mark.parametrize(
    ("objective", "trials", "words"),
    [
        (network(), 1, "too few trials"),
        (network(0.01), 3, "too few trials"),
        (lambda trial: network()(trial) * np.nan, 5, "no trial has completed"),
        (lambda trial: network()(trial) * 0, 30, "never varies"),
    ],
)
def test_a_report_says_what_it_cannot_know(objective, trials, words, tmp_path):
    result = report(random_study(objective, trials))
    assert words in result.notes[0] and "The best is" not in str(result)
    assert (result.headroom, result.importances) == (None, {})
    result.save(tmp_path / "a.html")
    assert words in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.slow
def test_no_row_is_a_twin_or_both_worse_and_far_dearer_for_an_unasked_cut():
    def objective(trial):
        x = np.array([trial.suggest_float(name, 0, 1) for name in "abc"])
        trial.set_user_attr("size", 100 ** x[0])
        return np.square(x - [0.59, 0.41, 0.76]).sum()

    for seed in range(5):
        study = optuna.create_study(sampler=MultimodalSampler(seed=seed))
        study.optimize(objective, n_trials=40)
        x = np.array(
            [list(row.params.values()) for row in report(study, bans=[*"abc"]).alternatives]
        )
        assert len(x) > 3 and (np.abs(x[:, None] - x).max(axis=2) + np.eye(len(x))).min() >= 0.05
        sizes = [row.costs["size"] for row in report(study, costs=["size"]).alternatives]
        # A somewhat dearer row may be all that a ban leaves, so the documented limit is twice.
        assert max(sizes) <= 2 * sizes[0]

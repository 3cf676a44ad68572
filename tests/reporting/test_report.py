import json
import re

import numpy as np
import optuna
import pytest
from rich.cells import cell_len

from mmbo_tune import find_alternatives, find_optima, plot_alternatives, report
from mmbo_tune.model.inference import Inference
from tests.reporting.studies import HOSTILE, network, random_study

COSTS = ["size", "latency"]


@pytest.fixture(scope="module")
def study():
    return random_study(network(0.004, more=10), 70, direction="maximize")


def test_one_fit_gives_both_lists_in_every_format(study, monkeypatch):
    fits, fit = [], Inference.__call__
    monkeypatch.setattr(Inference, "__call__", lambda *given: fits.append(1) or fit(*given))
    result = report(study, costs=COSTS)
    texts = [str(result), result.to_markdown(), result._repr_html_()]
    assert len(fits) == 1
    assert (result.alternatives, result.optima) == (
        find_alternatives(study, costs=COSTS),
        find_optima(study),
    )
    assert result.to_frame().trial.tolist() == [row.trial.number for row in result.alternatives]
    assert all(row.reason in text for row in result.alternatives for text in texts)


def test_the_table_fits_80_columns_whatever_the_names(study):
    def objective(trial):
        x = trial.suggest_float("幅" * 50, 0, 1)
        for index in range(6):
            trial.set_user_attr(f"a rather long name for cost {index}", 1 + x * index)
        return x

    wordy = random_study(objective, 15, direction="maximize")
    for result in report(study, costs=COSTS), report(wordy, costs=list(wordy.trials[0].user_attrs)):
        assert max(map(cell_len, str(result).splitlines())) <= 80
    assert "cost 5:" in " ".join(str(result).split())


def test_names_stay_text_and_passwords_are_masked(tmp_path):
    kinds = [*HOSTILE[1:], "mysql://me:hunter2@host/db"]
    result = report(
        random_study(network(kinds=kinds), 30, direction="maximize"), bans=["activation"]
    )
    result.save(tmp_path / "a.html")
    for text in (
        result.to_markdown(),
        result._repr_html_(),
        (tmp_path / "a.html").read_text("utf-8"),
    ):
        assert "<img" not in text and "hunter2" not in text
    table = [line for line in result.to_markdown().splitlines() if line.startswith("|")]
    assert len({len(re.findall(r"(?<!\\)\|", line)) for line in table}) == 1
    assert "[d](e)" not in result.to_markdown()


def test_a_study_without_a_result_gets_a_report_that_says_so(tmp_path):
    result = report(optuna.create_study())
    result.save(tmp_path / "a.html")
    assert "no trial has completed" in str(result) and result.to_frame().empty
    assert "no trial has completed" in (tmp_path / "a.html").read_text("utf-8")


def bowl(centre=0.4, noise=0.0, ending=lambda trial, x: None):
    rng = np.random.default_rng(0)

    def objective(trial):
        x, y = trial.suggest_int("x", 0, 10) / 10, trial.suggest_float("y", 0, 1)
        twin = trial.suggest_categorical("kind", ["a", "b"]) == "b"
        if error := ending(trial, x):
            raise error
        return (
            (x - centre) ** 2
            + (y - 0.5) ** 2
            + (0.002 if noise else 0.1) * twin
            + rng.normal(0, noise)
        )

    return objective


def pruned_in_turn(trial, x):
    trial.report(x, 0)
    return trial.number % 3 and optuna.TrialPruned


NOTES = {
    "lies on a bound, at x=10": (bowl(centre=1.4), 60),
    "Trials fail where x ≥ 8": (bowl(ending=lambda t, x: x > 0.75 and OSError), 60),
    "too few trials": (bowl(), 5),
    "Most trials were pruned": (bowl(ending=pruned_in_turn), 60),
}


@pytest.mark.parametrize("words", NOTES)
def test_a_note_is_given_where_it_holds(words):
    assert words in " ".join(report(random_study(*NOTES[words])).notes)


def test_no_note_is_given_where_it_does_not_hold():
    notes = " ".join(
        report(random_study(bowl(ending=lambda t, x: t.number % 9 == 4 and OSError), 60)).notes
    )
    assert "7 of 60 trials failed." in notes
    assert not re.search("on a bound|fail where|too few|pruned", notes)


def test_no_mark_of_the_plot_hides_another(study):
    figure = plot_alternatives(study, costs=COSTS)
    figure.draw_without_rendering()
    for axes in figure.axes:
        spots = axes.transData.transform([text.get_position() for text in axes.texts])
        gaps = np.linalg.norm(spots[:, None] - spots, axis=2) + 99 * np.eye(len(spots))
        assert gaps.min() > 13 * figure.dpi / 72


def test_the_command_reports_on_a_stored_study(cli, tmp_path):
    random_study(network(), 20, direction="maximize", storage=f"sqlite:///{tmp_path}/s.db")
    result = cli(
        "report", tmp_path / "s.db", "--cost", "size", "--json", "--output", tmp_path / "r.md"
    )
    first = json.loads(result.stdout)["alternatives"][0]
    assert f"| 1 | {first['trial']} |" in (tmp_path / "r.md").read_text("utf-8")

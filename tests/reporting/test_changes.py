"""The choice, what each of its changes is worth, predictions, and the way to its files."""

import json
import math
import re

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.trial import create_trial

from mmbo_tune import Change, Estimate, read_table, report
from mmbo_tune.errors import InputError
from mmbo_tune.history.curves import Timeline, peak_and_end
from tests.objectives import unit
from tests.reporting.studies import HOSTILE, network, random_study
from tests.samplers.test_defaults import from_defaults

DEFAULTS = {"rate": 0.01, "depth": 3, "kind": "plain", "a": 0.25, "b": 0.0, "c": 0.25}


def accuracy(rate, depth, **_):
    return 0.9 - 0.02 * (math.log10(rate) + 4) ** 2 - 0.005 * (depth - 6) ** 2


def two_matter(trial):
    unit(trial, "abc")
    trial.suggest_categorical("kind", ["plain", "fancy", "odd"])
    trial.suggest_float("rate", 1e-5, 1, log=True)
    trial.suggest_int("depth", 1, 10)
    trial.set_user_attr("checkpoint", f"/runs/{'long_' * 20}{trial.number}.pt")
    trial.set_user_attr("hf_token", "hunter2")
    return accuracy(**trial.params)


@pytest.fixture(scope="module")
def study():
    return from_defaults(two_matter, DEFAULTS, 36)


@pytest.fixture(scope="module")
def result(study):
    return report(study)


def page_of(result, folder):
    result.save(folder / "page.html")
    return (folder / "page.html").read_text()


def test_the_choice_changes_what_matters_and_each_change_has_its_worth(result):
    assert [(c.name, c.old) for c in result.changes] == [("rate", 0.01), ("depth", 3)]
    for change in result.changes:
        params = result.choice.params
        truth = accuracy(**params) - accuracy(**params | {change.name: change.old})
        assert change.new == params[change.name]
        assert change.worth.value == pytest.approx(truth, abs=0.005)
    assert "best with at most 1 change" in [row.reason for row in result.alternatives]
    assert "as the baseline, but rate=" in " ".join(str(result).split())


def test_every_format_has_the_changes_and_the_path_but_no_secret(result, tmp_path):
    path = result.choice.trial.user_attrs["checkpoint"]
    markdown = result.to_markdown().replace("\\", "")
    for text in str(result), markdown, result._repr_html_(), page_of(result, tmp_path):
        assert "makes 2 changes" in text and path in text
        assert "What mattered" not in text and "hunter2" not in text
    frame = result.to_frame()
    assert path in list(frame["user_attrs_checkpoint"]) and set(frame.user_attrs_hf_token) == {
        "***"
    }
    first = json.loads(json.dumps(result.facts()))["changes"][0]
    assert first["name"] == "rate" and first["worth"]["value"] == result.changes[0].worth.value


@pytest.mark.long
def test_the_intervals_of_worths_and_predictions_hold_under_noise():
    def mean(x, y, z):
        return (x - 0.7) ** 2 + 0.5 * (y - 0.8) ** 2

    held = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        study.enqueue_trial(dict.fromkeys("xyz", 0.2))
        study.optimize(lambda t, rng=rng: mean(*unit(t, "xyz")) + rng.normal(0, 0.02), n_trials=30)
        result = report(study)
        for change in result.changes:
            without = mean(**result.choice.params | {change.name: change.old})
            (low, high), guess = change.worth.interval, result.predict({change.name: change.old})
            held.append(low <= without - mean(**result.choice.params) <= high < low + 0.2)
            held.append(guess.interval[0] <= without <= guess.interval[1])
    assert len(held) >= 40 and np.mean(held) >= 0.8


def grid(values, baseline=0, **options):
    """The report on an exact table of two parameters, each from 0 to 3."""
    rows = [{"a": a, "b": b} | values(a, b) for a in range(4) for b in range(4)]
    table = read_table(pd.DataFrame(rows), metric="score", direction="maximize", params=["a", "b"])
    return report(table, baseline=table.to_study().trials[baseline].number, **options)


def test_of_equals_the_choice_is_the_cheapest_and_then_the_one_with_the_fewest_changes():
    def plain(a, b):
        return {"score": 10.0 * a + 0.001 * b, "size": 10 - 2 * b, "time": 10 - 0.01 * b}

    assert grid(plain).changes == [Change("a", 0, 3, Estimate(30, (30, 30)))]
    assert "about as good, so take the one with the fewest changes" in grid(plain).verdict[1]
    assert grid(plain, costs=["time"]).choice.params == {"a": 3, "b": 0}
    cheap = grid(plain, costs=["size"])
    assert cheap.choice.params == {"a": 3, "b": 3} and "lowers size" in str(cheap)


def test_defaults_that_are_as_good_are_kept_and_a_cheaper_row_is_named():
    result = grid(lambda a, b: {"score": 1e-4 * b - 0.025 * a, "size": 10 - 3 * b}, costs=["size"])
    assert result.choice.params == result.baseline.params and not result.changes
    assert "keep the baseline. Row 1 is as good, and cheaper (size 1 against 10)." in " ".join(
        result.verdict
    )


@pytest.mark.long
def test_defaults_are_not_called_as_good_for_lack_of_evidence():
    """A rough objective looks like noise, and its best trial is still the better bet."""
    for seed in range(6):
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        study.enqueue_trial(dict.fromkeys("xyz", 0.0))
        study.optimize(lambda t: np.sin(1e4 * unit(t, "xyz")).sum(), n_trials=25)
        result = report(study)
        assert result.choice is result.alternatives[0] and result.choice.value < -1
        assert "keep the baseline" not in " ".join(result.verdict)


def test_a_parameter_that_is_switched_on_belongs_to_that_change():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        sgd = trial.suggest_categorical("optimiser", ["adam", "sgd"]) == "sgd"
        return (1 + trial.suggest_float("momentum", 0, 1) if sgd else 0) - (x - 0.5) ** 2

    result = report(from_defaults(objective, {"x": 0.5, "optimiser": "adam"}, 20))
    assert [change.name for change in result.changes] == ["optimiser"]
    assert result.changes[0].worth.value == pytest.approx(2, abs=0.02)
    assert "with momentum=0.999999" in str(result)
    assert result.predict({"optimiser": "adam"}).value == 0
    with pytest.raises(InputError, match="'momentum': the objective does not ask for it"):
        result.predict({"optimiser": "adam", "momentum": 0.5})


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_a_change_that_a_limit_needs_says_so_and_a_far_default_has_no_invented_worth(logged):
    def objective(trial):
        x, y = unit(trial)
        return x - min(y, 1)

    result = report(from_defaults(objective, {"x": 1.0, "y": 50.0}, 20), limits=["x<=0.5"])
    assert [change.name for change in result.changes] == ["x", "y"]
    assert result.changes[0].worth.value < 0 and math.isnan(result.changes[1].worth.value)
    assert "infeasible without it" in str(result) and "far outside the range" in str(result)
    result.predict({"x": 0.9})
    assert "break a constraint or a limit" in logged.getvalue()


def test_a_prediction_is_of_the_choice_with_other_values(result):
    truth = accuracy(**result.choice.params | {"depth": 2})
    assert result.predict({"depth": 2}).value == pytest.approx(truth, abs=0.005)
    assert result.predict({}).value == result.choice.predicted_value
    assert result.predict(DEFAULTS).interval == result.baseline.interval


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"deep": 2}, "no parameter 'deep'. Parameters: .*depth"),
        ({"depth": 11}, "depth=11 is outside the space, which has whole numbers 1 to 10"),
        ({"depth": 2.5}, "which has whole numbers"),
        ({"depth": True}, "outside the space"),
        ({"rate": "fast"}, "outside the space"),
        ({"rate": math.nan}, "outside the space"),
        ({"kind": "new"}, "which has plain, fancy, odd"),
        (["depth"], "must be a dictionary"),
    ],
)
def test_a_bad_prediction_is_refused_by_its_cause(result, params, message):
    with pytest.raises(InputError, match=message):
        result.predict(params)


def test_the_plot_has_the_curve_the_default_and_the_choice_of_what_matters(result):
    figure = result.plot()
    assert [axes.get_xlabel() for axes in figure.axes] == ["rate", "depth"]
    lines = {line.get_label(): line.get_data() for line in figure.axes[1].lines}
    truth = [accuracy(result.choice.params["rate"], depth) for depth in lines["estimate"][0]]
    assert lines["estimate"][1] == pytest.approx(truth, abs=0.01)
    assert (lines["default"][0][0], lines["choice"][0][0], len(lines["trials"][0])) == (3, 6, 36)
    assert len(figure.legends[0].texts) == 5


def test_hostile_names_stay_text_in_the_changes_and_the_plot(tmp_path):
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler(0))
    study.enqueue_trial({"width": 9, "activation": HOSTILE[0], "learning_rate": 0.9})
    study.optimize(network(kinds=HOSTILE), n_trials=25)
    result = report(study)
    result.plot().savefig(tmp_path / "plot.png")
    assert "activation" in [change.name for change in result.changes]
    assert "<script>boom" not in page_of(result, tmp_path) + result.to_markdown()
    assert max(map(len, str(result).splitlines())) <= 80


def test_the_choice_is_saved_exactly(study, result, tmp_path, cli):
    result.save(path := tmp_path / "best.json")
    assert json.loads(path.read_text()) == result.choice.params
    storage = f"sqlite:///{tmp_path / 'study.db'}"
    optuna.create_study(storage=storage, direction="maximize").add_trials(study.trials)
    done = cli("report", storage, "--json", "--output", tmp_path / "other.json")
    assert (tmp_path / "other.json").read_text() == path.read_text()
    assert [change["name"] for change in json.loads(done.stdout)["changes"]] == ["rate", "depth"]

    choices = ["https://me:secret@host/data", "other"]
    report(random_study(lambda t: -len(t.suggest_categorical("url", choices)), 6)).save(path)
    assert json.loads(path.read_text()) == {"url": choices[0]}
    with pytest.raises(InputError, match="no choice to save"):
        report(optuna.create_study()).save(path)


def test_only_bans_that_people_make_get_a_row_unless_others_are_named():
    study = random_study(two_matter, 60, direction="maximize")
    usual, asked = (
        " ".join(row.reason for row in report(study, bans=bans).alternatives)
        for bans in (None, ["rate", "depth"])
    )
    assert "depth ≤" in usual and "kind=" in usual and not re.search("rate|≥| [abc] ", usual)
    assert "rate ≥" in asked and "depth ≥" in asked


@pytest.mark.parametrize(("slope", "advised"), [(0.0, False), (0.1, True)])
def test_a_wider_range_is_advised_only_where_the_parameter_has_an_effect(slope, advised):
    def mean(x, n):  # far from the top, n always matters
        return (x - 0.5) ** 2 * (2 + 3 * n / 20) - slope * n / 20

    study = optuna.create_study()
    space = {"x": FloatDistribution(0, 1), "n": IntDistribution(2, 20)}
    for x in np.linspace(0, 1, 9).tolist():
        for n in 20, 14, 8, 2:
            value = mean(x, n) - 1e-6 * n
            study.add_trial(create_trial(params={"x": x, "n": n}, distributions=space, value=value))
    assert any("on a bound, at n=20" in note for note in report(study).notes) == advised


def test_the_step_at_which_the_choice_was_better_is_named():
    def loss(trial):
        x = trial.suggest_float("x", 0, 1)
        for step in range(1, 31):
            trial.report(value := x + 1 / step + 0.01 * step, step)
        return value

    (note,) = [note for note in report(random_study(loss, 15)).notes if "step" in note]
    assert re.search(r"better at step 10 \(.*\) than at its end, step 30", note)


@pytest.mark.parametrize("steps", [10, 50, 500])
def test_noise_or_another_metric_is_seldom_taken_for_a_fall(steps):
    rng, progress = np.random.default_rng(0), np.arange(1, steps + 1) / steps

    def named(curve, sign=-1):
        curves = (dict(enumerate(curve + rng.normal(0, 0.02, steps))) for _ in range(300))
        trials = (create_trial(value=0.5, intermediate_values=c) for c in curves)
        return np.mean([bool(peak_and_end(trial, sign, Timeline(), 0.0)) for trial in trials])

    level = np.exp(-20 * progress)
    assert named(level) <= 0.03 and named(np.exp(-3 * progress), sign=1) <= 0.01
    assert named(np.exp(-8 * progress) + 0.6 * progress) >= 0.9

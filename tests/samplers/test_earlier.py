"""Earlier studies give a new one its first trials, and nothing else."""

import pickle

import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution as Choices
from optuna.distributions import FloatDistribution as Floats
from optuna.distributions import IntDistribution as Ints
from optuna.trial import create_trial

from mmbo_tune import MultimodalSampler, report
from mmbo_tune.replay import read_table
from mmbo_tune.samplers.warm_start import adapted
from mmbo_tune.space.space import ListedSpace


def won_by(name="old", direction="minimize", **params):
    """A study whose best trial has these parameters."""
    study, sign = optuna.create_study(study_name=name, direction=direction), direction == "minimize"
    shapes = {key: Choices([value, "worse"]) for key, value in params.items()}
    for own, value in ((dict.fromkeys(params, "worse"), sign), (params, not sign)):
        study.add_trial(create_trial(params=own, distributions=shapes, value=1e3 * value))
    return study


def bowl(trial):
    return sum((trial.suggest_float(name, 0, 1) - 0.4) ** 2 for name in "xy")


def settings_of(earlier, trials=10, objective=bowl, jobs=1, **options):
    study = optuna.create_study(sampler=MultimodalSampler(seed=0, earlier=earlier, **options))
    study.optimize(objective, n_trials=trials, n_jobs=jobs)
    return [trial.params for trial in study.trials]


@pytest.mark.parametrize(
    ("value", "today", "expected"),
    [
        (0.25, Floats(0, 1), [0.25]),
        (7, Floats(0.1, 2, log=True), [pytest.approx(2, rel=1e-5)]),
        (0.0, Floats(0.1, 2, log=True), [pytest.approx(0.1, rel=1e-5)]),
        (0.37, Floats(0, 1, step=0.25), [0.25]),
        (6.8, Ints(1, 100, log=True), [7]),
        (-3, Ints(2, 8, step=2), [2]),
        (100, Choices([16, 128, 32]), [128]),
        (None, Choices(["a", None]), [None]),
        ("relu", Choices(["tanh", "gelu"]), []),
        ("auto", Ints(1, 5), []),
    ],
)
def test_a_value_is_adapted_to_todays_range(value, today, expected):
    assert adapted(value, today) == expected


def test_the_best_of_each_comes_first_and_half_of_the_start_up_is_left():
    bests = [{"x": i / 10, "y": 0.5} for i in range(1, 7)]
    earlier = [won_by(direction=("minimize", "maximize")[i % 2], **b) for i, b in enumerate(bests)]
    settings = settings_of(earlier)
    assert settings[:4] == bests[:4] and settings[4:8] == settings_of(None)[4:8]
    assert all(len(study.trials) == 2 for study in earlier)


def test_lost_parameters_are_dropped_and_new_ones_drawn_in_any_branch():
    def objective(trial):
        if trial.suggest_categorical("kind", ["a", "b"]) == "b":
            return trial.suggest_int("depth", 1, 5) + trial.suggest_float("new", 0, 1)
        return trial.suggest_float("x", 0, 1)

    earlier = [won_by(kind="a", x=0.3), won_by(kind="b", depth=9, lost=1)]
    first, second = settings_of(earlier, 2, objective)
    assert first == {"kind": "a", "x": 0.3}
    assert second == {"kind": "b", "depth": 5, "new": second["new"]}


def test_a_start_is_tried_once_across_workers_and_resumes(tmp_path):
    bests = [{"x": i / 10, "y": 0.5} for i in (1, 2, 3)]
    earlier = [won_by(**best) for best in [*bests, bests[0]]]
    assert [settings_of(earlier, 12, jobs=4).count(best) for best in bests] == [1, 1, 1]
    sampler = pickle.dumps(MultimodalSampler(earlier=earlier))
    assert b"worse" not in sampler
    for _ in range(5):
        study = optuna.create_study(
            study_name="new",
            storage=f"sqlite:///{tmp_path}/s.db",
            sampler=pickle.loads(sampler),
            load_if_exists=True,
        )
        study.optimize(bowl, n_trials=1)
    assert [[t.params for t in study.trials].count(best) for best in bests] == [1, 1, 1]


def test_a_start_is_no_baseline_and_leaves_enqueued_trials_alone():
    study = optuna.create_study(sampler=MultimodalSampler(earlier=[won_by(x=0.2, y=0.2)]))
    study.optimize(bowl, n_trials=2)
    assert report(study).baseline is None
    study = optuna.create_study(sampler=study.sampler)
    study.enqueue_trial({"x": 0.9})
    study.optimize(bowl, n_trials=2)
    assert [trial.params["x"] for trial in study.trials] == [0.9, 0.2]


def test_a_table_starts_a_listed_space_at_its_nearest_configuration():
    table = read_table(pd.DataFrame({"x": [1, 1, 9, 9], "y": [1, 9, 1, 9], "loss": [4, 3, 2, 1]}))
    axes = {"x": Choices([1, 2, 3]), "y": Choices([1, 2, 3])}
    space = ListedSpace(axes, [{"x": x, "y": y} for x, y in [(1, 1), (1, 2), (2, 1), (3, 2)]])

    def objective(trial):
        return sum(trial.suggest_categorical(name, [1, 2, 3]) for name in "xy")

    assert settings_of([table.to_study()], 1, objective, search_space=space) == [{"x": 3, "y": 2}]


def test_a_study_that_gives_no_start_is_named(logged):
    earlier = [optuna.create_study(study_name="empty"), won_by("other", z=1), won_by(x=0.2)]
    assert settings_of(earlier)[1]["x"] == 0.2
    empty, other = logged.getvalue().splitlines()
    assert "'empty' has no complete" in empty and "'other' shares no parameter" in other


@pytest.mark.parametrize("earlier", ["sqlite:///old.db", [{"x": 1}], 3])
def test_what_is_no_study_is_refused(earlier):
    with pytest.raises(ValueError, match="earlier must be a list of Optuna studies"):
        MultimodalSampler(earlier=earlier)

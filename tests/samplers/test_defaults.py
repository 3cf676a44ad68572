"""The search from the user's defaults."""

import math

import numpy as np
import optuna
import pytest

from mmbo_tune import MultimodalPruner, MultimodalSampler
from mmbo_tune.space.axes import Continuous, Ordered, Unordered
from mmbo_tune.space.changes import changed, offered, put_back
from mmbo_tune.space.domain import Domain
from tests.controls import assert_rate
from tests.objectives import unit

IDLE = dict.fromkeys("abcdef", 0.25)


def from_defaults(objective, defaults, trials, seed=0, *, enqueue=True, pruner=None, **options):
    """Without ``enqueue`` the defaults are added with their result, and so are no baseline."""
    sampler = MultimodalSampler(seed=seed, **options)
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner)
    if enqueue:
        study.enqueue_trial(defaults)
    else:
        value = objective(first := optuna.trial.FixedTrial(defaults))
        asked = {"params": first.params, "distributions": first.distributions}
        study.add_trial(optuna.trial.create_trial(value=value, **asked))
    study.optimize(objective, n_trials=trials - (not enqueue))
    return study


def changes_in(trial, defaults):
    return {name for name, value in trial.params.items() if defaults.get(name, value) != value}


def best_with(most, study, defaults):
    few = [t for t in study.trials if len(changes_in(t, defaults)) <= most]
    return max(t.value for t in few if t.state.name == "COMPLETE")


def test_changes_are_counted_by_parameter_and_only_real_defaults_are_offered():
    axes = [Continuous(), Unordered(3), Ordered(5), Continuous(), Continuous()]
    domain = Domain(axes).with_defaults(np.array([0.3, 0, 1, 0, 0.3, 1.5, np.nan]))
    point = np.array([0.3, 1, 0, 0, 0.5, 1.0, 0.2])
    assert changed(domain, point).tolist() == [False, True, True, True, False]
    assert offered(domain).tolist() == [True, True, False, False, False]
    assert put_back(domain, point, np.arange(5) == 1).tolist() == [0.3, 0, 1, 0, 0.5, 1.0, 0.2]


def test_the_best_with_one_change_and_with_two_are_found():
    defaults = IDLE | {"x": 0.1, "y": 0.9}

    def objective(trial):
        x, y, *_ = unit(trial, "xyabcdef")
        return -2 * (x - 0.7) ** 2 - 0.3 * (y - 0.4) ** 2

    def right(enqueue, seed):
        study = from_defaults(objective, defaults, 28, seed, enqueue=enqueue)
        return best_with(1, study, defaults) > -0.09 and best_with(2, study, defaults) > -0.02

    assert_rate(right, range(4), 4, True, False)


@pytest.mark.long
def test_changes_that_gain_only_together_are_found():
    defaults = IDLE | {"x": 0.2, "y": 0.2}

    def objective(trial):
        x, y, *_ = unit(trial, "xyabcdef")
        return x + y - 6 * (x - y) ** 2  # either alone gains 0.04 at most, and both 1.6

    def right(enqueue, seed):
        study = from_defaults(objective, defaults, 30, seed, enqueue=enqueue)
        return best_with(3, study, defaults) > 1.9

    assert_rate(right, range(4), 3, True, False)


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_a_default_is_kept_exactly_and_one_outside_its_range_is_not_offered():
    defaults = {"x": 0.1, "low": 0.0, "high": 1.0, "log": 3e-4, "step": 0.1 * 3, "count": 37}
    defaults |= {"kind": "b", "child": 1 / 3, "outside": 2.0, "off": 0.33, "above": 0.7}

    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        unit(trial, ["low", "high", "outside"])
        trial.suggest_float("log", 1e-6, 1, log=True)
        trial.suggest_float("step", 0, 1, step=0.1)
        trial.suggest_float("off", 0, 1, step=0.1)
        trial.suggest_int("count", 1, 1000, log=True)
        trial.suggest_float("above", x / 2, 1)
        if trial.suggest_categorical("kind", ["a", "b", "c"]) != "a":
            trial.suggest_float("child", 0, 1)
        return -((x - 0.7) ** 2)

    later = from_defaults(objective, defaults, 30).trials[8:]
    for name, default in defaults.items():
        values = [trial.params[name] for trial in later if name in trial.params]
        if name in ("outside", "off"):
            assert default not in values
        elif name not in ("x", "kind"):
            near = [value for value in values if abs(value - default) < 1e-5]
            assert len(near) >= 3 and set(near) == {default}, name


@pytest.mark.long
def test_it_works_with_costs_constraints_pruning_a_budget_and_workers():
    defaults, limit = IDLE | {"x": 0.1, "y": 0.5}, lambda trial: [trial.params["x"] - 0.6]
    sampler = MultimodalSampler(seed=0, costs=["size"], constraints_func=limit, budget={"size": 70})
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=MultimodalPruner())
    study.enqueue_trial(defaults)
    running = []
    while running or not sampler.is_exhausted(study):
        while len(running) < 3 and not sampler.is_exhausted(study):
            running.append((trial := study.ask(), unit(trial, "xyabcdef")))
        trial, (x, y, *_) = running.pop(0)
        trial.set_user_attr("size", 1 + y)
        for step in range(1, 10):
            trial.report(x - math.exp(-step), step)
            if stopped := step < 9 and trial.should_prune():
                break
        study.tell(trial, *([None, optuna.trial.TrialState.PRUNED] if stopped else [x]))
    few = [
        t for t in study.trials if t.state.name == "COMPLETE" and len(changes_in(t, defaults)) < 3
    ]
    assert any(0.5 < trial.value <= 0.6 for trial in few)

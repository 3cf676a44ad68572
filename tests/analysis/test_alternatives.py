import dataclasses
import operator
import re
from functools import cache
from itertools import product

import numpy as np
import optuna
import pytest

from mmbo_tune import Alternative, MultimodalSampler, find_alternatives, find_optima
from mmbo_tune.text.numbers import bound_between
from tests.controls import assert_rate, random_search
from tests.objectives import himmelblau, run, unit

ACTIVATIONS = {"relu": 0.0, "tanh": -0.05, "sigmoid": -0.2}
KEEPS = {"≤": operator.le, "≥": operator.ge}


def accuracy_of(activation, width, rate):
    return 1 - 1 / np.sqrt(width) + ACTIVATIONS[activation] - 0.05 * (np.log10(rate) + 2.5) ** 2


def network(trial):
    """Wider is better and larger, so every cap has its own best."""
    activation = trial.suggest_categorical("activation", list(ACTIVATIONS))
    width = trial.suggest_int("width", 4, 1024, log=True)
    rate = trial.suggest_float("rate", 1e-5, 1e-1, log=True)
    trial.set_user_attr("size", width**2)
    return accuracy_of(activation, width, rate)


def random_study(objective, trials=80, **options):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), **options)
    study.optimize(objective, n_trials=trials)
    return study


def allowed_by(reason):
    """Reads a reason as a test of a trial's columns."""
    if bound := re.fullmatch(r"best with (\w+) ([≤≥]) (\S+)", reason):
        name, keeps = bound[1], KEEPS[bound[2]]
        return lambda columns: name in columns and keeps(columns[name], float(bound[3]))
    if choice := re.fullmatch(r"best (with|without) (\w+)=(\w+)", reason):
        return lambda columns: (str(columns.get(choice[2])) == choice[3]) == (choice[1] == "with")
    if absent := re.fullmatch(r"best without (\w+)", reason):
        return lambda columns: absent[1] not in columns
    assert reason == "best"
    return lambda columns: True


@pytest.fixture(scope="module")
def tuned():
    return run(network, 70, costs=["size"])


@pytest.mark.slow
def test_the_search_finds_the_best_under_most_caps():
    # Below a width of 20 the best model is no better than the typical one, and is not sought.
    studies = cache(lambda sampler, seed: run(network, 70, costs=["size"], seed=seed, by=sampler))

    def near(sampler, case):
        seed, width = case
        best = max(t.value for t in studies(sampler, seed).trials if t.params["width"] <= width)
        return best >= accuracy_of("relu", 0.6 * width, 10**-2.5)

    # Over 24 seeds, seven cases in ten pass. The bound is two standard deviations below that.
    assert_rate(
        near, list(product(range(8), (20, 64, 256, 1024))), 19, MultimodalSampler, random_search
    )


def test_the_search_finds_the_best_under_each_ban():
    study = run(network, 50)
    best = max(t.value for t in study.trials if t.params["activation"] != "relu")
    assert best == pytest.approx(accuracy_of("tanh", 1024, 10**-2.5), abs=0.01)
    assert "best without activation=relu" in [choice.reason for choice in find_alternatives(study)]


def test_the_list_is_short_distinct_ordered_and_uses_the_studys_costs(tuned):
    choices = find_alternatives(tuned)
    assert len({choice.trial.number for choice in choices}) == len(choices) == 8
    assert [c.predicted_value for c in choices] == sorted(c.predicted_value for c in choices)[::-1]
    assert (choices[0].reason, choices[0].value) == ("best", pytest.approx(tuned.best_value, 1e-3))
    assert all(choice.costs == {"size": choice.params["width"] ** 2} for choice in choices)
    assert min(choice.costs["size"] for choice in choices) < 200
    assert [len(find_alternatives(tuned, n=n)) for n in (1, 3)] == [1, 3]
    assert find_alternatives(tuned, costs=[])[0].costs == {}
    assert isinstance(choices[0], Alternative) and repr(choices[0]).startswith("Alternative(trial=")
    with pytest.raises(dataclasses.FrozenInstanceError):
        choices[0].reason = ""


def gated(trial):
    value = network(trial)
    if trial.suggest_categorical("decay", [False, True]):
        value += 0.1 * trial.suggest_float("strength", 0, 1)
    return value


@pytest.mark.parametrize("objective", [network, gated])
@pytest.mark.parametrize("costs", [[], ["size"]])
def test_each_reason_is_true_of_the_trials(objective, costs):
    study = run(objective, 40, costs=costs, deterministic_objective=True)
    choices = find_alternatives(study, n=12)
    assert len(choices) > 3
    for choice in (choice for choice in choices if choice.reason != "another hill"):
        allowed = allowed_by(choice.reason)
        values = [t.value for t in study.trials if allowed(t.params | t.user_attrs)]
        assert choice.value == max(values), choice.reason


def test_a_bound_separates_its_two_numbers():
    rng = np.random.default_rng(0)
    for own in [0.0, *rng.standard_normal(300) * 10.0 ** rng.integers(-9, 12, 300)]:
        rival = own + (abs(own) or 1) * rng.standard_normal() * 10.0 ** rng.integers(-9, 2)
        sign, bound = bound_between(own, rival).split()
        assert KEEPS[sign](own, float(bound)) and not KEEPS[sign](rival, float(bound))
    assert [bound_between(1_150_000, 2e6), bound_between(64, 32)] == ["≤ 1.2e6", "≥ 64"]


def test_every_sure_hill_is_an_alternative():
    study = run(himmelblau, 55, "minimize")
    hills = [optimum.trial.number for optimum in find_optima(study)]
    choices = find_alternatives(study, n=4)
    assert [choice.trial.number for choice in choices] == hills
    assert [choice.reason for choice in choices] == ["best"] + ["another hill"] * 3


def test_limits_hold_for_both_lists(tuned):
    choices = find_alternatives(tuned, limits=["size<=900", "rate>1e-4"])
    assert all(choice.costs["size"] <= 900 for choice in choices)
    assert choices[0].trial == find_optima(tuned, limits=["size<=900", "rate>1e-4"])[0].trial
    assert find_alternatives(tuned, limits=["size<1"]) == []


def test_further_objectives_are_costs_each_in_its_own_direction():
    def objective(trial):
        value = network(trial)
        return -value, 1 / trial.params["width"], trial.params["rate"]

    directions = ["minimize", "maximize", "minimize"]
    study = optuna.create_study(directions=directions, sampler=MultimodalSampler(seed=0))
    study.optimize(objective, n_trials=45)
    choices = find_alternatives(study)
    assert all(list(c.costs.values()) == c.trial.values[1:] for c in choices)
    assert any(choice.reason.startswith("best with values_1 ≥") for choice in choices)
    assert find_optima(study)[0].value < -0.95


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, number: x if number % 3 else None,
        lambda x, number: x if number % 3 else "timeout",
        lambda x, number: max(x - 0.5, 0),
        lambda x, number: x - 0.5,
        lambda x, number: 7,
        lambda x, number: x if x < 0.9 else np.inf,
    ],
    ids=["missing", "text", "zero", "negative", "constant", "infinite"],
)
def test_awkward_costs_are_handled(cost):
    def objective(trial):
        x, y = unit(trial)
        if (paid := cost(x, trial.number + 1)) is not None:
            trial.set_user_attr("cost", paid)
        return x - (y - 0.5) ** 2

    choices = find_alternatives(run(objective, 25, costs=["cost", "duration"]))
    assert choices[0].value > 0.98
    assert all(c.costs["duration"] > 0 for c in choices)
    assert all(np.isfinite(c.costs["cost"]) for c in choices if "with cost" in c.reason)


@pytest.mark.parametrize(("name", "fault", "ran"), [("sise", "in no", 10), ("label", "not a n", 1)])
def test_a_bad_cost_is_named_with_those_there_are_and_loses_no_trial(name, fault, ran):
    def objective(trial):
        trial.set_user_attr("label", "big")
        return network(trial)

    message = f"'{name}' is {fault}.*: size, duration"
    study = optuna.create_study(sampler=MultimodalSampler(costs=[name]))
    with pytest.raises(ValueError, match=message):
        study.optimize(objective, n_trials=20)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * ran
    with pytest.raises(ValueError, match=message):
        find_alternatives(study)


def test_small_studies_and_bad_options():
    assert find_alternatives(optuna.create_study(), costs=["size"]) == []
    for trials in (1, 2, 3):
        assert find_alternatives(random_study(network, trials), costs=["size"])[0].reason == "best"
    assert len(find_alternatives(random_study(lambda trial: 1.0, 3))) == 1
    for options in ({"n": 0}, {"costs": "size"}, {"limits": [3]}):
        with pytest.raises(ValueError, match=next(iter(options))):
            find_alternatives(random_study(network, 2), **options)


def test_a_threshold_that_no_trial_meets_leaves_the_alternatives():
    study = run(network, 15, threshold=5)
    assert (find_optima(study), find_alternatives(study)[0].value) == ([], study.best_value)

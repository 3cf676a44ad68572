"""One model over conditional spaces, and bounds that follow other parameters."""

import itertools

import numpy as np
import optuna
import pandas as pd
import pytest

from mmbo_tune import JointPosteriorSampler, MultimodalSampler, find_optima
from mmbo_tune.history.learning import Learnt, learn_space
from mmbo_tune.history.options import Options
from mmbo_tune.replay import list_optima, replay
from tests.compatibility.objectives import conditional
from tests.controls import assert_rate, random_search
from tests.objectives import are_at, configurations, run, two_hills, unit

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def tangled(trial):
    """Gates on a set of categories, a threshold, two parents at once, and a conditional parent."""
    kind = trial.suggest_categorical("kind", [*"abcde"])
    depth, x = trial.suggest_int("depth", 1, 4), trial.suggest_float("x", 0, 1)
    if kind in "bd" and trial.suggest_categorical("inner", [False, True]):
        trial.suggest_float("nested", 0, 1)
    if depth > 2 and kind != "a":
        trial.suggest_float("both", 0, 1)
    if x > 0.6:
        trial.suggest_int("beyond", 0, depth)
    return 0.0


def test_learnt_rules_predict_what_unseen_trials_ask_for():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(tangled, n_trials=400)
    learnt = learn_space(study.trials[:300], {}, Options())
    control = learn_space(study.trials[:10], {}, Options())
    assert_rate(Learnt.explains, study.trials[300:], 97, learnt, control)
    assert all(map(learnt.explains, study.trials[:300]))


def chain(trial):
    first = trial.suggest_int("a", 0, 3)
    return first + trial.suggest_int("c", trial.suggest_int("b", first, 3), 3)


def by_category(trial):
    most = {"small": 2, "large": 6, "none": 1}[
        trial.suggest_categorical("kind", ["small", "large", "none"])
    ]
    return trial.suggest_int("n", 1, most)


def stepped(trial):
    return trial.suggest_int("n", 0, 2 * trial.suggest_int("half", 1, 3), step=2)


def layered(trial):
    return sum(trial.suggest_int(f"w{i}", 0, 1) for i in range(trial.suggest_int("layers", 0, 3)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("objective", "size"), [(chain, 20), (by_category, 9), (stepped, 9), (layered, 15)]
)
def test_a_finite_space_is_used_up_without_repeats(objective, size, seed):
    study = run(objective, 100, seed=seed)
    assert len(set(configurations(study))) == len(study.trials) == size


def test_an_optimum_on_a_bound_that_follows_another_parameter():
    def objective(trial):
        most = trial.suggest_float("most", 1, 100, log=True)
        least = trial.suggest_float("least", 0.01, most, log=True)
        return (np.log10(most) - 0.5) ** 2 + (np.log10(least) - 1.5) ** 2

    (best,) = find_optima(run(objective, 45, "minimize"))
    assert best.params == pytest.approx({"most": 10, "least": 10}, rel=0.1)
    assert best.on_boundary == ("least",)
    assert best.ranges["least"][1] <= best.params["most"]


def test_bounds_that_follow_a_category_keep_an_optimum_each():
    def objective(trial):
        low, centre = {"adam": (0, 1), "sgd": (5, 9)}[
            trial.suggest_categorical("kind", ["adam", "sgd"])
        ]
        return (trial.suggest_float("rate", low, low + 5) - centre) ** 2 + low / 50

    assert are_at(find_optima(run(objective, 40, "minimize")), [1, 9], 0.2, ["rate"])


def test_a_move_gives_the_parameters_that_it_switches_on_their_best_values():
    def objective(trial):
        base = -((trial.suggest_float("x", 0, 1) - 0.4) ** 2)
        if trial.suggest_categorical("extra", [False, True]):
            return base + 0.1 - (trial.suggest_float("y", 0, 1) - 0.95) ** 2
        return base

    (best,) = find_optima(run(objective, 50))
    assert best.params == pytest.approx({"x": 0.4, "extra": True, "y": 0.95}, abs=0.04)


def test_inactive_parameters_have_no_range_and_no_bound():
    adam, sgd = find_optima(run(conditional, 50, "minimize"))
    assert (set(adam.ranges), adam.on_boundary) == ({"optimiser", "rate"}, ())
    assert sgd.ranges["momentum"][0] < 0.6 < sgd.ranges["momentum"][1]


def test_a_late_parameter_is_learnt_although_the_old_trials_had_another_value_of_it():
    def value(x, y):
        return -((x - 0.3) ** 2) - (y - 0.6) ** 2

    study = run(lambda trial: value(trial.suggest_float("x", 0, 1), 0.0), 15)
    study.optimize(lambda trial: value(*unit(trial)), n_trials=20)
    (best,) = find_optima(study)
    assert best.params == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.04)


@pytest.mark.long
def test_a_fixed_gate_and_an_enqueued_one_leave_the_rest_to_the_model():
    def right(sampler, seed):
        study = run(conditional, 8, "minimize", seed=seed, by=sampler)
        for _ in range(8):
            study.enqueue_trial({"optimiser": "adam"})
        study.optimize(conditional, n_trials=8)
        study.sampler = optuna.samplers.PartialFixedSampler({"optimiser": "sgd"}, study.sampler)
        study.optimize(conditional, n_trials=20)
        values = [trial.value for trial in study.trials]
        return min(values[:16]) < 0.003 and min(values[16:]) < 0.055

    assert_rate(right, range(6), 5, MultimodalSampler, random_search)


@pytest.mark.parametrize("choices", [[1, 1.0, True], [0, False, 2], ["a", "a", "b", "c"]])
def test_choices_that_compare_equal_are_one(choices):
    def objective(trial):
        return two_hills(unit(trial, "x")[0]) + (
            trial.suggest_categorical("c", choices) == choices[0]
        )

    assert are_at(find_optima(run(objective, 40)), [0.2, 0.75], 0.04, "x")


def test_the_papers_sampler_takes_more_parameters_than_its_grid_could():
    def objective(trial):
        kind = trial.suggest_categorical("kind", [*"abcd"])
        return unit(trial, [f"{kind}{i}" for i in range(4)]).sum()

    sampler = JointPosteriorSampler(threshold=2, epsilon=1, min_distance=0.01, seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=16)
    assert len(set(configurations(study))) == 16


def test_a_blank_that_another_column_explains_is_an_inactive_parameter():
    rows = [("adam", rate, None, 0.5 - 0.1 * abs(rate - 1)) for rate in range(4)]
    rows += [
        ("sgd", rate, momentum, 0.3 + 0.3 * (momentum == 3) - 0.01 * abs(rate - 2))
        for rate, momentum in itertools.product(range(4), range(4))
    ]
    frame = pd.DataFrame(rows, columns=["optimiser", "rate", "momentum", "accuracy"])
    assert [o.params for o in list_optima(frame, threshold=0.4)] == [
        {"optimiser": "sgd", "rate": 2, "momentum": 3}
    ]
    assert list_optima(frame, limits=["accuracy<0.55"])[0].params == {
        "optimiser": "adam",
        "rate": 1,
    }
    for sampler in ("multimodal", "paper", "tpe"):
        assert sorted(replay(frame, sampler=sampler, trials=20).rows) == list(range(20))


@pytest.mark.parametrize("kind", [MultimodalSampler, optuna.samplers.TPESampler])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_constraints_that_any_samplers_function_stored_are_respected(kind):
    sampler = kind(seed=0, constraints_func=lambda trial: [trial.params["x"] - 0.5])
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(lambda trial: two_hills(1 - trial.suggest_float("x", 0, 1)), n_trials=40)
    assert are_at(find_optima(study), [0.25], 0.03, "x")
    assert list(study.trials[0].system_attrs["constraints"]) == [study.trials[0].params["x"] - 0.5]


def test_a_constraint_of_nan_is_an_error_that_loses_no_trial():
    study = optuna.create_study(sampler=MultimodalSampler(constraints_func=lambda _: [np.nan]))
    with pytest.raises(ValueError, match="constraints_func gave NaN"):
        study.optimize(lambda trial: unit(trial).sum(), n_trials=2)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"]

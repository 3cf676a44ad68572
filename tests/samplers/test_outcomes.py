"""Failures, pruning, constraints and awkward numbers."""

import math

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from mmbo_tune import JointPosteriorSampler, MultimodalSampler, find_optima
from tests.controls import assert_rate, random_search
from tests.objectives import (
    HIMMELBLAU_MINIMA,
    are_at,
    configurations,
    himmelblau,
    run,
    two_hills,
    unit,
)

needs_constraints = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="Optuna 4"
)


def share_beyond(studies, edge=2 / 3):
    return np.mean([trial.params["y"] > edge for study in studies for trial in study.trials[8:]])


def crash():
    raise ValueError


@pytest.mark.long
@pytest.mark.parametrize(
    "failure",
    [
        crash,
        *(
            pytest.param(lambda v=v: v, marks=pytest.mark.slow)
            for v in (math.nan, math.inf, -math.inf)
        ),
    ],
    ids=["error", "nan", "inf", "-inf"],
)
@pytest.mark.filterwarnings("ignore:The value nan")
def test_the_search_avoids_a_failing_third_and_finds_the_rest(failure):
    def objective(trial):
        x, y = unit(trial)
        return failure() if y > 2 / 3 else two_hills(x) - 2 * (y - 0.35) ** 2

    studies = [run(objective, 60, seed=seed, catch=ValueError) for seed in range(3)]
    control = [run(objective, 60, seed=s, catch=ValueError, by=random_search) for s in range(3)]
    assert share_beyond(studies) < 0.15 < share_beyond(control)
    assert all(are_at(find_optima(study), [(0.2, 0.35), (0.75, 0.35)], 0.05) for study in studies)


@pytest.mark.long
def test_a_slope_that_rises_into_failures_does_not_draw_the_budget_there():
    def objective(trial):
        x, y = unit(trial)
        return crash() if y > 2 / 3 else two_hills(x) + y

    studies = [run(objective, 70, seed=seed, catch=ValueError) for seed in range(3)]
    control = [run(objective, 70, seed=s, catch=ValueError, by=random_search) for s in range(3)]
    assert share_beyond(studies) < 0.15 < share_beyond(control)
    assert all(study.best_value > 1.6 for study in studies)


@pytest.mark.slow
def test_failures_that_strike_anywhere_rule_nothing_out():
    def right(sampler, seed):
        rng = np.random.default_rng(seed)
        study = run(
            lambda t: himmelblau(t) + (crash() if rng.random() < 0.25 else 0),
            110,
            "minimize",
            seed=seed,
            catch=ValueError,
            by=sampler,
        )
        return are_at(find_optima(study), HIMMELBLAU_MINIMA, 0.4)

    assert_rate(right, range(6), 4, MultimodalSampler, random_search)


def test_an_unlucky_summit_does_not_split_its_hill_on_a_lattice():
    def objective(trial):
        x, y = trial.suggest_int("x", 0, 10), trial.suggest_int("y", 0, 10)
        return crash() if (x, y) == (4, 6) else -((x - 4.1) ** 2) - (y - 6.05) ** 2

    study = run(objective, 30, catch=ValueError)
    assert sum(trial.state == TrialState.FAIL for trial in study.trials) == 1
    assert [optimum.params for optimum in find_optima(study)] == [{"x": 5, "y": 6}]


@pytest.mark.parametrize(
    "pruner",
    [optuna.pruners.MedianPruner(), optuna.pruners.HyperbandPruner(1, 9)],
    ids=["median", "hyperband"],
)
def test_pruned_trials_inform_the_search_and_are_never_reported(pruner):
    def objective(trial):
        x, y = unit(trial)
        value = two_hills(x) - 2 * (y - 0.5) ** 2
        for step in range(1, 10):
            trial.report(value * step / 9, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = optuna.create_study(
        direction="maximize",
        sampler=MultimodalSampler(seed=0),
        pruner=pruner,
        study_name="fixed brackets",
    )
    study.optimize(objective, n_trials=60)
    optima = find_optima(study)
    assert any(trial.state == TrialState.PRUNED for trial in study.trials)
    assert {optimum.trial.state for optimum in optima} == {TrialState.COMPLETE}
    assert are_at(optima[:1], [(0.2, 0.5)], 0.05)
    assert len(set(configurations(study))) == 60


@pytest.mark.long
@needs_constraints
@pytest.mark.parametrize("seed", range(3))
def test_constraints_give_feasible_optima_also_on_their_edge(seed):
    def objective(trial):
        x, y = unit(trial)
        trial.set_constraint("size", 1000 * (y - 0.6))
        return two_hills(x) + y

    study = run(objective, 60, seed=seed)
    optima = find_optima(study)
    assert are_at(optima, [(0.2, 0.6), (0.75, 0.6)], 0.03)
    assert all(optimum.params["y"] <= 0.6 for optimum in optima)
    assert np.mean([trial.params["y"] <= 0.6 for trial in study.trials[8:]]) > 0.7


@needs_constraints
def test_an_optimum_on_a_curved_edge():
    def objective(trial):
        x = unit(trial)
        trial.set_constraint("radius", x @ x - 0.5)
        return x.sum()

    assert are_at(find_optima(run(objective, 40)), [(0.5, 0.5)], 0.05)


@needs_constraints
def test_a_small_feasible_region_is_found():
    def objective(trial):
        x = unit(trial)
        trial.set_constraint("near", np.square(x - 0.8).sum() - 0.01)
        return -x[0]

    assert are_at(find_optima(run(objective, 50)), [(0.7, 0.8)], 0.04)


@needs_constraints
def test_a_constraint_on_a_lattice():
    def objective(trial):
        depth, width = trial.suggest_int("depth", 1, 6), trial.suggest_int("width", 1, 6)
        trial.set_constraint("size", depth * width - 6)
        return depth + 1.1 * width

    optima = find_optima(run(objective, 30, threshold=4, deterministic_objective=True))
    assert [tuple(o.params.values()) for o in optima] == [(1, 6), (6, 1), (2, 3), (3, 2)]


@pytest.mark.parametrize(("factor", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e6), (-3, 2)])
def test_shifting_or_rescaling_changes_nothing(factor, shift):
    plain = run(himmelblau, 45, "minimize")
    other = run(
        lambda t: factor * himmelblau(t) + shift, 45, "minimize" if factor > 0 else "maximize"
    )
    assert are_at(find_optima(other), [list(o.params.values()) for o in find_optima(plain)], 1e-6)


def test_fifty_parameters_of_a_linear_objective():
    def objective(trial):
        return sum(
            trial.suggest_int(f"n{i}", 0, 10**i if i < 10 else 1000) / (10**i if i < 10 else 1000)
            for i in range(50)
        )

    study = run(objective, 45, n_startup_trials=30)
    assert study.best_value > max(trial.value for trial in study.trials[:30]) + 2


def test_duplicate_trials_are_replicates():
    study = optuna.create_study(direction="maximize", sampler=MultimodalSampler(seed=0))
    for _ in range(10):
        study.enqueue_trial({"x": 0.2})
    study.optimize(lambda trial: two_hills(trial.suggest_float("x", 0, 1)), n_trials=35)
    assert are_at(find_optima(study), [0.2, 0.75], 0.02, "x")


def test_the_papers_sampler_refuses_several_objectives_at_the_first_trial():
    study = optuna.create_study(directions=["minimize"] * 2, sampler=JointPosteriorSampler(**PAPER))
    with pytest.raises(ValueError, match="one objective"):
        study.optimize(lambda trial: tuple(unit(trial)), n_trials=1)


PAPER = {"threshold": 0, "epsilon": 0.1, "min_distance": 0.1}
COMMON = [
    ("threshold", math.nan),
    ("n_startup_trials", -1),
    ("seed", 1.5),
    ("search_space", {"x": (0, 1)}),
    ("deterministic_objective", "yes"),
    ("unordered", "abc"),
]
OWN = [
    ("acquisition", "ucb"),
    ("kernel", "rbf"),
    ("epsilon", 0),
    ("min_distance", -1),
    ("grid_size", 1),
    ("noise", -1),
    ("threshold", None),
]


@pytest.mark.parametrize(("option", "value"), COMMON)
def test_bad_options_are_refused_by_name(option, value):
    with pytest.raises(ValueError, match=option):
        MultimodalSampler(**{option: value})


@pytest.mark.parametrize(("option", "value"), COMMON + OWN)
def test_bad_options_of_the_papers_sampler_are_refused_by_name(option, value):
    with pytest.raises(ValueError, match=option):
        JointPosteriorSampler(**PAPER | {option: value})


def test_a_grid_too_large_for_memory_is_refused_at_the_second_trial():
    study = optuna.create_study(sampler=JointPosteriorSampler(**PAPER, grid_size=1000))
    with pytest.raises(ValueError, match=r"too large.*grid_size"):
        study.optimize(lambda trial: unit(trial, "abcd").sum(), n_trials=2)


def test_a_slope_that_ends_in_failures_has_one_top():
    study = optuna.create_study(direction="maximize")
    for x in [*np.linspace(0, 0.77, 25), 0.806, 0.86, 0.861, 0.862]:
        study.add_trial(
            optuna.create_trial(
                state=TrialState.FAIL if x > 0.85 else TrialState.COMPLETE,
                value=None if x > 0.85 else x,
                params={"x": x},
                distributions={"x": optuna.distributions.FloatDistribution(0, 1)},
            )
        )
    assert [optimum.params for optimum in find_optima(study)] == [{"x": 0.806}]

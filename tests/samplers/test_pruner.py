"""Pruning that keeps the fallbacks."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from mmbo_tune import MultimodalPruner, MultimodalSampler, find_alternatives, find_optima
from tests.controls import assert_rate

EPOCHS = 20


def error_of(trial):
    """Wider is better and larger. The heavy optimiser is a little worse."""
    width, rate = trial.suggest_int("width", 4, 256, log=True), trial.suggest_float("rate", 0, 1)
    heavy = trial.suggest_categorical("optimiser", ["light", "heavy"]) == "heavy"
    return 0.05 + 1 / width + 0.6 * (rate - 0.3) ** 2 + 0.02 * heavy


def training(steps=range(EPOCHS), sign=1, report=lambda error, index, trial: error, slow=3):
    """An objective that trains by these steps. The heavy optimiser is the slower to start."""

    def objective(trial):
        final, own = error_of(trial), steps(trial) if callable(steps) else steps
        pace = slow if trial.params["optimiser"] == "heavy" else 1
        for index, step in enumerate(own):
            error = final + 0.8 * math.exp(-8 * (index + 1) / len(own) / pace) * (
                1 - (index + 1) / len(own)
            )
            trial.report(report(sign * error, index, trial), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        trial.set_user_attr("size", trial.params["width"] ** 2)  # known only at the end
        return sign * final

    return objective


def tuned(objective, trials=40, sampler=None, n_jobs=1, pruner=MultimodalPruner, **options):
    sampler = sampler or MultimodalSampler(seed=0, costs=["size"])
    study = optuna.create_study(sampler=sampler, pruner=pruner(), **options)
    study.optimize(objective, n_trials=trials, n_jobs=n_jobs)
    return study


def halving():
    """The control: it compares trials by their first epochs, and keeps the best."""
    return optuna.pruners.SuccessiveHalvingPruner(min_resource=1, reduction_factor=4)


def fixed_at(**params):
    """A sampler that gives this setting, without enqueueing it."""
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        return optuna.samplers.PartialFixedSampler(params, optuna.samplers.RandomSampler(0))


def count(study, state):
    return sum(trial.state == state for trial in study.trials)


@pytest.mark.slow
def test_small_and_slow_models_survive_in_a_share_of_the_epochs():
    def right(pruner, seed):
        study = tuned(training(), 50, MultimodalSampler(seed=seed, costs=["size"]), pruner=pruner)
        rows, epochs = (
            find_alternatives(study),
            sum(len(t.intermediate_values) for t in study.trials),
        )
        heavy = any(row.params["optimiser"] == "heavy" and row.value < 0.1 for row in rows)
        small = any(
            r.params["width"] <= 64 and r.value < 0.08 + 1 / r.params["width"] for r in rows
        )
        return epochs < 0.6 * 50 * EPOCHS and rows[0].value < 0.065 and heavy and small

    assert_rate(right, range(12), 9, MultimodalPruner, halving)


@pytest.mark.long
def test_a_slow_starter_that_ends_best_is_found():
    def objective(trial):
        rate = trial.suggest_float("rate", 0, 1)
        for epoch in range(1, EPOCHS + 1):
            error = 0.1 + 0.3 * (rate - 0.15) ** 2 + math.exp(-epoch * (0.3 + 2 * rate))
            trial.report(error, epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return error

    def found(pruner, seed):
        study = tuned(objective, 25, MultimodalSampler(seed=seed), pruner=pruner)
        assert count(study, TrialState.PRUNED)
        return study.best_value < 0.105

    assert_rate(found, range(6), 5, MultimodalPruner, halving)


@pytest.mark.slow
def test_the_top_of_a_lower_hill_is_trained_to_the_end():
    def objective(trial):
        x, y = trial.suggest_float("x", -1.6, 1.6), trial.suggest_float("y", -1, 1)
        for epoch in range(1, EPOCHS + 1):
            trial.report(error := (x**2 - 1) ** 2 + 0.1 * x + 0.3 * y**2 + 1 / epoch, epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return error

    def has_both(pruner, seed):
        study = tuned(objective, 45, MultimodalSampler(seed=seed), pruner=pruner)
        optima = find_optima(study, min_probability=0.25)
        return [round(optimum.params["x"]) for optimum in optima] == [-1, 1]

    assert_rate(has_both, range(18), 15, MultimodalPruner, halving)


def overfitting(error, index, trial):
    """The objective returns the best step, and later steps are worse."""
    return error + 0.004 * max(index - 14, 0)


def jitter(error, index, trial):
    return error + np.random.default_rng([trial.number, index]).normal(0, 0.02)


CURVES = {
    "maximised": ({"sign": -1}, {"direction": "maximize"}),
    "uneven steps": ({"steps": [10 * n * n for n in range(1, EPOCHS)]}, {}),
    "lengths that differ": ({"steps": lambda t: range(t.suggest_int("rounds", 8, 60))}, {}),
    "returns its best step": ({"report": overfitting}, {}),
    "noisy": ({"report": jitter}, {}),
    "another quantity": ({"report": lambda error, *_: 100 - 100 * error}, {}),
    "NaN on the way": ({"report": lambda e, i, t: math.nan if (i + t.number) % 4 == 0 else e}, {}),
    "conditional": (
        {"steps": lambda t: range(20 + (t.params["rate"] > 0.5 and t.suggest_int("warm", 0, 3)))},
        {},
    ),
    "parallel": ({}, {"n_jobs": 3}),
    "tpe": ({}, {"sampler": optuna.samplers.TPESampler(seed=0)}),
}


@pytest.mark.long
@pytest.mark.parametrize("kind", CURVES)
def test_it_prunes_some_and_never_nearly_all_and_the_best_is_good(kind):
    shape, options = CURVES[kind]
    study = tuned(training(**shape), **options)
    assert [trial.state for trial in study.trials[:2]] == [TrialState.COMPLETE] * 2
    assert 4 <= count(study, TrialState.PRUNED) <= 35
    assert abs(study.best_value) < 0.1


@pytest.mark.parametrize("report", [lambda *_: math.nan, lambda e, i, t: 50.0 + t.number % 2])
def test_a_trial_runs_on_where_its_reports_say_nothing(report):
    assert count(tuned(training(report=report), 14), TrialState.PRUNED) == 0


def test_a_resumed_study_is_judged_by_its_stored_curves(tmp_path):
    options = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s"}
    study = tuned(objective := training(range(9)), 12, **options)
    pruner = pickle.loads(pickle.dumps(study.pruner))
    poor = fixed_at(width=4, rate=1.0, optimiser="light")
    study = optuna.load_study(**options, pruner=pruner, sampler=poor)
    study.optimize(objective, n_trials=1)
    assert study.trials[-1].state == TrialState.PRUNED


def test_several_objectives_are_sent_to_costs():
    with pytest.raises(ValueError, match=r"costs=\["):
        tuned(training(), 1, directions=["minimize"] * 2)

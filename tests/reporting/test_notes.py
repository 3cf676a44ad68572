"""Each note is given where it is true, and seldom where it is not."""

import re

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler, TPESampler

from mmbo_tune import MultimodalPruner, MultimodalSampler, report
from mmbo_tune.analysis.anomalies import failure_notes
from mmbo_tune.history.history import history_of
from mmbo_tune.history.learning import learn_space
from mmbo_tune.history.options import Options
from tests.reporting.studies import random_study
from tests.samplers.test_training_loops import after_a_start, falling, train


def bowl(trial, size=2):
    return sum((trial.suggest_float(f"p{i}", 0, 1) - 0.7) ** 2 for i in range(size))


def notes_of(study, **options):
    return " ".join(report(study, **options).notes)


def blames_a_place(seed, chance, epochs):
    """``chance`` is that of a failure in each epoch. Poor trials are pruned after the first."""
    rng = np.random.default_rng([seed, 1])

    def objective(trial):
        loss = bowl(trial, 2 if epochs > 1 else 10)
        for epoch in range(epochs):
            if rng.random() < chance(trial.params):
                raise OSError
            trial.report(loss, epoch)
            if epochs > 1 and loss > 0.15:
                raise optuna.TrialPruned
        return loss

    study = optuna.create_study(sampler=RandomSampler(seed))
    study.optimize(objective, n_trials=80, catch=OSError)
    history = history_of(study.trials, learn_space(study.trials, {}, Options()).space, -1.0)
    return re.findall(r"fail where (p\d)", " ".join(failure_notes(history)))


@pytest.mark.parametrize(("rate", "epochs"), [(0.2, 1), (0.03, 20)])
@pytest.mark.slow
def test_lost_machines_are_seldom_blamed_on_a_parameter(rate, epochs):
    assert sum(bool(blames_a_place(s, lambda _: rate, epochs)) for s in range(100)) <= 5


@pytest.mark.parametrize("epochs", [1, 20])
@pytest.mark.long
def test_a_region_of_failures_is_named(epochs):
    def chance(params):
        return 0.8 if params["p1"] > 0.8 else 0.01

    assert sum(blames_a_place(seed, chance, epochs) == ["p1"] for seed in range(20)) >= 19


def shift_named(seed, step, noise):
    rng, study = np.random.default_rng(seed), optuna.create_study(sampler=TPESampler(seed=seed))
    study.optimize(lambda t: bowl(t) + step * (t.number >= 30) + rng.normal(0, noise), n_trials=50)
    return re.findall(r"From about trial (\d+) on, like settings give (\w+)", notes_of(study))


@pytest.mark.long
@pytest.mark.parametrize(("step", "word"), [(0.3, "worse"), (-0.3, "better")])
def test_a_shift_is_named_with_its_trial_and_direction(step, word):
    assert sum(shift_named(seed, step, 0.01) == [("30", word)] for seed in range(10)) >= 9


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.slow
def test_a_search_that_only_gets_better_has_no_shift(noise):
    assert sum(bool(shift_named(seed, 0, noise)) for seed in range(20)) <= 1


def test_optunas_best_trial_is_the_first_row_or_is_explained():
    rng, explained = np.random.default_rng(0), []
    for noise in (0, 0.02, 0.05, 0.1):
        study = random_study(lambda trial, sd=noise: bowl(trial) + rng.normal(0, sd), 40)
        result, number = report(study), study.best_trial.number
        explained.append(f"Trial {number} measured best" in " ".join(result.notes))
        assert explained[-1] == (result.alternatives[0].trial.number != number)
    assert len(set(explained)) == 2


def test_a_best_trial_that_breaks_a_limit_or_did_not_finish_is_explained():
    assert "not keep within the limits" in notes_of(random_study(bowl, 30), limits=["p0<=0.3"])

    def objective(trial):
        try:
            return train(trial, falling(trial))
        except optuna.TrialPruned:
            return 0.0

    assert "Trial 10 measured best, at 0, but the pruner" in notes_of(after_a_start(objective, 1.0))


def test_only_a_range_that_can_go_on_is_to_be_widened():
    def objective(trial):
        low = trial.suggest_int("layers", 1, 3) + trial.suggest_float("penalty", 0, 2)
        low += trial.suggest_int("batch", 2, 4) + trial.suggest_float("scale", 1, 3)
        return low - 3 * trial.suggest_float("share", 0.3, 1)

    study = optuna.create_study(sampler=MultimodalSampler(seed=0))
    study.optimize(objective, n_trials=30)
    assert "on a bound, at batch=2, scale=1. If" in notes_of(study)


@pytest.mark.parametrize("pruner", [MultimodalPruner, optuna.pruners.SuccessiveHalvingPruner])
def test_our_pruner_is_advised_only_to_those_who_use_another(pruner):
    notes = notes_of(random_study(lambda t: train(t, falling(t)), 40, pruner=pruner()))
    assert "Most trials were pruned" in notes
    assert ("other than" in notes) == (pruner is not MultimodalPruner)


def test_a_metric_that_is_level_only_within_a_limit_does_vary():
    study = random_study(lambda t: t.suggest_int("depth", 1, 3) + 0 * bowl(t), 15)
    assert "never varies" not in notes_of(study, limits=["depth<=1"])


def outliers_named(seed, noise, slip=0.0):
    """``noise`` gives the sd at a loss. Trial 40 is off by the ``slip``."""
    rng, study = np.random.default_rng(seed), optuna.create_study(sampler=TPESampler(seed=seed))
    study.optimize(
        lambda t: (loss := bowl(t)) + rng.normal(0, noise(loss)) + slip * (t.number == 40), 60
    )
    return re.findall(r"outliers.*: trial (\d+)", notes_of(study))


@pytest.mark.parametrize("noise", [lambda loss: 0.02, lambda loss: 0.3 * loss, lambda loss: 0.0])
@pytest.mark.slow
def test_ordinary_results_are_seldom_called_outliers(noise):
    assert sum(bool(outliers_named(seed, noise)) for seed in range(20)) <= 1


@pytest.mark.long
def test_a_result_that_its_neighbours_contradict_is_called_an_outlier():
    assert sum(outliers_named(s, lambda loss: 0.005, 3.0) == ["40"] for s in range(10)) >= 8

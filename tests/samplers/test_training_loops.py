"""Training loops as people write them."""

import math

import numpy as np
import optuna
import pytest
from optuna.pruners import MedianPruner, NopPruner, SuccessiveHalvingPruner
from optuna.samplers import RandomSampler
from optuna.trial import TrialState

from mmbo_tune import MultimodalPruner, MultimodalSampler, find_alternatives, report
from mmbo_tune.history import stored
from mmbo_tune.history.endings import status_of
from mmbo_tune.model.observations import Status
from tests.controls import assert_rate, random_search
from tests.samplers.test_pruner import count, fixed_at, halving, tuned

EPOCHS = range(1, 21)


def loss_of(trial):
    return 0.1 + (trial.suggest_float("x", 0, 1) - 0.3) ** 2


def train(trial, levels):
    """Report each step's level. Returns the last, or raises if the trial is pruned."""
    for step, level in levels.items():
        trial.report(level, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return level


def falling(trial, steps=EPOCHS):
    final = loss_of(trial)
    return {step: final + 1 / step - 1 / max(steps) for step in steps}


def after_a_start(objective, x, enqueue=False, start=lambda t: train(t, falling(t))):
    """One more trial at x, in a study that has seen enough to prune."""
    study = tuned(start, 10, RandomSampler(0))
    study.sampler = fixed_at(x=x)
    if enqueue:
        study.enqueue_trial({"x": x})
    study.optimize(objective, n_trials=1)
    return study


def test_a_trial_that_reports_more_often_is_not_taken_to_be_further_on():
    def objective(trial):
        batch = trial.suggest_categorical("batch", [1, 4, 16])
        curve = falling(trial, range(batch, 65, batch))
        return train(trial, {step: 3 * level + batch / 200 for step, level in curve.items()})

    class Counting(MultimodalPruner):
        """The control: each report is a step."""

        def prune(self, study, trial):
            for other in [trial, *study.get_trials(deepcopy=False)]:
                other.intermediate_values = dict(enumerate(other.intermediate_values.values()))
            return super().prune(study, trial)

    def best_batch(pruner, seed):
        study = tuned(objective, 25, RandomSampler(seed), pruner=pruner)
        losses = [3 * (t.params["x"] - 0.3) ** 2 + t.params["batch"] / 200 for t in study.trials]
        # The worst setting is 1.5 from the best.
        return count(study, TrialState.PRUNED) and study.best_value < 0.3 + min(losses) + 0.01

    assert_rate(best_batch, range(8), 7, MultimodalPruner, Counting)


@pytest.mark.parametrize(("further", "status"), [(0, "PRUNED"), (1, "PRUNED"), (20, "COMPLETE")])
def test_an_objective_that_returns_when_told_to_stop_has_not_finished(further, status):
    def objective(trial):
        last = math.inf
        for step, level in falling(trial).items():
            trial.report(level, step)
            last = min(last, step + further) if trial.should_prune() else last
            if step == last:
                break
        return -1.0

    study = after_a_start(objective, 1.0)
    assert status_of(study.trials[-1]).name == status
    assert (find_alternatives(study)[0].trial.number == 10) == (status == "COMPLETE")


@pytest.mark.parametrize(
    ("pruner", "epochs"),
    [(MultimodalPruner, 0), (MultimodalPruner, 12), (NopPruner, 12), (SuccessiveHalvingPruner, 0)],
)
@pytest.mark.slow
def test_the_search_leaves_a_region_that_times_out_and_the_report_names_it(pruner, epochs):
    def objective(trial):
        curve = {
            step: level + trial.suggest_float("y", 0, 0.1) for step, level in falling(trial).items()
        }
        if trial.params["x"] < 0.45:
            if epochs:
                train(trial, dict(list(curve.items())[:epochs]))
            raise optuna.TrialPruned
        return train(trial, curve)

    def leaves(sampler, seed):
        study = tuned(objective, 30, sampler(seed=seed), pruner=pruner)
        return sum(trial.params["x"] < 0.45 for trial in study.trials) <= 10

    assert_rate(leaves, range(4), 4, MultimodalSampler, random_search)
    notes = " ".join(report(tuned(objective, 70, MultimodalSampler(seed=0), pruner=pruner)).notes)
    assert "that the objective itself pruned" in notes and "fail where x ≤ 0." in notes


@pytest.mark.parametrize("pruner", [MedianPruner, SuccessiveHalvingPruner, MultimodalPruner])
def test_what_a_pruner_stops_or_the_user_adds_as_pruned_is_no_failure(pruner):
    study = tuned(lambda t: train(t, falling(t)), 20, MultimodalSampler(seed=0), pruner=pruner)
    study.add_trial(optuna.create_trial(state=TrialState.PRUNED))
    assert {status_of(trial) for trial in study.trials} == {Status.COMPLETE, Status.PRUNED}


def test_a_loss_that_is_reported_beside_an_accuracy_is_read_the_right_way_up():
    def objective(trial):
        train(trial, curve := falling(trial))
        return 0.75 - curve[20]

    def keeps_the_best(pruner, seed):
        study = tuned(objective, 25, RandomSampler(seed), pruner=pruner, direction="maximize")
        best = 0.65 - min((trial.params["x"] - 0.3) ** 2 for trial in study.trials)
        return count(study, TrialState.PRUNED) >= 5 and study.best_value > best - 0.002

    assert_rate(keeps_the_best, range(8), 7, MultimodalPruner, halving)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize(("steps", "ran"), [([1], 20), ([2, 3], 20), (range(4, 21), 6)])
def test_a_curve_that_stays_not_finite_is_stopped_as_a_failure(bad, steps, ran):
    study = after_a_start(lambda t: train(t, falling(t) | dict.fromkeys(steps, bad)), 0.3, True)
    assert len(study.trials[-1].intermediate_values) == ran
    assert status_of(study.trials[-1]) == (Status.COMPLETE if ran == 20 else Status.FAILED)


def test_nan_for_the_epochs_without_an_evaluation_is_no_divergence():
    def objective(trial):
        return train(trial, {s: math.nan if s % 5 else v for s, v in falling(trial).items()})

    assert after_a_start(objective, 0.3, True, objective).trials[-1].state == TrialState.COMPLETE


def test_no_trial_is_stopped_while_all_curves_look_alike():
    def objective(trial):
        rng = np.random.default_rng(trial.number)
        warm = {step: 2.3 + rng.normal(0, 0.01) for step in range(1, 6)}
        return train(trial, falling(trial) | warm)

    study = tuned(objective, 30, RandomSampler(0))
    assert {len(trial.intermediate_values) for trial in study.trials} == {9, 20}


def test_an_enqueued_trial_and_its_repeat_run_to_the_end():
    def objective(trial):
        return train(trial, falling(trial))

    assert after_a_start(objective, 1.0).trials[-1].state == TrialState.PRUNED
    study = after_a_start(objective, 1.0, enqueue=True)
    study.optimize(objective, n_trials=1)
    assert [trial.state for trial in study.trials[-2:]] == [TrialState.COMPLETE] * 2


def test_a_verdict_has_a_version_and_a_newer_one_is_refused():
    trial = after_a_start(lambda t: train(t, falling(t)), 1.0).trials[-1]
    assert trial.system_attrs[stored.VERDICT]["version"] == 2
    trial.system_attrs[stored.VERDICT]["version"] = 3
    with pytest.raises(ValueError, match="newer mmbo-tune"):
        status_of(trial)

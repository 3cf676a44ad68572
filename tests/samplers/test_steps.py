"""Steps in any order, steps that count batches, and the trials that the pruner must spare."""

import math

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import RandomSampler
from optuna.trial import TrialState, create_trial

from mmbo_tune import MultimodalPruner, MultimodalSampler, report
from mmbo_tune.history.curves import Timeline
from tests.samplers.test_pruner import fixed_at


def trained(steps_of, pruner=None, trials=16, name="batch_size"):
    """The study of a loop that reports 18 times, at the steps that follow from its batch size."""

    def objective(trial):
        x, batch = trial.suggest_float("x", 0, 1), trial.suggest_categorical(name, [8, 32, 128])
        steps = steps_of(batch)
        for step in steps:
            trial.report(loss := (x - 0.3) ** 2 + math.exp(-5 * step / steps[-1]), step)
            if step < steps[-1] and trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = optuna.create_study(sampler=RandomSampler(0), pruner=pruner or MultimodalPruner())
    study.optimize(objective, n_trials=trials)
    return study


def fates(study):
    return [(trial.state, len(trial.intermediate_values)) for trial in study.trials]


def by_epoch(batch):
    return range(1, 19)


def by_batch(batch):
    return [epoch * 12_800 // batch for epoch in range(1, 19)]


def test_steps_that_count_batches_are_compared_by_the_examples_seen():
    plain, counted = trained(by_epoch), trained(by_batch)
    assert Timeline.of(counted.trials).pace == ("batch_size",)
    assert fates(counted) == fates(plain) and TrialState.PRUNED in dict(fates(plain))


@pytest.mark.parametrize("name", ["batch_size", "n"])
def test_a_batch_size_is_found_at_a_fixed_gap_and_under_any_name(name):
    def every_hundred(batch):
        return range(100, 128_001 // batch + 1, 100)

    assert Timeline.of(trained(every_hundred, optuna.pruners.NopPruner(), 8, name).trials).pace == (
        name,
    )
    assert not Timeline.of(trained(by_epoch, optuna.pruners.NopPruner(), 8, name).trials).pace


def test_where_lengths_are_not_explained_nothing_is_pruned_and_the_log_says_why(logged):
    rng = np.random.default_rng(0)
    study = trained(
        lambda batch: range(10, int(rng.uniform(0.2, 1) * 25_600 // batch) + 11, 10), trials=8
    )
    assert {trial.state for trial in study.trials} == {TrialState.COMPLETE}
    assert logged.getvalue().count("how far a step goes with another batch_size") == 1


class Unordered(MultimodalPruner):
    """Sees a trial's reports as through Optuna's gRPC proxy."""

    def prune(self, study, trial):
        trial.intermediate_values = shuffled(trial.intermediate_values)
        return super().prune(study, trial)


def shuffled(reports):
    steps = np.random.default_rng(len(reports)).permutation(list(reports)).tolist()
    return {step: reports[step] for step in steps}


def test_the_order_of_stored_steps_changes_no_verdict_and_no_report():
    study = trained(by_epoch)
    assert fates(trained(by_epoch, Unordered())) == fates(study)
    reports = []
    for order in dict, shuffled:
        other = optuna.create_study()
        for t in study.trials:
            own = {"params": t.params, "distributions": t.distributions, "value": t.value}
            curve = order(t.intermediate_values)
            other.add_trial(create_trial(state=t.state, intermediate_values=curve, **own))
        reports.append(str(report(other)))
    assert reports[0] == reports[1]


@pytest.mark.parametrize("seed", range(5))
def test_a_trial_that_leads_goes_on_after_one_success_and_one_flop(seed):
    rng, epochs = np.random.default_rng(seed), np.arange(50)
    space = {name: FloatDistribution(0, 1) for name in "abcdef"}
    study = optuna.create_study(sampler=RandomSampler(seed), pruner=MultimodalPruner())
    for curve in 0.3 + 1.3 / (1 + epochs), np.full(50, 2.3):
        own = {"params": {name: rng.random() for name in space}, "distributions": space}
        study.add_trial(
            create_trial(value=curve[-1], intermediate_values=dict(enumerate(curve)), **own)
        )
    trial = study.ask(space)
    for epoch, loss in enumerate(0.25 + 1.3 / (1 + epochs) ** 1.4):
        trial.report(loss, epoch)
        assert not trial.should_prune()


@pytest.mark.parametrize("seed", range(4))
def test_a_choice_that_starts_slowly_and_ends_best_finishes(seed):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        sgd = trial.suggest_categorical("optimiser", ["adam", "sgd"]) == "sgd"
        for epoch in range(1, 31):
            loss = 0.1 + 2 * (1 - epoch / 30) if sgd else 0.4 + math.exp(-epoch)
            trial.report(loss := loss + 0.2 * (x - 0.3) ** 2, epoch)
            if epoch < 30 and trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = optuna.create_study(sampler=MultimodalSampler(seed=seed), pruner=MultimodalPruner())
    for x in 0.2, 0.8:
        study.enqueue_trial({"x": x, "optimiser": "adam"})
    study.optimize(objective, n_trials=8)
    assert study.best_params["optimiser"] == "sgd"


@pytest.mark.parametrize("second", [0.5, 0.97], ids=["trains", "stalls too"])
def test_a_category_whose_first_trial_stalls_gets_its_whole_training_next(second):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        sgd = trial.suggest_categorical("optimiser", ["adam", "sgd"]) == "sgd"
        for epoch in range(1, 31):
            loss = 0.3 + 0.2 * x + (1 - epoch / 30 if sgd else math.exp(-epoch))
            trial.report(loss := 2.0 if x > 0.9 else loss, epoch)
            if epoch < 30 and trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = optuna.create_study(pruner=MultimodalPruner())
    for x, optimiser in [(0.2, "adam"), (0.8, "adam"), (0.95, "sgd"), (second, "sgd")]:
        study.sampler = fixed_at(x=x, optimiser=optimiser)
        study.optimize(objective, n_trials=1)
    assert [len(trial.intermediate_values) for trial in study.trials] == [30, 30, 3, 30]

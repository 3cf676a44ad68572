"""A budget is spent on cheap trials first, and is not overrun."""

import math
import pickle
from datetime import datetime, timedelta

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState, create_trial

from mmbo_tune import MultimodalPruner, MultimodalSampler, report
from mmbo_tune.trials.budget import Budget
from mmbo_tune.trials.costs import Cost
from tests.controls import assert_rate

HOURS = {"hours": 300}


def network(trial):
    """A wider one is better, and takes from 1 to 100 hours."""
    width, rate = trial.suggest_float("width", 1, 100, log=True), trial.suggest_float("rate", 0, 1)
    trial.set_user_attr("hours", width)
    return 1 / width + (rate - 0.3) ** 2


def spent(study):
    return sum(trial.user_attrs.get("hours", 0) for trial in study.trials)


def study_of(seed=0, objective=network, pruner=None, jobs=1, **options):
    sampler = MultimodalSampler(**{"seed": seed, "budget": HOURS} | options)
    study = optuna.create_study(sampler=sampler, pruner=pruner)

    def at_the_latest(study, trial):
        if spent(study) >= HOURS["hours"]:
            study.stop()

    told = options.get("budget", True)
    study.optimize(
        objective, 300, n_jobs=jobs, catch=OSError, callbacks=[at_the_latest] * (not told)
    )
    return study


def test_the_budget_is_used_up_and_not_overrun():
    def passes(budget, seed):
        return 280 <= spent(study_of(seed, budget=budget)) <= 301

    assert_rate(passes, range(10), 9, HOURS, None)


def test_cheap_settings_come_before_dear_ones():
    def costs_after(share):
        """The mean log cost of ten suggestions, with this share of the budget left."""
        costs = []
        for seed in range(10):
            study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
            study.optimize(network, n_trials=9)
            unplaced = create_trial(state=TrialState.FAIL, user_attrs={"hours": 1e6 * (1 - share)})
            study.add_trial(unplaced)
            study.sampler = MultimodalSampler(seed=seed, budget={"hours": 1e6})
            study.optimize(network, n_trials=1)
            costs.append(math.log(study.trials[-1].user_attrs["hours"]))
        return np.mean(costs)

    assert costs_after(1.0) < costs_after(0.01) - 0.3


def test_it_holds_with_costs_pruning_branches_failures_and_workers():
    def objective(trial):
        loss = network(trial)
        if trial.suggest_categorical("optimiser", ["adam", "sgd"]) == "sgd":
            loss += trial.suggest_float("momentum", 0, 1) / 10
        for epoch in range(1, 10):
            trial.set_user_attr("hours", trial.params["width"] * epoch / 9)
            trial.report(loss + 1 / epoch - 1 / 9, epoch)
            if trial.number % 7 == 3:
                raise OSError
            if epoch < 9 and trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = study_of(0, objective, MultimodalPruner(), costs=["hours"])
    assert 250 < spent(study) < 320 and len({trial.state for trial in study.trials}) == 3
    assert 200 < spent(study_of(jobs=3)) < 400


def test_a_spent_study_trains_nothing_when_it_is_resumed():
    study = study_of()
    before, notes = spent(study), report(study).notes
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(network, n_trials=5)
    assert spent(study) == before and study.sampler.is_exhausted(study)
    assert report(study).notes == notes
    study.sampler = MultimodalSampler(budget={"hours": 400})
    study.optimize(network, n_trials=300)
    assert 380 < spent(study) < 405


def test_time_counts_for_trials_in_every_state():
    def lasting(seconds, state):
        trial = create_trial(state=state, value=0.0 if state == TrialState.COMPLETE else None)
        trial.datetime_start = datetime.now() - timedelta(seconds=seconds)
        if state.is_finished():
            trial.datetime_complete = trial.datetime_start + timedelta(seconds=seconds)
        return trial

    def left(*running):
        trials = [lasting(1000, TrialState.COMPLETE), lasting(200, TrialState.PRUNED)]
        trials += [lasting(30, TrialState.FAIL), *(lasting(s, TrialState.RUNNING) for s in running)]
        return Budget("duration", 9230).left(Cost("duration"), trials)

    assert left() == 8000
    assert left(10) == 7000  # it will take as long as the others
    assert left(2000) == pytest.approx(6000, abs=60)
    assert left(86400) == 5000  # its worker has died


@pytest.mark.parametrize(
    "budget",
    [
        3600,
        {},
        {"a": 1, "b": 2},
        {3: 1},
        *({"a": x} for x in (0, -1, math.nan, math.inf, "1", True)),
    ],
)
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(ValueError, match="budget"):
        MultimodalSampler(budget=budget)


def test_a_cost_that_no_trial_sets_is_named_and_the_result_is_kept():
    study = optuna.create_study(sampler=MultimodalSampler(budget={"euros": 5}))
    with pytest.raises(ValueError, match=r"'euros' is in no complete trial.*hours"):
        study.optimize(network, n_trials=20)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE]


def test_one_dear_trial_does_not_end_the_study():
    study = optuna.create_study(sampler=MultimodalSampler(seed=0, budget={"hours": 150}))
    study.enqueue_trial({"width": 99})
    study.optimize(network, n_trials=300)
    assert len(study.trials) > 2

"""A budget is spent on cheap trials first, and is not overrun."""

import heapq
import math
import pickle
import time
from datetime import datetime, timedelta

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState, create_trial

from mmbo_tune import MultimodalPruner, MultimodalSampler, report
from mmbo_tune.history.costs import Budget, seconds_of
from mmbo_tune.model.costs import OTHER_SD, POWER, POWER_SD, Trend
from mmbo_tune.samplers.budgeting import BudgetTracker
from mmbo_tune.space.space import Space
from tests.controls import assert_rate
from tests.samplers.test_workers import storage_at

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
    assert 250 < spent(study_of(jobs=3)) < 400


def test_a_spent_study_trains_nothing_when_it_is_resumed():
    study = study_of()
    before, said = spent(study), str(report(study))
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(network, n_trials=5)
    assert spent(study) == before and study.sampler.is_exhausted(study)
    assert str(report(study)) == said
    study.sampler = MultimodalSampler(budget={"hours": 400})
    study.optimize(network, n_trials=300)
    assert 380 < spent(study) < 405


def test_a_bare_sampler_keeps_the_stored_budget_until_it_is_lifted():
    study = optuna.create_study(sampler=MultimodalSampler(seed=0, budget=HOURS))
    study.optimize(network, n_trials=3)
    study.sampler = MultimodalSampler(seed=0)
    study.optimize(network, n_trials=300)
    assert 280 <= spent(study) <= 310 and MultimodalSampler().is_exhausted(study)
    for sampler in pickle.loads(pickle.dumps(MultimodalSampler(budget={}))), MultimodalSampler():
        study.sampler = sampler
        study.optimize(network, n_trials=2)
        assert [trial.state for trial in study.trials[-2:]] == [TrialState.COMPLETE] * 2
    assert "budget" not in str(report(study))


@pytest.mark.parametrize("file", [None, "s.db", "s.log"])
def test_a_spent_budget_keeps_enqueued_trials_waiting(file, tmp_path):
    sampler, storage = MultimodalSampler(budget=HOURS), file and storage_at(tmp_path / file)
    study = optuna.create_study(sampler=sampler, storage=storage)
    for index in range(6):
        study.enqueue_trial({"width": 100.0, "rate": index / 10}, {"index": index})
    for _ in range(3):
        study.optimize(network, n_trials=10)
    assert spent(study) == 300 and "3 trials;" in str(report(study))
    study.sampler = MultimodalSampler(budget={"hours": 600})
    study.optimize(network, n_trials=10)
    done = study.get_trials(states=[TrialState.COMPLETE])
    assert sorted((t.user_attrs["index"], t.params["rate"]) for t in done) == [
        (index, index / 10) for index in range(6)
    ]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set")
@pytest.mark.parametrize(
    ("start", "end", "minutes"),
    [((1, 30), (3, 30), 180), ((2, 50), (2, 10), 20), ((1, 30), (2, 30), None)],
)
def test_a_stored_time_is_right_or_unknown_when_summer_time_ends(monkeypatch, start, end, minutes):
    trial = lasting(1, TrialState.COMPLETE)
    trial.datetime_start, trial.datetime_complete = (
        datetime(2026, 10, 25, *t) for t in (start, end)
    )
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")  # the hour from 2:00 comes twice
        time.tzset()
        seconds = seconds_of(trial)
    time.tzset()
    assert seconds == (minutes and 60 * minutes)


def lasting(seconds, state):
    trial = create_trial(state=state, value=0.0 if state == TrialState.COMPLETE else None)
    trial.datetime_start = datetime.now() - timedelta(seconds=seconds)
    if state.is_finished():
        trial.datetime_complete = trial.datetime_start + timedelta(seconds=seconds)
    return trial


def test_time_counts_for_trials_in_every_state_but_not_while_a_machine_is_down():
    def left(*others):
        trials = [(1000, TrialState.COMPLETE), (200, TrialState.PRUNED), (30, TrialState.FAIL)]
        (study := optuna.create_study()).add_trials([lasting(*own) for own in [*trials, *others]])
        return (
            BudgetTracker(Budget("duration", 9230)).allowance(study, study.trials, Space({})).left
        )

    assert left() == 8000
    assert left((10, TrialState.RUNNING)) == pytest.approx(7000)  # it will take as long as others
    assert left((2000, TrialState.RUNNING)) == pytest.approx(6000, abs=60)
    assert left((86400, TrialState.RUNNING)) == 5000  # its worker has died
    assert left((86400, TrialState.FAIL)) == pytest.approx(7000)  # a heartbeat showed that late
    assert left((-3600, TrialState.COMPLETE)) == pytest.approx(7000)  # the clock went back


@pytest.mark.parametrize("hours", [-1, 1])
def test_a_change_of_the_clock_costs_nothing(hours):
    study = optuna.create_study(sampler=MultimodalSampler(seed=0, budget={"duration": 600}))
    study.tell(trial := study.ask(), network(trial))
    study.get_trials(deepcopy=False)[0].datetime_complete += timedelta(hours=hours)
    assert 0 < report(study, costs=["duration"]).choice.costs["duration"] < 60
    assert not study.sampler.is_exhausted(study)


def test_the_trend_is_bayesian_linear_regression():
    rng, sizes = np.random.default_rng(0), np.array([True, False])
    points, x = rng.random((5, 2)), rng.random((3, 2))
    costs = np.exp(points @ [1.5, -1] + rng.normal(0, 0.2, 5))
    trend = Trend.of(np.asarray, sizes, points, costs)
    # The same model as a process, with a linear kernel.
    seen, new = (np.c_[np.ones(len(p)), p] for p in (points, x))
    mean, prior = np.array([0, POWER, 0]), np.diag([1e6, POWER_SD**2, OTHER_SD**2])
    gain = new @ prior @ seen.T @ np.linalg.inv(seen @ prior @ seen.T + trend.noise * np.eye(5))
    variance = np.diag((new - gain @ seen) @ prior @ new.T) + trend.noise
    expected = new @ mean + gain @ (np.log(costs) - seen @ mean), np.sqrt(variance)
    np.testing.assert_allclose(trend.log_cost(x), expected, rtol=0.02, atol=0.01)


SCALES = {
    "a log integer": lambda trial: trial.suggest_int("size", 1, 1000, log=True),
    "a log float": lambda trial: trial.suggest_float("size", 1, 1000, log=True),
    "a linear integer": lambda trial: trial.suggest_int("size", 1, 1000),
    "a product": lambda trial: trial.suggest_int("a", 1, 40) * trial.suggest_int("b", 1, 25),
    "choices": lambda trial: trial.suggest_categorical("size", [1, 4, 16, 64, 256, 1000]),
}


@pytest.mark.parametrize("scale", SCALES)
def test_a_budget_below_the_dearest_setting_outlasts_the_start(scale):
    def objective(trial):
        trial.set_user_attr("hours", hours := SCALES[scale](trial))
        return 1 / hours + (trial.suggest_float("x", 0, 1) - 0.3) ** 2

    def passes(budget, seed):
        study = study_of(seed, objective, budget=budget)
        return len(study.trials) >= 8 and spent(study) <= 330

    assert_rate(passes, range(5), 4, HOURS, None)


def test_eight_workers_keep_the_budget():
    for seed in range(2):
        sampler, running, now = MultimodalSampler(seed=seed, budget={"hours": 700}), [], 0
        study = optuna.create_study(sampler=sampler)
        while running or not sampler.is_exhausted(study):
            while len(running) < 8 and not sampler.is_exhausted(study):
                width = (trial := study.ask()).suggest_int("width", 1, 100, log=True)
                loss = 1 / width + trial.suggest_float("x", 0, 1)
                heapq.heappush(running, (now + width, trial.number, trial, loss))
            now, _, trial, loss = heapq.heappop(running)
            trial.set_user_attr("hours", trial.params["width"])
            study.tell(trial, loss)
        assert 0.85 <= spent(study) / 700 <= 1.08


@pytest.mark.parametrize("ending", [optuna.TrialPruned, OSError])
def test_a_trial_that_ends_before_it_sets_its_cost_is_charged_for_its_steps(ending):
    steps = []

    def objective(trial):
        x, epochs = trial.suggest_float("x", 0, 1), trial.suggest_int("epochs", 10, 30)
        for epoch in range(epochs):
            steps.append(trial.report(x + 1 / (1 + epoch), epoch))
            if trial.number % 3 == 2 and epoch == 7:
                raise ending
        trial.set_user_attr("hours", epochs)
        return x

    study = study_of(0, objective)
    assert 0.95 * 300 <= len(steps) <= 1.02 * 300
    assert f"spent {len(steps)} of the budget of 300 hours" in report(study).verdict[-1]


def test_a_study_in_which_all_fail_ends_and_can_be_mended(logged):
    def broken(trial):
        trial.suggest_float("width", 1, 100, log=True)
        raise OSError

    study = study_of(0, broken)
    assert (
        len(study.trials) == 20 and "none of 20 trials has shown its 'hours'" in logged.getvalue()
    )
    study.sampler = MultimodalSampler(seed=0, budget=HOURS)
    study.optimize(network, n_trials=3)
    assert study.trials[-1].state == TrialState.COMPLETE


def test_a_killed_trial_is_named_in_the_report():
    study = study_of()
    number = study.ask().number
    assert any(f"Trial {number} is still marked as running" in n for n in report(study).notes)


@pytest.mark.parametrize(
    "budget",
    [
        3600,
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


def test_two_dear_trials_do_not_end_the_study():
    study = optuna.create_study(sampler=MultimodalSampler(seed=0, budget={"hours": 285}))
    for width in 99, 94:
        study.enqueue_trial({"width": width, "rate": 0.9})
    study.optimize(network, n_trials=300)
    assert len(study.trials) > 4 and 270 < spent(study) < 290

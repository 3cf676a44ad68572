"""Reruns, and the differences that they settle."""

import math
from datetime import timedelta

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import BruteForceSampler, GridSampler, RandomSampler, TPESampler
from scipy import stats

from mmbo_tune import Estimate, MultimodalSampler, confirm, report
from mmbo_tune.search.repeats import _shares
from tests.controls import assert_rate
from tests.objectives import configurations, unit
from tests.samplers.test_workers import storage_at

MEANS = {"a": 0.5, "b": 0.8, "c": 0.78, "d": 0.76, "e": 0.6, "f": 0.4}


def arms(seed, noise=0.03, means=MEANS):
    rng = np.random.default_rng(seed)
    return lambda t: means[t.suggest_categorical("arm", list(means))] + rng.normal(0, noise)


def each_once(objective, **options):
    """A study of all the arms, whose baseline is the first."""
    study = optuna.create_study(direction="maximize", **options)
    for arm in MEANS:
        study.enqueue_trial({"arm": arm})
    study.optimize(objective, n_trials=len(MEANS))
    return study


@pytest.mark.slow
def test_reruns_go_to_the_baseline_and_the_contenders_and_narrow_the_gain():
    def right(n_trials, seed):
        study = each_once(objective := arms(seed))
        result = confirm(study, objective, n_trials=n_trials)
        again = [trial.params["arm"] for trial in study.trials[len(MEANS) :]]
        low, high = result.compare(result.choice.trial.number, 0).interval
        held = low < MEANS[result.choice.params["arm"]] - MEANS["a"] < high < low + 0.14
        return held and "a" in again and sum(arm in "bcd" for arm in again) >= 4

    assert_rate(right, range(6), 4, 8, 0)


def test_a_run_takes_the_share_of_a_variance_that_regression_on_it_explains():
    rng = np.random.default_rng(0)
    heights, noises = rng.normal(size=(100_000, 3)) @ rng.normal(size=(3, 3)), np.r_[0.5, 1, 2]
    runs = heights + rng.normal(0, np.sqrt(noises), heights.shape)
    shares, own = _shares(heights, noises)
    for i, j in (0, 1), (1, 2), (2, 0):
        explained = stats.linregress(runs[:, i], heights[:, i] - heights[:, j]).rvalue ** 2
        assert shares[i, j] == pytest.approx(explained, abs=0.01)
        assert own[i] == pytest.approx(np.corrcoef(runs[:, i], heights[:, i])[0, 1] ** 2, abs=0.01)


def test_an_exact_objective_takes_two_reruns_and_a_declared_one_none():
    study = each_once(objective := arms(0, noise=0))
    result = confirm(study, objective)
    assert len(study.trials) == len(MEANS) + 2
    assert result.compare(1, 0) == Estimate(0.8 - 0.5, (0.8 - 0.5, 0.8 - 0.5))
    assert result.verdict[1].endswith("by 0.30.") and "confirm" not in str(result)
    study = optuna.create_study(sampler=MultimodalSampler(deterministic_objective=True))
    study.optimize(objective, n_trials=4)
    confirm(study, objective)
    assert len(study.trials) == 4


def test_a_clear_winner_is_settled_early():
    study = each_once(objective := arms(0, 1e-3, MEANS | {"b": 0.95}))
    assert "confirm(study, objective)" in " ".join(report(study).verdict)
    result = confirm(study, objective, n_trials=30)
    assert len(study.trials) <= len(MEANS) + 8
    assert result.choice.params == {"arm": "b"} and "confirm" not in str(result)


@pytest.mark.slow
def test_a_gain_that_may_be_nothing_is_called_that():
    def called(lead, seed):
        means = dict.fromkeys(MEANS, 0.5 + lead) | {"a": 0.5}
        study = each_once(objective := arms(seed, means=means))
        verdict = " ".join(confirm(study, objective, n_trials=6).verdict)
        return "may be nothing" in verdict or "found nothing" in verdict

    assert_rate(called, range(5), 4, 0.0, 0.3)


def branching(seed):
    rng = np.random.default_rng(seed)

    def objective(trial):
        size = trial.suggest_int("size", 1, 4) if trial.suggest_int("deep", 0, 1) else 0
        for step in range(3):
            trial.report(-trial.number, step)  # each trial looks worse than all before it
            if trial.number > 4 and trial.should_prune():
                raise optuna.TrialPruned
        return size / 10 + rng.normal(0, 0.02)

    return objective


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize(
    ("sampler", "file"),
    [
        (lambda: TPESampler(seed=0), None),
        (lambda: BruteForceSampler(seed=0), "study.log"),
        (lambda: GridSampler({"deep": [0, 1], "size": [1, 2, 3, 4]}, seed=0), None),
        (lambda: MultimodalSampler(seed=0, budget={"duration": 1e3}), "study.db"),
    ],
)
def test_reruns_pass_over_the_sampler_the_pruner_and_the_queue(sampler, file, tmp_path):
    pruner, storage = optuna.pruners.MedianPruner(1), file and storage_at(tmp_path / file)
    study = optuna.create_study(
        direction="maximize", sampler=(sampler := sampler()), pruner=pruner, storage=storage
    )
    study.optimize(objective := branching(0), n_trials=5)
    tried = configurations(study)
    study.enqueue_trial({"deep": 0})
    confirm(study, objective, n_trials=3)
    assert [trial.state.name for trial in study.trials[5:]] == ["WAITING", *["COMPLETE"] * 3]
    assert set(configurations(study)[6:]) <= set(tried)
    assert (study.sampler, study.pruner) == (sampler, pruner)


def test_reruns_record_their_constraints_and_leave_infeasible_settings_alone():
    sampler = MultimodalSampler(constraints_func=lambda t: [float(t.params["arm"] == "b") - 0.5])
    study = each_once(objective := arms(0), sampler=sampler)
    assert confirm(study, objective, n_trials=4).choice.params["arm"] in "cd"
    assert [tuple(t.system_attrs["constraints"]) for t in study.trials[len(MEANS) :]] == [
        (-0.5,)
    ] * 4


def test_a_setting_breaks_a_noisy_constraint_with_all_of_its_runs():
    sampler = MultimodalSampler(constraints_func=lambda t: [5.0 if t.number == 6 else -1.0])
    study = each_once(objective := arms(0, 1e-3), sampler=sampler)
    assert confirm(study, objective, n_trials=1).choice.params == {"arm": "c"}


@pytest.mark.filterwarnings("ignore:Choices for a categorical distribution")
def test_a_tuple_is_rerun_as_a_tuple_from_a_database(tmp_path):
    rng, seen = np.random.default_rng(0), []

    def objective(trial):
        seen.append(sizes := trial.suggest_categorical("sizes", [(4,), (8, 4), (2, 2, 2)]))
        return sum(sizes) + rng.normal()

    study = optuna.create_study(storage=storage_at(tmp_path / "s.db"), sampler=RandomSampler(0))
    study.optimize(objective, n_trials=6)
    confirm(study, objective, n_trials=2)
    assert len(seen) == 8 and set(seen[6:]) <= set(seen[:6])


@pytest.mark.filterwarnings("ignore:Fixed parameter")
@pytest.mark.parametrize("x", [1.2, 9.0])
def test_a_baseline_outside_the_ranges_is_rerun_and_compared(x):
    rng = np.random.default_rng(0)

    def objective(trial):
        return min(unit(trial, "x")[0], 1.5) + rng.normal(0, 0.02)

    study = optuna.create_study(sampler=RandomSampler(0))
    study.enqueue_trial({"x": x})
    study.optimize(objective, n_trials=15)
    result = confirm(study, objective, n_trials=2)
    assert result.baseline.runs == 2
    gain = result.compare(result.choice.trial.number, 0)
    assert gain.value == pytest.approx(result.choice.params["x"] - min(x, 1.5), abs=0.15)
    assert result.compare(0, result.choice.trial.number).value == -gain.value


@pytest.mark.parametrize("failure", [lambda: 1 / 0, lambda: math.nan, lambda: -1e9])
def test_a_rerun_that_fails_is_reported(failure):
    study = each_once(objective := arms(0, 1e-3))

    def flaky(trial):
        value = objective(trial)
        return failure() if trial.number == 6 else value

    result = confirm(study, flaky, n_trials=3)
    assert len(study.trials) == 9
    assert "trial 6 (a rerun of 1)" in result.notes[0]


def test_the_wrong_objective_ends_the_reruns_and_is_reported():
    study = each_once(arms(0, 1e-3))
    result = confirm(study, lambda trial: unit(trial)[0])
    assert [trial.state.name for trial in study.trials[len(MEANS) :]] == ["FAIL"] * 2
    assert "trial 6 (a rerun of 1), trial 7 (a rerun of 0)" in result.notes[0]


def test_an_interruption_loses_no_rerun_and_a_second_call_goes_on():
    study = each_once(objective := arms(0))

    def interrupted(trial):
        if trial.number == 8:
            raise KeyboardInterrupt
        return objective(trial)

    with pytest.raises(KeyboardInterrupt):
        confirm(study, interrupted)
    before = study.trials
    assert [trial.state.name for trial in before[6:]] == ["COMPLETE", "COMPLETE", "FAIL"]
    result = confirm(study, objective, n_trials=2)
    assert study.trials[:9] == before and len(study.trials) == 11
    assert result.baseline.trial.number == 0 and result.baseline.runs >= 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_trials": -1}, "n_trials"),
        ({"costs": ["size"]}, "size"),
        ({"baseline": 99}, "Trial 99"),
        ({"objective": None}, "objective must be"),
    ],
)
def test_bad_options_cost_no_rerun(options, cause):
    study = each_once(objective := arms(0))
    with pytest.raises(ValueError, match=cause):
        confirm(study, **{"objective": objective} | options)
    assert len(study.trials) == len(MEANS)


def test_a_study_without_a_result_has_nothing_to_rerun():
    assert confirm(study := optuna.create_study(), arms(0)).choice is None and not study.trials


def test_compare_takes_any_run_of_a_setting_and_refuses_a_trial_without_a_result():
    study = each_once(objective := arms(0))
    confirm(study, objective, n_trials=2)
    study.tell(study.ask(), state=optuna.trial.TrialState.FAIL)
    result = report(study)
    assert study.trials[7].params == {"arm": "a"}
    assert result.compare(1, 7) == result.compare(1, 0)
    assert result.compare(0, 1).interval == pytest.approx(-np.flip(result.compare(1, 0).interval))
    assert result.compare(0, 7) == Estimate(0.0, (0.0, 0.0))
    for number in (8, 99, "1"):
        with pytest.raises(ValueError, match=str(number)):
            result.compare(number, 0)


def test_repeat_after_also_starts_with_the_leader_and_the_baseline():
    study = each_once(objective := arms(0, 1e-3), sampler=MultimodalSampler(repeat_after=6))
    study.optimize(objective, n_trials=2)
    assert [trial.params["arm"] for trial in study.trials[6:]] == ["b", "a"]


@pytest.mark.parametrize(("seconds", "is_cached"), [(0.01, True), (55, False)])
def test_a_result_that_comes_back_at_once_shows_no_exact_objective(seconds, is_cached):
    study, rng = optuna.create_study(), np.random.default_rng(0)
    settings = [({"x": x}, (x - 0.4) ** 2 + rng.normal(0, 0.05)) for x in rng.random(20).tolist()]
    for number, (params, value) in enumerate(settings + settings[:3]):
        trial = optuna.create_trial(
            params=params, distributions={"x": FloatDistribution(0, 1)}, value=value
        )
        trial.datetime_start -= timedelta(seconds=60 if number < 20 else seconds)
        study.add_trial(trial)
    result = report(study, baseline=20)
    assert (np.ptp(result.choice.interval) > 0.01) == is_cached
    assert ("Trials 20, 21, 22 each repeat" in " ".join(result.notes)) == is_cached


def test_reruns_end_once_the_objective_returns_a_stored_result():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        stored = [t.value for t in trial.study.trials[:-1] if t.params == trial.params]
        return stored[0] if stored else math.sin(99 * x)

    study = optuna.create_study(sampler=RandomSampler(0))
    study.optimize(objective, n_trials=15)
    for trial in study.get_trials(deepcopy=False):
        trial.datetime_start -= timedelta(hours=1)
    assert "nothing was retrained" in " ".join(confirm(study, objective).notes)
    assert len(study.trials) == 16

"""A study stops once it is settled, and not before."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler, TPESampler

from mmbo_tune import MultimodalSampler, StopWhenSettled
from tests.controls import assert_rate

MOST = 70


def bowl(trial):
    return 0.2 + sum((trial.suggest_float(name, 0, 1) - 0.3) ** 2 for name in "xyz")


def stopped(callback, sampler, objective=bowl, trials=MOST, jobs=1):
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=trials, n_jobs=jobs, callbacks=[callback])
    return study


def impatient(tolerance):
    """Stops at the first trial that gains too little, from the thirteenth on."""

    def callback(study, trial):
        if trial.number >= 12 and min(t.value for t in study.trials[:-1]) - trial.value < tolerance:
            study.stop()

    return callback


@pytest.mark.slow
def test_it_stops_early_and_within_the_tolerance():
    def passes(rule, seed):
        study = stopped(rule(0.001), MultimodalSampler(seed=seed))
        return len(study.trials) < MOST and study.best_value < 0.2 + 0.002

    assert_rate(passes, range(10), 9, StopWhenSettled, impatient)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_it_does_not_stop_while_nothing_trains(noise):
    def passes(rule, seed):
        rng = np.random.default_rng(seed)

        def untrained(trial):
            """Chance level, or worse where training blows up."""
            x, _ = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
            return math.log(10) + 50 * max(x - 0.6, 0) ** 2 + rng.normal(0, noise)

        return len(stopped(rule(0.01), RandomSampler(seed), untrained, 30).trials) == 30

    assert_rate(passes, range(10), 10, StopWhenSettled, impatient)


def test_it_waits_for_the_start_up_works_with_threads_and_says_why(logged):
    callback = pickle.loads(pickle.dumps(StopWhenSettled(10)))
    study = stopped(callback, TPESampler(seed=0, n_startup_trials=30), jobs=2)
    assert 33 <= len(study.trials) < MOST and "below the tolerance of 10" in logged.getvalue()
    assert not callback.is_settled(optuna.create_study())


@pytest.mark.parametrize("tolerance", [0, -1, math.nan, "0.1", None])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(ValueError, match="tolerance"):
        StopWhenSettled(tolerance)

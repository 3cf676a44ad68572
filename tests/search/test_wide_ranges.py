"""Ranges of many decades, in which most settings do not train at all."""

import math

import numpy as np
import optuna
import pytest

from mmbo_tune import MultimodalSampler, find_optima
from tests.controls import assert_rate, random_search


def by_value(trial, name):
    """A position from 0 to 1 in a range of ten decades."""
    return math.log10(trial.suggest_float(name, 1e-10, 1, log=True)) / 10 + 1


def by_position(trial, name):
    """The control: the same range, in which the sampler sees no decades."""
    return trial.suggest_float(name, 0, 1)


@pytest.mark.slow
def test_the_few_settings_that_train_are_found_among_those_at_chance():
    def trains(ask, seed):
        rng = np.random.default_rng(seed)
        centre = rng.uniform(0.3, 0.7, 6)

        def loss(trial):
            x = np.array([ask(trial, name) for name in "abcdef"])
            return min(2.3, 12 * np.square(x - centre).sum()) + rng.normal(0, 0.01)

        study = optuna.create_study(sampler=MultimodalSampler(seed=seed))
        study.optimize(loss, n_trials=20)
        return study.best_value < 1

    assert_rate(trains, range(20), 17, by_value, by_position)


@pytest.mark.slow
def test_optima_on_the_bounds_of_wide_ranges_are_found_and_listed():
    def loss(trial):
        a, b, c = (by_value(trial, name) for name in "abc")
        return min(a, 0.1 + (1 - a)) + 0.5 * b + 2 * (c - 0.4) ** 2

    def listed(sampler, seed):
        study = optuna.create_study(sampler=sampler(seed=seed))
        study.optimize(loss, n_trials=50)
        optima = find_optima(study)
        corner = bool(optima) and optima[0].on_boundary == ("a", "b")
        return corner and [round(o.value, 1) for o in optima] == [0, 0.1]

    assert_rate(listed, range(10), 9, MultimodalSampler, random_search)

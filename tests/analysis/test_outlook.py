"""Intervals, headroom and importances, held against functions whose truth is known."""

import math

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler

from mmbo_tune import MultimodalPruner, MultimodalSampler, find_alternatives, report
from tests.reporting.studies import random_study


def accuracy(trial):
    x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
    trial.set_user_attr("truth", truth := 0.9 - 0.3 * (x - 0.7) ** 2 - 0.1 * (y - 0.3) ** 2)
    return truth


def noisy_study(seed, trials, pruner):
    rng = np.random.default_rng(seed)

    def objective(trial):
        final = accuracy(trial) + rng.normal(0, 0.005)
        for epoch in range(1, 10 if pruner else 0):
            trial.report(final - 0.2 / epoch + 0.02 + rng.normal(0, 0.002), epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return final

    sampler = MultimodalSampler(seed=seed)
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner and pruner())
    study.optimize(objective, n_trials=trials)
    return study


@pytest.mark.parametrize(
    ("trials", "pruner"), [(10, None), (24, MultimodalPruner), (24, optuna.pruners.MedianPruner)]
)
@pytest.mark.slow
def test_intervals_hold_in_short_and_in_pruned_studies(trials, pruner):
    studies = [noisy_study(seed, trials, pruner) for seed in range(20)]

    lists = list(map(find_alternatives, studies))

    def holds(row, width):
        low, high = row.predicted_value + width * (np.array(row.interval) - row.predicted_value)
        return low <= row.trial.user_attrs["truth"] <= high

    def shares(width):
        held = [[holds(row, width) for row in rows] for rows in lists]
        return np.mean([own[0] for own in held]), np.mean(np.concatenate(held))

    # Of twenty intervals that hold with 0.9, fewer than 15 do so once in a hundred times.
    first, every = shares(1)
    assert first >= 0.75 and every >= 0.85 > shares(0.3)[1]


def ishigami(trial):
    x, y, z = (trial.suggest_float(name, -math.pi, math.pi) for name in "xyz")
    return math.sin(x) + 7 * math.sin(y) ** 2 + 0.1 * z**4 * math.sin(x)


def additive(trial):
    x, y, _ = (trial.suggest_float(name, 0, 1) for name in ("x", "y", "idle"))
    return 3 * x + y + trial.suggest_categorical("kind", ["a", "b"]).count("b")


@pytest.mark.parametrize(
    ("objective", "trials", "variances"),
    [
        # The total Sobol indices of Ishigami's function, as Saltelli et al. give them.
        (ishigami, 400, {"x": 0.558, "y": 0.442, "z": 0.244}),
        (additive, 60, {"x": 9 / 12, "kind": 1 / 4, "y": 1 / 12, "idle": 0}),
    ],
)
def test_importances_are_the_known_shares(objective, trials, variances):
    found = report(random_study(objective, trials)).importances
    assert list(found) == list(variances) and sum(found.values()) == pytest.approx(1)
    total = sum(variances.values())
    assert found == pytest.approx({n: v / total for n, v in variances.items()}, abs=0.04)


@pytest.mark.slow
def test_headroom_follows_what_is_really_left():
    foretold, left = [], []
    for seed in range(20):
        study = optuna.create_study(direction="maximize", sampler=RandomSampler(seed))
        study.optimize(accuracy, n_trials=15)
        result = report(study)
        foretold.append(result.headroom)
        left.append(0.9 - result.alternatives[0].value)
    assert min(foretold) >= 0 and np.corrcoef(foretold, left)[0, 1] > 0.7
    assert 0.5 < np.mean(foretold) / np.mean(left) < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "trials", "noise", "advice"),
    [
        (RandomSampler, 13, 0, "trials"),
        (MultimodalSampler, 30, 0, "neither"),
        (RandomSampler, 60, 0.02, "repeats"),
    ],
)
def test_the_advice_sets_the_headroom_beside_the_noise(sampler, trials, noise, advice):
    def given(seed):
        rng = np.random.default_rng(seed)
        study = optuna.create_study(direction="maximize", sampler=sampler(seed=seed))
        study.optimize(lambda trial: accuracy(trial) + rng.normal(0, noise), n_trials=trials)
        return report(study).facts()["advice"]

    assert sum(given(seed) == advice for seed in range(10)) >= 8

"""Objectives with known optima, and a short way to run them."""

import numpy as np
import optuna

from mmbo_tune import MultimodalSampler

HIMMELBLAU_MINIMA = [(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)]


def himmelblau(trial):
    x, y = trial.suggest_float("x", -6, 6), trial.suggest_float("y", -6, 6)
    return (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2


def two_hills(x):
    """Maxima near 0.2 (height 1) and 0.75 (height 0.8)."""
    return float(np.exp(-(((x - 0.2) / 0.12) ** 2)) + 0.8 * np.exp(-(((x - 0.75) / 0.12) ** 2)))


def unit(trial, names="xy"):
    return np.array([trial.suggest_float(name, 0, 1) for name in names])


def run(
    objective, n_trials, direction="maximize", seed=0, catch=(), by=MultimodalSampler, **options
):
    study = optuna.create_study(direction=direction, sampler=by(seed=seed, **options))
    study.optimize(objective, n_trials=n_trials, catch=catch)
    return study


def are_at(optima, places, tolerance, names="xy"):
    """Whether the optima are at these places, one each, and nowhere else."""
    if len(optima) != len(places):
        return False
    found = np.array([[optimum.params[name] for name in names] for optimum in optima], dtype=float)
    gaps = np.linalg.norm(found[:, None] - np.reshape(places, (len(places), -1)), axis=2)
    return bool((gaps.min(axis=0) <= tolerance).all())


def configurations(study):
    return [tuple(sorted(trial.params.items())) for trial in study.trials]

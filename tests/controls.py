"""Controls for the tests of a pass rate. Each lacks what its test is about, and must fail it."""

from types import SimpleNamespace

import numpy as np
import optuna
from scipy.spatial import KDTree


def assert_rate(passes, seeds, least, ours, control):
    """``passes(ours, seed)`` holds for at least so many seeds, and for fewer with the control."""
    counts = [sum(bool(passes(method, seed)) for seed in seeds) for method in (ours, control)]
    assert counts[0] >= least > counts[1], f"{counts[0]} seeds pass, and {counts[1]} as a control"


def random_search(*, seed, **options):
    """Stands in for ``MultimodalSampler``."""
    return optuna.samplers.RandomSampler(seed)


def beat_their_neighbours(study):
    """Stands in for ``find_optima`` without a model: the trials above their three nearest."""
    trials = [trial for trial in study.trials if trial.value is not None]
    points = np.array([list(trial.params.values()) for trial in trials])
    values = np.array([trial.value for trial in trials])
    wins = values >= values[KDTree(points).query(points, 4)[1]].max(axis=1)
    return [SimpleNamespace(params=trials[row].params) for row in np.flatnonzero(wins)]

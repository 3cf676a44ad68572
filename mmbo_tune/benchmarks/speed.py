"""The time of a suggestion, in a study that random trials have filled."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import optuna
from optuna.samplers import BaseSampler
from threadpoolctl import threadpool_limits

from mmbo_tune.arrays import Array
from mmbo_tune.benchmarks import functions
from mmbo_tune.benchmarks.runs import drive, study_of
from mmbo_tune.study.multimodal import MultimodalSampler
from mmbo_tune.study.optima import find_optima
from mmbo_tune.study.peers import gp_sampler, quiet_optuna

SIZES = (100, 500, 1000)
# Our mean covers the first fit from nothing and a whole cycle of refits. GPSampler refits at
# every trial, so a few suffice, after one that is not counted.
OUR_SUGGESTIONS, GP_SUGGESTIONS = 50, 5


@dataclass(frozen=True)
class Timing:
    """Mean seconds a suggestion on the Hartmann function of six parameters."""

    trials: int
    ours: float
    gp: float


@dataclass(frozen=True)
class LargeStudy:
    """Seconds, and the peak of allocated memory with the study's own."""

    trials: int
    parameters: int
    suggestion: float
    find_optima: float
    megabytes: float


def _timed(
    sampler: BaseSampler,
    function: Callable[[Array], Array],
    shape: tuple[int, int],
    count: int,
    warm_up: int = 0,
) -> tuple[float, optuna.Study]:
    points = np.random.default_rng(0).random(shape)
    with quiet_optuna(), threadpool_limits(1):
        study = study_of(points, function(points), sampler)
        for trials in (warm_up, count):
            start = time.perf_counter()
            drive(study, lambda x: float(function(x[None])[0]), shape[1], trials)
        return (time.perf_counter() - start) / count, study


def side_by_side(trials: int) -> Timing:
    """Both samplers, on one thread."""
    import torch

    torch.set_num_threads(1)
    ours = _timed(MultimodalSampler(seed=0), functions.hartmann6, (trials, 6), OUR_SUGGESTIONS)[0]
    gp = _timed(gp_sampler(0), functions.hartmann6, (trials, 6), GP_SUGGESTIONS, warm_up=1)[0]
    return Timing(trials, ours, gp)


def large_study(trials: int = 5000, parameters: int = 20) -> LargeStudy:
    """Our sampler on the Styblinski–Tang function."""

    def measure(count: int) -> tuple[float, float]:
        sampler, shape = MultimodalSampler(seed=0), (trials, parameters)
        seconds, study = _timed(
            sampler, lambda x: functions.styblinski_tang(10 * x - 5), shape, count
        )
        start = time.perf_counter()
        find_optima(study)
        return seconds, time.perf_counter() - start

    suggestion, listing = measure(OUR_SUGGESTIONS)
    tracemalloc.start()  # it slows everything, so memory gets a run of its own
    measure(2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return LargeStudy(trials, parameters, suggestion, listing, peak / 1e6)

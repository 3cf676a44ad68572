"""The time of a suggestion, in a study that random trials have filled."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np
import optuna
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import TrialState
from threadpoolctl import threadpool_limits

from mmbo_bench import functions
from mmbo_tune.replay import list_optima
from mmbo_tune.reporting.views import find_optima, report
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.samplers.peers import gp_sampler, quiet_optuna
from mmbo_tune.samplers.pruner import MultimodalPruner
from mmbo_tune.samplers.stopping import StopWhenSettled

#: How many floats, integers of ten levels, and categoricals of five choices each space has.
SPACES = {
    "6 floats": (6, 0, 0),
    "30 floats": (30, 0, 0),
    "5 floats, 3 integers, 4 categoricals": (5, 3, 4),
    "6 categoricals": (0, 0, 6),
}
CASES = [(space, trials) for space in SPACES for trials in (100, 500)] + [("6 floats", 1000)]
# Our mean covers the first fit from nothing and a whole cycle of refits. GPSampler refits at
# every trial, so a few suffice, after one that is not counted.
OUR_SUGGESTIONS, GP_SUGGESTIONS = 50, 5
COSTS = ("size", "seconds")
CATEGORY_COUNTS, REPORT_SIZES = (50, 500), (200, 2000)
GRIDS = [(side, noise) for side in (100, 316) for noise in (0.0, 0.005)]
DECIDING_STEPS, LONG_CURVE = {3**power for power in range(10)}, 10_000


@dataclass(frozen=True)
class Timing:
    """Mean seconds a suggestion."""

    space: str
    trials: int
    ours: float
    with_costs: float
    with_baseline: float
    gp: float


@dataclass(frozen=True)
class LargeStudy:
    """Seconds, and the peak of allocated memory with the study's own."""

    trials: int
    parameters: int
    suggestion: float
    find_optima: float
    megabytes: float


def objective(floats: int, integers: int, categoricals: int, trial: optuna.Trial) -> float:
    """Hartmann's function, summed over each six parameters. A category stands for a number."""
    x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(floats)]
    x += [trial.suggest_int(f"n{i}", 0, 9) / 9 for i in range(integers)]
    levels = {"a": 0.5, "b": 0.1, "c": 0.9, "d": 0.3, "e": 0.7}
    x += [levels[trial.suggest_categorical(f"c{i}", list(levels))] for i in range(categoricals)]
    trial.set_user_attr(COSTS[0], float(np.exp(sum(x))))
    trial.set_user_attr(COSTS[1], 1 + x[0] + x[1] ** 2)
    return float(functions.hartmann6(np.resize(x, (-(-len(x) // 6), 6))).sum())


def _timed(
    sampler: BaseSampler,
    sizes: tuple[int, int, int],
    trials: int,
    count: int,
    warm_up: int = 0,
    *,
    baseline: bool = False,
) -> tuple[float, optuna.Study]:
    function = partial(objective, *sizes)
    with quiet_optuna(), threadpool_limits(1):
        study = optuna.create_study(direction="maximize", sampler=RandomSampler(0))
        if baseline:
            function(defaults := optuna.create_study(sampler=RandomSampler(1)).ask())
            study.enqueue_trial(defaults.params)
        study.optimize(function, n_trials=trials)
        study.sampler = sampler
        study.optimize(function, n_trials=warm_up)
        start = time.perf_counter()
        study.optimize(function, n_trials=count)
        return (time.perf_counter() - start) / count, study


def _peak_megabytes(job: Callable[[], object]) -> float:
    """The most that a job allocates at once. Tracing slows it, so this is a run of its own."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def side_by_side(space: str, trials: int) -> Timing:
    """Both samplers, on one thread."""
    import torch

    torch.set_num_threads(1)
    ours, with_costs = (
        _timed(MultimodalSampler(seed=0, costs=costs), SPACES[space], trials, OUR_SUGGESTIONS)[0]
        for costs in (None, COSTS)
    )
    sampler = MultimodalSampler(seed=0)
    with_baseline = _timed(sampler, SPACES[space], trials, OUR_SUGGESTIONS, baseline=True)[0]
    gp = _timed(gp_sampler(0), SPACES[space], trials, GP_SUGGESTIONS, warm_up=1)[0]
    return Timing(space, trials, ours, with_costs, with_baseline, gp)


def large_study(trials: int = 5000, parameters: int = 20) -> LargeStudy:
    """Our sampler alone."""

    def measure(count: int) -> tuple[float, float]:
        seconds, study = _timed(MultimodalSampler(seed=0), (parameters, 0, 0), trials, count)
        start = time.perf_counter()
        find_optima(study)
        return seconds, time.perf_counter() - start

    suggestion, listing = measure(OUR_SUGGESTIONS)
    return LargeStudy(trials, parameters, suggestion, listing, _peak_megabytes(partial(measure, 2)))


@dataclass(frozen=True)
class Pruning:
    """Mean seconds of a step with a decision and without, and a long study's peak memory.

    ``long_step`` is for a step without a decision in a curve of 10,000.
    """

    decision: float
    other_step: float
    megabytes: float
    long_step: float


def _pruned_study(trials: int, steps: int) -> tuple[list[float], list[float]]:
    """Train by steps. Gives the times of the last quarter's decisions, and of its other steps."""
    pruner, times = MultimodalPruner(), (list[float](), list[float]())
    sampler = MultimodalSampler(seed=0, costs=COSTS[:1])
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner)
    for number in range(trials):
        final = objective(*SPACES["6 floats"], trial := study.ask())
        for step in range(1, steps + 1):
            trial.report(final * step / (step + steps / 20), step)
            frozen = study.get_trials(deepcopy=False)[-1]
            start = time.perf_counter()
            stop = pruner.prune(study, frozen)
            seconds = time.perf_counter() - start
            if number >= 3 * trials // 4:
                times[step not in DECIDING_STEPS].append(seconds)
            if stop:
                break
        study.tell(trial, None if stop else final / 1.05, TrialState.PRUNED if stop else None)
    return times


def pruning(trials: int = 230, long_trials: int = 300, long_steps: int = 1000) -> Pruning:
    """Decisions around the 200th trial of 50 steps, and the memory of a study of long trials."""
    with quiet_optuna(), threadpool_limits(1):
        decisions, others = _pruned_study(trials, 50)
        megabytes = _peak_megabytes(partial(_pruned_study, long_trials, long_steps))
        long_steps_taken = _pruned_study(2, LONG_CURVE)[1]
    return Pruning(fmean(decisions), fmean(others), megabytes, fmean(long_steps_taken))


@dataclass(frozen=True)
class ManyCategories:
    """The seconds of a report of 600 trials, and the most memory that it allocates."""

    categories: int
    seconds: float
    megabytes: float


def many_categories(count: int) -> ManyCategories:
    """A report of two floats, and a category that shifts the value, with a little noise."""
    rng = np.random.default_rng(0)
    shifts = {f"c{index}": shift for index, shift in enumerate(rng.random(count))}

    def loss(trial: optuna.Trial) -> float:
        x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
        shift = shifts[trial.suggest_categorical("c", list(shifts))]
        return float((x - 0.3) ** 2 + np.sin(12 * y) / 3 + shift + rng.normal(0, 0.01))

    with quiet_optuna():
        study = optuna.create_study(sampler=RandomSampler(0))
        study.optimize(loss, n_trials=600)
    start = time.perf_counter()
    report(study)
    seconds = time.perf_counter() - start
    return ManyCategories(count, seconds, _peak_megabytes(partial(report, study)))


def printed_seconds(trials: int) -> float:
    """The time to make and print a report of twelve parameters and two costs."""
    study = _random_study(trials)
    start = time.perf_counter()
    str(report(study, costs=COSTS))
    return time.perf_counter() - start


def settling_seconds(trials: int = 100, count: int = 20) -> float:
    """The mean time of ``StopWhenSettled`` in so many trials around this one."""
    study, settling, seconds = _random_study(trials - count // 2), StopWhenSettled(1e-9), 0.0
    settling.is_settled(study)
    for _ in range(count):
        with quiet_optuna():
            study.optimize(partial(objective, 5, 3, 4), n_trials=1)
        start = time.perf_counter()
        settling.is_settled(study)
        seconds += time.perf_counter() - start
    return seconds / count


def _random_study(trials: int) -> optuna.Study:
    with quiet_optuna():
        study = optuna.create_study(direction="maximize", sampler=RandomSampler(0))
        study.optimize(partial(objective, 5, 3, 4), n_trials=trials)
    return study


def report_seconds(trials: int = 1000) -> tuple[float, float]:
    """The time to make and save a report of twelve parameters, and the page's megabytes."""
    study = _random_study(trials)
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        report(study, costs=COSTS).save(path := Path(folder, "report.html"))
        return time.perf_counter() - start, path.stat().st_size / 1e6


@dataclass(frozen=True)
class GridTiming:
    """The seconds to list the optima of a grid in a file, and the most memory that is allocated."""

    rows: int
    noise: float
    seconds: float
    megabytes: float


def grid_timing(side: int, noise: float) -> GridTiming:
    """One hill on a square grid. With noise, a fifth of the cells are optima."""
    a, b = np.divmod(np.arange(side**2), side)
    accuracy = 0.9 - 0.3 * ((a / side - 0.4) ** 2 + (b / side - 0.6) ** 2)
    accuracy += np.random.default_rng(0).normal(0, noise, len(a))
    with TemporaryDirectory() as folder:
        path = Path(folder, "grid.csv")
        np.savetxt(path, np.c_[a, b, accuracy], "%d,%d,%.7f", header="a,b,accuracy", comments="")
        start = time.perf_counter()
        list_optima(path)
        seconds = time.perf_counter() - start
        return GridTiming(len(a), noise, seconds, _peak_megabytes(partial(list_optima, path)))


def suggesting_seconds(rows: int = 200) -> float:
    """The time of the whole command ``suggest``, for five settings of twelve parameters."""
    table = _random_study(rows).trials_dataframe(attrs=("value", "params"))
    with TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "runs.csv"), index=False)
        command = [sys.executable, "-m", "mmbo_tune", "suggest", str(path), "--maximize"]
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - start

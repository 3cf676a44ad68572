"""Independent jobs across processes."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, TypeVar

import optuna
from threadpoolctl import threadpool_limits

from mmbo_tune.samplers.peers import quiet_optuna

Result = TypeVar("Result")

# Windows cannot wait for more processes than this.
MOST_WORKERS = 61 if sys.platform == "win32" else sys.maxsize


def _prepare_worker() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"  # for torch, which GPSampler loads later
    threadpool_limits(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)


def run_all(
    function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], workers: int | None
) -> Iterator[Result]:
    """The result of each job, in order. One worker means this process; None, one a core."""
    workers = min(workers or os.cpu_count() or 1, len(jobs), MOST_WORKERS)
    if workers <= 1:
        with quiet_optuna():
            yield from (function(*job) for job in jobs)
        return
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _prepare_worker)
    try:
        yield from pool.map(function, *zip(*jobs, strict=True))
    finally:
        pool.shutdown(cancel_futures=True)

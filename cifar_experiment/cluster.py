"""Reaching Ray, and the Tune settings that the search and the grid share."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray import tune

from cifar_experiment.data import Splits
from cifar_experiment.recipe import Recipe
from cifar_experiment.trial import Checkpoints, train_trial
from mmbo_tune.errors import InputError

RETRIES = 3  # of a trial whose worker or node was lost; each continues from its last epoch
TUNE_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "1",  # a trial that asked for no GPU sees none
    "RAY_AIR_NEW_OUTPUT": "0",  # the newer output prints a banner at any verbosity
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_WARN_EXCESSIVE_EXPERIMENT_CHECKPOINT_SYNC_THRESHOLD_S": "0",
}


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Where trials run and what each gets. ``gpus=None`` means one if the cluster has any."""

    address: str | None = None
    cpus: float = 1
    gpus: float | None = None
    concurrency: int | None = None

    def __post_init__(self) -> None:
        if not self.cpus > 0:
            raise InputError(f"--cpus must be above 0, not {self.cpus:g}.")
        if self.gpus is not None and not (0 <= self.gpus <= 1 or self.gpus % 1 == 0 < self.gpus):
            raise InputError(f"--gpus must be a fraction or a whole number, not {self.gpus:g}.")
        if self.concurrency is not None and self.concurrency < 1:
            raise InputError(f"--concurrency must be at least 1, not {self.concurrency}.")


@dataclass(frozen=True)
class Allocation:
    """What a trial gets on the connected cluster, and how many run at once."""

    per_trial: dict[str, float]
    concurrency: int


def allocate(wanted: Resources, nodes: list[dict[str, float]]) -> Allocation:
    """Fit the request to the nodes' resources. Tune would wait for ever for what is not there."""
    gpus = float(any(node.get("GPU") for node in nodes)) if wanted.gpus is None else wanted.gpus
    per_trial = {name: need for name, need in (("CPU", wanted.cpus), ("GPU", gpus)) if need}
    slots = sum(
        min(_shares(node.get(n, 0), need) for n, need in per_trial.items()) for node in nodes
    )
    if slots < (wanted.concurrency or 1):
        have = "; ".join(f"{n.get('CPU', 0):g} CPU, {n.get('GPU', 0):g} GPU" for n in nodes)
        raise InputError(
            f"The cluster has room for {slots} trials of {wanted.cpus:g} CPU and {gpus:g} GPU, "
            f"not {wanted.concurrency or 1} (nodes: {have}). Lower --cpus, --gpus or --concurrency."
        )
    return Allocation(per_trial, wanted.concurrency or slots)


def _shares(available: float, need: float) -> int:
    """How often ``need`` fits. A fraction of a device cannot straddle two."""
    return int(available) * int(1 / need + 1e-9) if need < 1 else int(available / need)


@contextmanager
def connect(resources: Resources) -> Iterator[Allocation]:
    """Join the cluster at ``resources.address``, or run a local Ray for the length of the block."""
    for name, value in TUNE_ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    if resources.address is None:
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    try:
        ray.init(
            resources.address or "local",
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
        )
    except (ConnectionError, ValueError) as error:
        raise InputError(f"Cannot reach Ray at {resources.address}: {error}") from error
    try:
        # Ray prints its own remarks, as on a lost node, and standard output is for results.
        with redirect_stdout(sys.stderr):
            yield allocate(resources, [node["Resources"] for node in ray.nodes() if node["Alive"]])
    finally:
        ray.shutdown()


def make_trainable(
    splits: Splits, recipe: Recipe, allocation: Allocation, earlier: Checkpoints | None = None
) -> Callable[..., Any]:
    """The training function, with the images put once into the object store."""
    with_data = tune.with_parameters(
        train_trial, splits=splits, recipe=recipe, earlier=earlier or {}
    )
    return tune.with_resources(with_data, tune.PlacementGroupFactory([allocation.per_trial]))


def tune_config(search: Any, count: int, concurrency: int | None = None) -> tune.TuneConfig:
    """Workers go on to the next trial, since a new one spends seconds on loading torch."""
    return tune.TuneConfig(
        search_alg=search, num_samples=count, max_concurrent_trials=concurrency, reuse_actors=True
    )


def run_config(storage: str | Path, name: str, *callbacks: tune.Callback) -> tune.RunConfig:
    """Retries and checkpoints. Three are kept, so a record that lags still points to one."""
    return tune.RunConfig(
        name=name,
        storage_path=str(storage),
        callbacks=list(callbacks),
        failure_config=tune.FailureConfig(max_failures=RETRIES),
        checkpoint_config=tune.CheckpointConfig(num_to_keep=3),
        verbose=0,
    )

"""Reaching Ray, and the Tune settings that the search and the grid share."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ray
import yaml
from ray import tune

from cifar_experiment.data import Splits
from cifar_experiment.progress import Watch
from cifar_experiment.recipe import Recipe
from cifar_experiment.resources import Allocation, Node, Resources, allocate
from cifar_experiment.storage import Storage
from cifar_experiment.trial import Checkpoints, train_trial
from mmbo_tune.cli.terminal import say
from mmbo_tune.ray.connection import connected

RETRIES = 3  # of a trial whose worker or node was lost; each continues from its last epoch
# An autoscaling group without a limit counts as this many nodes.
MOST_NODES = 64


def possible_nodes() -> list[Node]:
    """The nodes that an autoscaler may have, from the file that its launcher leaves on the head."""
    launcher = Path("~/ray_bootstrap_config.yaml").expanduser()
    config = (yaml.safe_load(launcher.read_text("utf-8")) if launcher.is_file() else None) or {}
    nodes: list[Node] = []
    for name, kind in config.get("available_node_types", {}).items():
        workers = min(kind.get("max_workers", MOST_NODES), config.get("max_workers", MOST_NODES))
        # The head is no worker, so it comes on top of its kind's limit.
        count = min(workers, MOST_NODES) + (name == config.get("head_node_type"))
        nodes += [kind.get("resources", {})] * count
    return nodes


def _allocation(resources: Resources, *, joined: bool) -> Allocation:
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    # An autoscaler's groups include the nodes that it has started already.
    possible = possible_nodes() if joined else []
    grows = any(
        sum(n.get(r, 0) for n in possible) > sum(n.get(r, 0) for n in nodes) for r in ("CPU", "GPU")
    )
    allocation = allocate(resources, possible if grows else nodes)
    share = allocation.per_trial.get("GPU", 0)
    if resources.wait_for_nodes:
        say(
            f"Up to {allocation.concurrency} trials wait for nodes, with {share:g} GPU each. "
            "Change that with --concurrency and --gpus."
        )
    elif resources.gpus and share > resources.gpus:
        say(f"Each trial reserves {share:g} GPU, so that none shares a GPU while another is idle.")
    return allocation


@contextmanager
def connect(resources: Resources) -> Iterator[Allocation]:
    """Join the cluster at ``resources.address`` or RAY_ADDRESS, or else run a local Ray."""
    address = resources.address or os.environ.get("RAY_ADDRESS") or "local"
    if (resources.gpus or 0) > 1:
        say(f"Each trial reserves {resources.gpus:g} GPUs and trains on one. Prefer --gpus 1.")
    with connected(address):
        yield _allocation(resources, joined=address != "local")


def make_trainable(
    splits: Splits, recipe: Recipe, allocation: Allocation, earlier: Checkpoints | None = None
) -> Callable[..., Any]:
    """The training function, with the images put once into the object store."""
    with_data = tune.with_parameters(
        train_trial,
        splits=splits,
        recipe=recipe,
        earlier=earlier or {},
        cpu_only=allocation.cpu_only,
        gpu_share=allocation.per_trial.get("GPU", 1.0),
    )
    return tune.with_resources(with_data, tune.PlacementGroupFactory([allocation.per_trial]))


def tune_config(
    search: Any, count: int, concurrency: int | None = None, scheduler: Any = None
) -> tune.TuneConfig:
    """Workers go on to the next trial, since a new one spends seconds on loading torch."""
    return tune.TuneConfig(
        search_alg=search,
        scheduler=scheduler,
        num_samples=count,
        max_concurrent_trials=concurrency,
        reuse_actors=True,
    )


def run_config(storage: Storage, name: str, watch: Watch) -> tune.RunConfig:
    """Retries and checkpoints. Three are kept, so a record that lags still points to one."""
    return tune.RunConfig(
        name=name,
        storage_path=storage.root,
        storage_filesystem=storage.filesystem,
        callbacks=[watch],
        stop=watch,
        failure_config=tune.FailureConfig(max_failures=RETRIES),
        checkpoint_config=tune.CheckpointConfig(num_to_keep=3),
        verbose=0,
    )


def train_all(count: int, concurrency: int | None, run: Callable[[int, int | None], Watch]) -> None:
    """Run so many trials, although Ray's memory monitor ends a whole ``Tuner`` with each kill.

    ``run`` takes a count and a concurrency, and must begin with the trials that were interrupted.
    Those then train one at a time, which shows whether one network is too large, or only all were.
    """
    alone = 0
    while count > 0:
        asked = min(alone, count) or count
        watch = run(asked, 1 if alone else concurrency)
        watch.raise_fault()
        if not watch.starved and (not alone or watch.ended < asked):
            return
        count, alone = count - watch.ended, max(alone - watch.ended, watch.interrupted)

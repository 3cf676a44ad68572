"""What a Ray worker runs: one network, trained with a checkpoint after each epoch."""

import itertools
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import ray
import torch
from ray import tune
from ray.tune.result import TRAINING_ITERATION

from cifar_experiment.data import Splits
from cifar_experiment.devices import (
    allotted_device,
    check_free_memory,
    free_cache,
    why_out_of_memory,
)
from cifar_experiment.model import count_parameters
from cifar_experiment.recipe import Recipe
from cifar_experiment.training import CHECKPOINT_FILE, Trainer

#: The key of a configuration that says how often its network was trained before.
REPEAT = "repeat"
#: The key of a result that has the seconds which its worker took to start.
STARTUP = "startup_seconds"
_trials_begun = itertools.count()
#: Checkpoints by ``run_of``.
Checkpoints: TypeAlias = dict[tuple[int, int, int], tune.Checkpoint]


def run_of(config: dict[str, Any]) -> tuple[int, int, int]:
    """The layers, the width, and which repeat of that network this is."""
    return config["layers"], config["width"], config.get(REPEAT, 0)


def _startup_seconds() -> float:
    """What this worker spent on loading torch, if this is its first trial. Tune omits that."""
    return 0.0 if next(_trials_begun) else time.process_time()


def train_trial(
    config: dict[str, Any],
    *,
    splits: Splits,
    recipe: Recipe,
    earlier: Checkpoints,
    cpu_only: bool = False,
    gpu_share: float = 1.0,
) -> None:
    """Train ``config``'s network. One that cannot be trained reports NaN, with a ``failure``.

    Such a failure would only repeat itself, so it is reported, not raised: Tune's retries are
    kept for lost workers and nodes. ``earlier`` has what an interrupted run had reached. Each
    repeat trains with a seed of its own.
    """
    parameters = count_parameters(
        config["layers"], config["width"], cardinality=recipe.cardinality, classes=splits.classes
    )
    device = allotted_device(ray.get_gpu_ids(), cpu_only=cpu_only)
    facts: dict[str, Any] = {
        "device": device.type,
        "parameters": parameters,
        "node": ray.get_runtime_context().get_node_id(),
        "gpus": ",".join(map(str, ray.get_gpu_ids())),
        STARTUP: _startup_seconds(),
    }
    checkpoint = tune.get_checkpoint() or earlier.get(run_of(config))
    recipe = replace(recipe, seed=recipe.seed + config.get(REPEAT, 0))
    failure, lack, stopped = None, None, None
    try:
        failure = _train(config, splits, recipe, facts, checkpoint)
    except (MemoryError, RuntimeError) as error:
        if not (failure := (lack := why_out_of_memory(error))):
            raise
    except SystemExit as stop:  # how Tune ends a pruned trial
        stopped = stop.with_traceback(None)
    free_cache(device)  # not before: an error's traceback holds on to the tensors
    if stopped:
        raise stopped
    if lack:
        check_free_memory(device, gpu_share)
    if failure:
        tune.report(facts | {"accuracy": math.nan, "failure": failure})


def accuracy_on_test_set(
    config: dict[str, Any],
    checkpoint: tune.Checkpoint,
    splits: Splits,
    recipe: Recipe,
    cpu_only: bool,
) -> float:
    """Evaluate a finished trial's last checkpoint on the images that the search never saw."""
    device = allotted_device(ray.get_gpu_ids(), cpu_only=cpu_only)
    trainer = Trainer(config["layers"], config["width"], recipe, splits.classes, device=device)
    _restore(trainer, checkpoint)
    return trainer.accuracy(*trainer.to_device(splits.test))


def _train(
    config: dict[str, Any],
    splits: Splits,
    recipe: Recipe,
    facts: dict[str, Any],
    checkpoint: tune.Checkpoint | None,
) -> str | None:
    device = torch.device(facts["device"])
    trainer = Trainer(config["layers"], config["width"], recipe, splits.classes, device=device)
    progress = {"train_seconds": 0.0}
    if checkpoint:
        progress = _restore(trainer, checkpoint)
        if trainer.epoch == recipe.epochs:  # interrupted between the last epoch and the end
            _report(facts | progress)
    train, validation = trainer.to_device(splits.train), trainer.to_device(splits.validation)
    while trainer.epoch < recipe.epochs:
        start = time.perf_counter()
        loss = trainer.train_epoch(*train)
        if not math.isfinite(loss):
            return "the loss diverged"
        progress = {
            "train_seconds": progress["train_seconds"] + time.perf_counter() - start,
            "epoch": trainer.epoch,
            "loss": loss,
            "accuracy": trainer.accuracy(*validation),
        }
        with tempfile.TemporaryDirectory() as folder:
            torch.save(trainer.state() | {"progress": progress}, Path(folder, CHECKPOINT_FILE))
            _report(facts | progress, tune.Checkpoint.from_directory(folder))
    return None


def _report(result: dict[str, Any], checkpoint: tune.Checkpoint | None = None) -> None:
    """Number the result by its epoch. Tune would count from 1 again in a resumed search."""
    tune.report(result | {TRAINING_ITERATION: result["epoch"]}, checkpoint=checkpoint)


def _restore(trainer: Trainer, checkpoint: tune.Checkpoint) -> dict[str, float]:
    with checkpoint.as_directory() as folder:
        state = torch.load(Path(folder, CHECKPOINT_FILE), trainer.device, weights_only=True)
    trainer.load(state)
    return state["progress"]

"""Training one network in this process, with a checkpoint after each epoch."""

import math
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch

from cifar_experiment.data import Splits
from cifar_experiment.results import recipe_difference
from cifar_experiment.training import CHECKPOINT_FILE, CHECKPOINT_VERSION, Trainer
from mmbo_tune.errors import InputError, check_version
from mmbo_tune.files import replacing

WEIGHTS_FILE = "weights.pt"


def resume(trainer: Trainer, folder: Path, description: str) -> None:
    """Go on from the folder's checkpoint, if it has one. That must be of the same training."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (path := folder / CHECKPOINT_FILE).exists():
        if (folder / WEIGHTS_FILE).exists():
            raise InputError(f"{folder} already holds {WEIGHTS_FILE}. Choose another --output.")
        return
    try:
        state = torch.load(path, trainer.device, weights_only=True)
        version, stored = state["version"], state["description"]
    except (pickle.UnpicklingError, EOFError, RuntimeError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not of this command. Choose another --output.") from error
    check_version(path, version, CHECKPOINT_VERSION)
    if stored != description:
        difference = recipe_difference(stored, description)
        raise InputError(
            f"{folder} holds another training ({difference}). Choose another --output."
        )
    trainer.load(state)


def remaining_epochs(
    trainer: Trainer, splits: Splits, folder: Path, description: str
) -> Iterator[tuple[float, float]]:
    """Train to the end. Each epoch gives its loss and validation accuracy, once it is saved."""
    train, validation = trainer.to_device(splits.train), trainer.to_device(splits.validation)
    while trainer.epoch < trainer.recipe.epochs:
        if not math.isfinite(loss := trainer.train_epoch(*train)):
            raise InputError(f"The loss diverged in epoch {trainer.epoch}. Try another --seed.")
        _save(trainer.state() | {"description": description}, folder / CHECKPOINT_FILE)
        yield loss, trainer.accuracy(*validation)


def save_weights(trainer: Trainer, folder: Path) -> Path:
    """Write the network's plain ``state_dict``, which loads on any device."""
    weights = {name: own.cpu().contiguous() for name, own in trainer.model.state_dict().items()}
    _save(weights, folder / WEIGHTS_FILE)
    return folder / WEIGHTS_FILE


def _save(state: dict[str, Any], path: Path) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        torch.save(state, file)

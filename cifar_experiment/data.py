"""Images as uint8 arrays: decoded once on the driver, then shared through Ray's object store."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray
from PIL import Image
from torchvision import datasets

from cifar_experiment.recipe import Recipe
from mmbo_tune.errors import InputError

VALIDATION_SHARE = 0.1
SPLIT_SEED = 0  # not the recipe's seed: every run validates on the same images


@dataclass(frozen=True)
class Images:
    """``pixels`` is (n, size, size, 3); ``labels`` is (n,)."""

    pixels: NDArray[np.uint8]
    labels: NDArray[np.int64]


@dataclass(frozen=True)
class Splits:
    """Search results come from ``validation``; ``test`` is for the final optima alone."""

    train: Images
    validation: Images
    test: Images
    classes: int

    def fingerprint(self) -> str:
        """A short hash that tells apart results from different images."""
        digest = hashlib.sha256()
        for images in (self.train, self.validation):
            digest.update(images.pixels.tobytes() + images.labels.tobytes())
        return digest.hexdigest()[:12]


def load_splits(folder: Path | None, recipe: Recipe, cache: Path) -> Splits:
    """Read ``folder/{train,test}/CLASS/*``, or torchvision's CIFAR-10, downloaded to ``cache``."""
    train, test = _download(cache) if folder is None else _open_folder(folder)
    order = np.random.default_rng(SPLIT_SEED).permutation(len(train))
    held_out = max(1, int(VALIDATION_SHARE * len(train)))
    available = len(train) - held_out
    if available < (recipe.subset or 2):
        raise InputError(
            f"Training needs {recipe.subset or 2} images, but {available} remain "
            "after the validation split. Lower --subset or add images."
        )
    return Splits(
        train=_decode(train, order[held_out:][: recipe.subset], recipe.image_size),
        validation=_decode(train, order[:held_out], recipe.image_size),
        test=_decode(test, np.arange(len(test)), recipe.image_size),
        classes=len(train.classes),
    )


def _download(cache: Path) -> tuple[datasets.VisionDataset, datasets.VisionDataset]:
    cache.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(cache / "cifar10.lock"):
            train = datasets.CIFAR10(cache, train=True, download=True)
            return train, datasets.CIFAR10(cache, train=False)
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Could not download CIFAR-10 ({error}). Give an image folder with --data."
        ) from error


def _open_folder(folder: Path) -> tuple[datasets.VisionDataset, datasets.VisionDataset]:
    try:
        train, test = (datasets.ImageFolder(folder / part) for part in ("train", "test"))
    except OSError as error:
        raise InputError(
            f"{folder} must hold train/CLASS/ and test/CLASS/ folders of images ({error})."
        ) from error
    if train.classes != test.classes:
        raise InputError(f"{folder}: train and test have different class folders.")
    return train, test


def _decode(dataset: datasets.VisionDataset, indices: NDArray[np.int64], size: int) -> Images:
    pixels = np.empty((len(indices), size, size, 3), np.uint8)
    labels = np.empty(len(indices), np.int64)
    for row, index in enumerate(indices):
        try:
            image, labels[row] = dataset[index]
        except OSError as error:
            raise InputError(f"Cannot read {dataset.samples[index][0]}: {error}") from error
        pixels[row] = image.resize((size, size), Image.Resampling.BILINEAR)
    return Images(pixels, labels)

"""Training speed beside the usual torchvision loop, with a DataLoader and per-image transforms.

That loop has no autocast. So it computes in fp32, except that recent GPUs convolve in TF32.
"""

import time
from collections.abc import Callable
from typing import Any

import torch
from PIL import Image
from torch.utils.data import DataLoader, Dataset
from torchvision import transforms

from cifar_experiment.data import Images, Splits
from cifar_experiment.devices import best_device
from cifar_experiment.model import resnext
from cifar_experiment.recipe import Recipe
from cifar_experiment.training import PADDING_SHARE, PIXEL_MEAN, PIXEL_SD, Trainer


class _Transformed(Dataset):
    def __init__(self, images: Images, size: int) -> None:
        self.images = images
        self.transform = transforms.Compose(
            [
                transforms.RandomCrop(size, padding=round(size * PADDING_SHARE)),
                transforms.RandomHorizontalFlip(),
                transforms.ToTensor(),
                transforms.Normalize(PIXEL_MEAN / 255, PIXEL_SD / 255),
            ]
        )

    def __len__(self) -> int:
        return len(self.images.labels)

    def __getitem__(self, index: int) -> Any:
        return self.transform(Image.fromarray(self.images.pixels[index])), self.images.labels[index]


def _plain_epoch(layers: int, width: int, splits: Splits, recipe: Recipe) -> Callable[[], float]:
    device = best_device()
    model = resnext(layers, width, cardinality=recipe.cardinality, classes=splits.classes).to(
        device
    )
    optimizer = torch.optim.SGD(
        model.parameters(), recipe.learning_rate, recipe.momentum, weight_decay=recipe.weight_decay
    )
    loader = DataLoader(
        _Transformed(splits.train, recipe.image_size), recipe.batch_size, shuffle=True
    )

    def epoch() -> float:
        total = 0.0
        for inputs, labels in loader:
            loss = torch.nn.functional.cross_entropy(model(inputs.to(device)), labels.to(device))
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            total += loss.item()
        return total

    return epoch


def images_per_second(
    layers: int, width: int, splits: Splits, recipe: Recipe, compiled: bool = False
) -> tuple[float, float]:
    """The plain loop's speed and ours, each over one epoch after another that is not timed."""

    def speed(epoch: Callable[[], float]) -> float:
        epoch()
        start = time.perf_counter()
        epoch()
        return len(splits.train.labels) / (time.perf_counter() - start)

    torch.backends.cudnn.benchmark = False  # torch's default, which a Trainer changes
    plain = speed(_plain_epoch(layers, width, splits, recipe))
    trainer = Trainer(layers, width, recipe, splits.classes, compiled=compiled)
    data = trainer.to_device(splits.train)
    return plain, speed(lambda: trainer.train_epoch(*data))

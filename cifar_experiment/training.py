"""Training one network: data on the device, batched augmentation, no synchronisation in a step."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from cifar_experiment.data import Images
from cifar_experiment.devices import best_device, fast_dtype, fast_layout
from cifar_experiment.model import resnext
from cifar_experiment.recipe import Recipe

CHECKPOINT_VERSION, CHECKPOINT_FILE = 1, "checkpoint.pt"
WARM_UP_SHARE = 0.15  # of all steps; a rate of 0.1 from the first step can diverge
PADDING_SHARE = 1 / 8  # the paper's 4 pixels in 32
PIXEL_MEAN, PIXEL_SD = 120.7, 64.2  # of CIFAR-10's training images
EVALUATION_BATCH = 500


def augment(pixels: Tensor, generator: torch.Generator) -> Tensor:
    """Crop from a zero border and flip, each image on its own, in one gather. (n, h, w, 3)."""
    count, size = pixels.shape[:2]
    pad = round(size * PADDING_SHARE)
    rows, columns = torch.randint(2 * pad + 1, (2, count, 1), generator=generator) + torch.arange(
        size
    )
    flipped = torch.rand(count, 1, generator=generator) < 0.5
    columns = torch.where(flipped, columns.flip(1), columns)
    index = (torch.arange(count)[:, None, None], rows[:, :, None], columns[:, None, :])
    padded = functional.pad(pixels, (0, 0, pad, pad, pad, pad))
    # On MPS a copy that does not block has been read before it was complete.
    return padded[tuple(part.to(pixels.device, non_blocking=pixels.is_cuda) for part in index)]


class Trainer:
    """A network with its optimiser. Resuming from ``state()`` gives the same batches and rates.

    On a CPU that repeats an unbroken run. On CUDA no two runs agree exactly, since cuDNN picks its
    fastest kernels, and some of those add in no fixed order.
    """

    def __init__(
        self,
        layers: int,
        width: int,
        recipe: Recipe,
        classes: int,
        *,
        device: torch.device | None = None,
        dtype: torch.dtype | None = None,
        compiled: bool = False,
    ) -> None:
        self.recipe = recipe
        self.device = device or best_device()
        self.layout = fast_layout(self.device, recipe.cardinality * width)
        self.dtype = dtype or fast_dtype(self.device)
        self.epoch = 0
        torch.manual_seed(recipe.seed)
        self.model = resnext(layers, width, cardinality=recipe.cardinality, classes=classes)
        self.model.to(self.device, memory_format=self.layout)
        torch.backends.cudnn.benchmark = True  # batches have few shapes, so the timing soon pays
        self._training_model = torch.compile(self.model) if compiled else self.model
        # Only a fused step can skip an overflow of fp16 without waiting for the device.
        fused = self.dtype == torch.float16 and self.device.type in ("cuda", "cpu")
        self._kernels = {"fused": fused, "foreach": not fused}
        self.optimizer = torch.optim.SGD(
            self.model.parameters(),
            lr=recipe.learning_rate,
            momentum=recipe.momentum,
            weight_decay=recipe.weight_decay,
            **self._kernels,
        )
        # A fused step that is skipped would leave the buffers that it makes uninitialised.
        for weights in self.model.parameters() if fused else ():
            self.optimizer.state[weights]["momentum_buffer"] = torch.zeros_like(weights)
        self.scaler = torch.amp.GradScaler(self.device.type, enabled=self.dtype == torch.float16)

    def to_device(self, images: Images) -> tuple[Tensor, Tensor]:
        """Copy pixels and labels to the device, once for the whole run."""
        return (
            torch.tensor(images.pixels, device=self.device),
            torch.tensor(images.labels, device=self.device),
        )

    def train_epoch(self, pixels: Tensor, labels: Tensor) -> float:
        """Take one pass over the images and return the mean loss."""
        generator = torch.Generator().manual_seed(self.recipe.seed * 1_000_003 + self.epoch)
        order = torch.randperm(len(labels), generator=generator).to(self.device)
        batches = order.tensor_split(max(1, len(order) // self.recipe.batch_size))
        total = torch.zeros((), device=self.device)
        self.model.train()
        for step, batch in enumerate(batches):
            self._set_rate((self.epoch + (step + 0.5) / len(batches)) / self.recipe.epochs)
            logits = self._logits(augment(pixels[batch], generator))
            loss = functional.cross_entropy(logits, labels[batch])
            self.optimizer.zero_grad()
            self.scaler.scale(loss).backward()
            self.scaler.step(self.optimizer)
            self.scaler.update()
            total += loss.detach()
        self.epoch += 1
        return total.item() / len(batches)

    @torch.no_grad()
    def accuracy(self, pixels: Tensor, labels: Tensor) -> float:
        """The share of images classified correctly, in percent."""
        self.model.eval()
        guesses = [self._logits(batch).argmax(1) for batch in pixels.split(EVALUATION_BATCH)]
        return 100 * int((torch.cat(guesses) == labels).sum()) / len(labels)

    def state(self) -> dict[str, Any]:
        """Everything that a checkpoint holds."""
        parts = {name: part.state_dict() for name, part in self._stateful().items()}
        return {"version": CHECKPOINT_VERSION, "epoch": self.epoch, **parts}

    def load(self, state: dict[str, Any]) -> None:
        """Continue from ``state()``."""
        if state["version"] > CHECKPOINT_VERSION:
            raise ValueError(f"Checkpoint version {state['version']} needs a newer mmbo-tune.")
        self.epoch = state["epoch"]
        self.model.load_state_dict(state["model"])
        # How a step is computed suits this device, not the one that saved the state.
        groups = [group | self._kernels for group in state["optimizer"]["param_groups"]]
        self.optimizer.load_state_dict(state["optimizer"] | {"param_groups": groups})
        if state["scaler"]:  # empty if the run began on hardware that needs no loss scaling
            self.scaler.load_state_dict(state["scaler"])

    def _stateful(self) -> dict[str, Any]:
        return {"model": self.model, "optimizer": self.optimizer, "scaler": self.scaler}

    def _set_rate(self, progress: float) -> None:
        """A linear warm-up times a cosine decay, from the share of training that is done."""
        factor = min(1, progress / WARM_UP_SHARE) * (1 + math.cos(math.pi * progress)) / 2
        for group in self.optimizer.param_groups:
            group["lr"] = self.recipe.learning_rate * factor

    def _logits(self, pixels: Tensor) -> Tensor:
        inputs = (pixels.permute(0, 3, 1, 2).float() - PIXEL_MEAN) / PIXEL_SD
        inputs = inputs.contiguous(memory_format=self.layout)
        with torch.autocast(self.device.type, self.dtype, enabled=self.dtype != torch.float32):
            return (self._training_model if self.model.training else self.model)(inputs).float()

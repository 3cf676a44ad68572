"""ResNeXt (Xie et al., CVPR 2017) in the form that Mei et al. tune."""

import torch
from torch import Tensor, nn

from cifar_experiment.recipe import STAGES, check_architecture

STEM_CHANNELS = 64


def _convolution(
    inputs: int, outputs: int, size: int = 1, stride: int = 1, groups: int = 1
) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, size, stride, size // 2, groups=groups, bias=False),
        nn.BatchNorm2d(outputs),
    )


class Block(nn.Module):
    """1×1, grouped 3×3 and 1×1 convolutions beside a shortcut; puts out ``2 * inner`` channels."""

    def __init__(self, inputs: int, inner: int, cardinality: int, stride: int) -> None:
        super().__init__()
        expand = _convolution(inner, 2 * inner)
        # A block that starts as the identity lets 101 layers train in a few epochs.
        nn.init.zeros_(expand[1].weight)
        self.residual = nn.Sequential(
            _convolution(inputs, inner),
            nn.ReLU(inplace=True),
            _convolution(inner, inner, 3, stride, cardinality),
            nn.ReLU(inplace=True),
            expand,
        )
        reshapes = stride != 1 or inputs != 2 * inner
        self.shortcut = _convolution(inputs, 2 * inner, 1, stride) if reshapes else nn.Identity()

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu_(self.residual(x) + self.shortcut(x))


def resnext(layers: int, width: int, *, cardinality: int = 4, classes: int = 10) -> nn.Sequential:
    """Build the network. Each stage after the first doubles the width and halves the image."""
    check_architecture(layers, width)
    modules = [_convolution(3, STEM_CHANNELS), nn.ReLU(inplace=True)]
    channels = STEM_CHANNELS
    for stage, blocks in enumerate(STAGES[layers]):
        inner = cardinality * width * 2**stage
        for block in range(blocks):
            modules.append(Block(channels, inner, cardinality, 2 if stage and not block else 1))
            channels = 2 * inner
    head = [nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(channels, classes)]
    return nn.Sequential(*modules, *head)


def count_parameters(layers: int, width: int, *, cardinality: int = 4, classes: int = 10) -> int:
    """The size of a network, found without allocating it."""
    with torch.device("meta"):
        model = resnext(layers, width, cardinality=cardinality, classes=classes)
    return sum(parameter.numel() for parameter in model.parameters())

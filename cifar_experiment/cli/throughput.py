"""``cifar-experiment throughput``."""

from itertools import product
from typing import Annotated

import typer

from cifar_experiment.cli import options
from cifar_experiment.recipe import Recipe
from mmbo_tune.cli.terminal import print_table, say
from mmbo_tune.errors import require_extra


def throughput(
    data: options.Data = None,
    layers: options.Layers = "29",
    widths: options.Widths = "4,16",
    subset: Annotated[int, typer.Option(help="Images in the timed epoch.")] = 512,
    image_size: options.ImageSize = Recipe.image_size,
    threads: Annotated[int, typer.Option(min=1, help="CPU threads.")] = 1,
    compiled: options.Compile = False,
) -> None:
    """Time our training beside a plain loop.

    The plain loop uses a torchvision DataLoader and torch's default precision.

    \b
    Example:
      cifar-experiment throughput --layers 29,50 --widths 4
    """
    cells = list(product(*options.parse_axes(layers, widths)))
    recipe = Recipe(subset=subset, image_size=image_size)
    require_extra("cifar", "torch", "torchvision")
    import torch

    from cifar_experiment.data import load_splits
    from cifar_experiment.devices import best_device, fast_dtype
    from cifar_experiment.throughput import images_per_second

    torch.set_num_threads(threads)
    splits = load_splits(data, recipe, options.CACHE)
    say(f"Training on {best_device().type} in {fast_dtype(best_device())}.")
    speeds = [(cell, *images_per_second(*cell, splits, recipe, compiled)) for cell in cells]
    print_table(
        ["layers", "width", "plain images/s", "our images/s", "ratio"],
        [
            [*cell, f"{plain:.0f}", f"{ours:.0f}", f"{ours / plain:.1f}"]
            for cell, plain, ours in speeds
        ],
    )

"""Options and messages that the training commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cifar_experiment.recipe import STAGES, check_architecture
from mmbo_tune.cli.terminal import say
from mmbo_tune.errors import InputError

ALL_LAYERS = ",".join(map(str, STAGES))
PAPER_WIDTHS = "4:48:2"
CACHE = Path.home() / ".cache" / "mmbo-tune"

Table = Annotated[
    Path | None, typer.Argument(help="A table of results. Default: ours, at a reduced recipe.")
]
Data = Annotated[
    Path | None,
    typer.Option(help="Folder of {train,test}/CLASS/ images. Default: download CIFAR-10."),
]
Layers = Annotated[str, typer.Option(help="Depths, separated by commas.")]
Widths = Annotated[str, typer.Option(help="Widths: a list (4,8,16) or LOW:HIGH[:STEP].")]
Epochs = Annotated[int, typer.Option(help="Passes over the training images.")]
Subset = Annotated[int | None, typer.Option(help="Train on this many images. Default: all.")]
ImageSize = Annotated[int, typer.Option(help="Resize the images to this many pixels a side.")]
Cardinality = Annotated[int, typer.Option(help="Groups in each 3×3 convolution.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the training and of the search.")]
Compile = Annotated[
    bool, typer.Option("--compile", help="Use torch.compile, which takes minutes at the start.")
]
Address = Annotated[
    str | None, typer.Option(help="A running Ray cluster. Default: RAY_ADDRESS, else a local one.")
]
Cpus = Annotated[float, typer.Option(help="CPUs for each trial.")]
Gpus = Annotated[
    float | None,
    typer.Option(
        help="GPUs for each trial. Default: 1 if there is or will be any. A fraction such as 0.5 "
        "shares a GPU, but does not divide its memory: the networks must fit in it together."
    ),
]
Concurrency = Annotated[int | None, typer.Option(help="Trials at once. Default: all that fit.")]
WaitForNodes = Annotated[
    bool, typer.Option("--wait-for-nodes", help="Wait for resources that the cluster lacks so far.")
]
Storage = Annotated[
    str | None,
    typer.Option(help="Folder or URI for checkpoints, which every node must be able to reach."),
]


def parse_axes(layers: str, widths: str) -> tuple[list[int], list[int]]:
    """The depths and widths to search, sorted and checked."""
    depths, sizes = integers("--layers", layers), integers("--widths", widths)
    for depth in depths:
        check_architecture(depth, sizes[0])
    return depths, sizes


def integers(option: str, text: str) -> list[int]:
    """The sorted numbers of a list or range."""
    try:
        if ":" in text:
            low, high, *step = map(int, text.split(":"))
            values = set(range(low, high + 1, *step))
        else:
            values = set(map(int, text.split(",")))
    except (ValueError, TypeError):
        values = set()
    if not values:
        raise InputError(f"{option} takes whole numbers, as 4,8,16 or LOW:HIGH:STEP, not {text!r}.")
    return sorted(values)


def announce(config: dict[str, Any], result: dict[str, Any]) -> None:
    """Say how a trial ended."""
    outcome = result.get("failure") or (
        f"{result['accuracy']:.2f}% in {result['train_seconds']:.0f} s on {result['device']}"
    )
    if "pruned" in result:
        outcome += f", pruned after epoch {result['epoch']}"
    say(f"{config['layers']} layers, width {config['width']}: {outcome}")

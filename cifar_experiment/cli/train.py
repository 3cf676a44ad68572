"""``cifar-experiment train``."""

from pathlib import Path
from typing import Annotated

import typer

from cifar_experiment.choice import Choice
from cifar_experiment.cli import options
from cifar_experiment.recipe import Recipe, check_architecture
from mmbo_tune.cli.terminal import progress_bar, say
from mmbo_tune.errors import InputError, require_extra


def train(
    layers: Annotated[int | None, typer.Option(help="The network's depth.")] = None,
    width: Annotated[int | None, typer.Option(help="The network's width.")] = None,
    source: Annotated[
        Path | None, typer.Option("--from", metavar="FOLDER", help="Train this search's choice.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(help="Folder for the checkpoint and the weights. Default: resnext-29x8, say."),
    ] = None,
    data: options.Data = None,
    epochs: options.Epochs = Recipe.epochs,
    subset: options.Subset = None,
    image_size: options.ImageSize = Recipe.image_size,
    cardinality: Annotated[
        int | None,
        typer.Option(help="Groups in each 3×3 convolution. Default: 4, or the search's."),
    ] = None,
    seed: options.Seed = 0,
    compiled: options.Compile = False,
) -> None:
    """Train one network, and save its weights. After an interruption, run it again to go on.

    \b
    Examples:
      cifar-experiment train --layers 29 --width 8
      cifar-experiment train --from cifar-search
    """
    network = _network(layers, width, cardinality, source)
    sizes = {"epochs": epochs, "subset": subset, "image_size": image_size}
    recipe = Recipe(**sizes, cardinality=network.cardinality, seed=seed)  # type: ignore[arg-type]
    folder = output or Path(f"resnext-{network.layers}x{network.width}")
    require_extra("cifar", "torch", "torchvision")
    from cifar_experiment.data import load_splits
    from cifar_experiment.devices import why_out_of_memory
    from cifar_experiment.single import remaining_epochs, resume, save_weights
    from cifar_experiment.training import Trainer

    splits = load_splits(data, recipe, options.CACHE)
    shape = f"layers={network.layers} width={network.width}"
    description = f"{shape} {recipe.describe(splits.fingerprint())}"
    try:
        trainer = Trainer(network.layers, network.width, recipe, splits.classes, compiled=compiled)
        resume(trainer, folder, description)
        say(f"Training {shape} on {trainer.device.type} in {trainer.dtype}.")
        with progress_bar("Training", epochs, trainer.epoch) as step:
            for loss, accuracy in remaining_epochs(trainer, splits, folder, description):
                figures = f"loss: {loss:.3f}, validation accuracy: {accuracy:.2f}%"
                say(f"Epoch {trainer.epoch}, {figures}")
                step()
    except KeyboardInterrupt:
        say("Stopped. Run the same command to go on from the last finished epoch.")
        raise typer.Exit(130) from None
    except (MemoryError, RuntimeError) as error:
        if why := why_out_of_memory(error):
            raise InputError(f"The network cannot be trained here: {why}.") from error
        raise
    say(f"Wrote {save_weights(trainer, folder)}.")
    for name, images in ("Validation", splits.validation), ("Test", splits.test):
        print(f"{name} accuracy: {trainer.accuracy(*trainer.to_device(images)):.2f}%")


def _network(
    layers: int | None, width: int | None, cardinality: int | None, source: Path | None
) -> Choice:
    """The network that the options name."""
    if source is not None:
        if (layers, width, cardinality) != (None, None, None):
            raise InputError(
                "--from names the network, so give no --layers, --width or --cardinality."
            )
        network = Choice.of(source)
    elif layers is None or width is None:
        raise InputError("Give --layers and --width, or a search's folder with --from.")
    else:
        network = Choice(layers, width, Recipe.cardinality if cardinality is None else cardinality)
    check_architecture(network.layers, network.width)
    return network

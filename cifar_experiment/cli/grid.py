"""``cifar-experiment grid``."""

from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from cifar_experiment.cli import options
from cifar_experiment.recipe import Recipe
from cifar_experiment.results import ResultFile
from mmbo_tune.cli.terminal import progress_bar, say
from mmbo_tune.errors import require_extra


def grid(
    output: Annotated[Path, typer.Option(help="The CSV to write or complete.")] = Path("grid.csv"),
    data: options.Data = None,
    layers: options.Layers = options.ALL_LAYERS,
    widths: options.Widths = options.PAPER_WIDTHS,
    epochs: options.Epochs = Recipe.epochs,
    subset: options.Subset = None,
    image_size: options.ImageSize = Recipe.image_size,
    cardinality: options.Cardinality = Recipe.cardinality,
    seed: options.Seed = 0,
    address: options.Address = None,
    cpus: options.Cpus = 1,
    gpus: options.Gpus = None,
    concurrency: options.Concurrency = None,
    storage: options.Storage = None,
    wait_for_nodes: options.WaitForNodes = False,
) -> None:
    """Train every depth × width into a CSV. A rerun trains only what is missing.

    \b
    Example:
      cifar-experiment grid --widths 1:6 --epochs 5 --subset 6000 --image-size 16
    """
    cells = list(product(*options.parse_axes(layers, widths)))
    recipe = Recipe(
        epochs=epochs, subset=subset, image_size=image_size, cardinality=cardinality, seed=seed
    )
    require_extra("cifar", "torch", "torchvision", "ray")
    from cifar_experiment.cluster import connect
    from cifar_experiment.data import load_splits
    from cifar_experiment.grid import train_cells
    from cifar_experiment.resources import Resources

    resources = Resources(
        address=address,
        cpus=cpus,
        gpus=gpus,
        concurrency=concurrency,
        wait_for_nodes=wait_for_nodes,
    )
    splits = load_splits(data, recipe, options.CACHE)
    results = ResultFile(output, recipe.describe(splits.fingerprint()))
    if missing := sorted(set(cells) - results.cells()):
        done = len(cells) - len(missing)
        with connect(resources) as allocation, progress_bar("Training", len(cells), done) as step:

            def on_trial(config: dict[str, Any], result: dict[str, Any]) -> None:
                options.announce(config, result)
                step()

            train_cells(
                missing, results, splits, recipe, allocation, storage=storage, on_trial=on_trial
            )
    done = len(results.cells().intersection(cells))
    say(f"{output} has {done} of the {len(cells)} cells.")
    if done < len(cells):
        say("Run the same command again to train the rest.")
        raise typer.Exit(1)

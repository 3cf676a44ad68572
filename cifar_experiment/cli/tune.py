"""``cifar-experiment tune``."""

import math
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from cifar_experiment.choice import Choice
from cifar_experiment.cli import options
from cifar_experiment.recipe import Recipe
from mmbo_tune.cli import options as shared
from mmbo_tune.cli.terminal import progress_bar, say
from mmbo_tune.errors import InputError, require_extra
from mmbo_tune.text.words import counted

QUICK = {"trials": 15, "widths": "1:5", "epochs": 2, "subset": 4000, "image_size": 16}


def tune(
    context: typer.Context,
    output: Annotated[Path, typer.Option(help="Folder for the study and results.")] = Path(
        "cifar-search"
    ),
    quick: Annotated[
        bool,
        typer.Option("--quick", help="Small defaults: about five minutes on two cores."),
    ] = False,
    trials: Annotated[int, typer.Option(min=1, help="Networks to train in all.")] = 43,
    data: options.Data = None,
    layers: options.Layers = options.ALL_LAYERS,
    widths: options.Widths = options.PAPER_WIDTHS,
    max_parameters: Annotated[float | None, typer.Option(help="Leave out larger networks.")] = None,
    threshold: shared.Threshold = None,
    min_probability: shared.MinProbability = None,
    ban: shared.Bans = None,
    prune: Annotated[
        bool,
        typer.Option("--prune", help="Stop networks that will be neither best nor a fallback."),
    ] = False,
    repeat_after: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="After N trials, train the contenders with new seeds. "
            "[default: in the last fifth of the trials, and at most ten times]",
        ),
    ] = None,
    gpu_hours: Annotated[
        float | None,
        typer.Option(
            metavar="H",
            help="The most that all trials may use. Without a GPU, their own hours are counted.",
        ),
    ] = None,
    earlier: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="An earlier search's folder, or a table, whose best is tried first. Repeatable.",
        ),
    ] = None,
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
    as_json: shared.Json = False,
) -> None:
    """Search depth × width for the local optima. After an interruption, run it again to go on.

    \b
    Examples:
      cifar-experiment tune --quick
      cifar-experiment tune --address auto --gpus 0.5 --storage /shared/checkpoints
    """
    chosen = dict(context.params)
    for name, value in QUICK.items() if quick else ():
        if getattr(context.get_parameter_source(name), "name", "") == "DEFAULT":
            chosen[name] = value
    axes = options.parse_axes(layers, chosen["widths"])
    sizes = {name: chosen[name] for name in ("epochs", "subset", "image_size")}
    recipe = Recipe(**sizes, cardinality=cardinality, seed=seed)
    require_extra("cifar", "torch", "torchvision", "ray")
    from cifar_experiment.cluster import connect
    from cifar_experiment.data import load_splits
    from cifar_experiment.resources import Resources
    from cifar_experiment.search import STUDY_FILE, Search, earlier_search, space_within
    from mmbo_tune.cli.views import (
        end_with_alternatives,
        save_alternatives,
        save_optima,
        show_optima,
    )
    from mmbo_tune.history.options import Options
    from mmbo_tune.loop.schedule import reruns_among
    from mmbo_tune.samplers.peers import quiet_optuna

    Options.of(threshold=threshold, min_probability=min_probability)
    if gpu_hours is not None and not 0 < gpu_hours < math.inf:
        raise InputError(f"--gpu-hours must be a positive number, not {gpu_hours:g}.")
    with quiet_optuna():
        studies = list(map(earlier_search, earlier or ()))
    resources = Resources(
        address=address,
        cpus=cpus,
        gpus=gpus,
        concurrency=concurrency,
        wait_for_nodes=wait_for_nodes,
    )
    with quiet_optuna(), connect(resources) as allocation:
        splits = load_splits(data, recipe, options.CACHE)
        space = space_within(*axes, max_parameters, recipe, splits.classes)
        bans = shared.banned(ban)
        seconds = gpu_hours and 3600 * gpu_hours / (allocation.per_trial.get("GPU") or 1)
        search = Search(output, storage, space, splits, recipe, threshold, bans, seconds, studies)
        optima, choices = (
            {"output": output / f"{name}.csv", "plot": output / f"{name}.png"}
            for name in ("optima", "alternatives")
        )
        for files in (optima, choices):
            shared.check_targets(output / STUDY_FILE, **files)
        # The search ends with reruns, which share both the trials and the hours with it.
        reruns = 0 if repeat_after else reruns_among(chosen["trials"])
        first = chosen["trials"] - reruns
        first = first if repeat_after else min(first, len(space.configurations))
        total = first + min(reruns, first)

        def train_to(count: int, label: str) -> bool:
            """Whether the search has reached so many trials, or can go no further."""
            if search.finished < count and not search.is_exhausted:
                with progress_bar(label, count, search.finished) as step:

                    def on_trial(config: dict[str, Any], result: dict[str, Any]) -> None:
                        options.announce(config, result)
                        step()

                    search.train(count - search.finished, allocation, on_trial, prune)
            return search.finished >= count or search.is_exhausted

        search.plan(repeat_after, share=first / total)
        if (done := train_to(first, "Training")) and reruns and search.is_unsure:
            search.plan(repeat_after=1, share=1.0)
            done = train_to(min(total, search.searched + total - first), "Confirming")
        if not done:
            say(
                f"Stopped after {search.finished} of {total} trials. Run the same command to go on."
            )
            raise typer.Exit(130)
        if search.finished < total and search.is_spent:
            ran = counted(search.finished, "trial")
            which = f"of {gpu_hours:g} hours" if gpu_hours else "of an earlier --gpu-hours"
            say(f"The budget {which} is spent, after {ran}.")
        if gpu_hours and seconds:
            used = gpu_hours * search.seconds_held / seconds
            say(f"The trials used {used:.3g} of {gpu_hours:g} hours.")
        if prune:
            planned = search.finished * recipe.epochs
            say(f"Pruning saved {search.epochs_saved:,} of {planned:,} epochs.")
        result = search.report(threshold=threshold, min_probability=min_probability)
        accuracies = search.test_accuracies(result.optima, allocation)
    for optimum, accuracy in zip(result.optima, accuracies, strict=True):
        known = optimum.trial.user_attrs
        optimum.trial.user_attrs = {
            "test accuracy": accuracy,
            "parameters": known["parameters"],
            "training seconds": round(known["train_seconds"], 1),
            "device": known.get("device", ""),
        }
    show_optima(result, (), as_json=as_json, alternatives=result.alternatives)
    save_optima(result, **optima)
    if not as_json:
        end_with_alternatives(result)
    save_alternatives(result, **choices)
    say(" ".join(result.verdict))
    result.save(output / "report.html")
    say(f"Wrote {output / 'report.html'}.")
    if result.choice is not None:
        Choice(**result.choice.params, cardinality=cardinality).save(output)
        say(
            f"To train the choice in full: cifar-experiment train --from {shlex.quote(str(output))}"
        )

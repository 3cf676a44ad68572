"""The offline experiment: ResNeXt accuracies on CIFAR-10, by layers and width."""

import copy
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from optuna.distributions import IntDistribution

from mmbo_bench.paper.setups import SEEDS, Result
from mmbo_tune.errors import InputError
from mmbo_tune.kernels import SquaredExponential
from mmbo_tune.replay import Table, compare_samplers, read_table, replay
from mmbo_tune.reporting.plot_optima import draw_optima
from mmbo_tune.reporting.plot_style import literal
from mmbo_tune.samplers.base_sampler import Chooser
from mmbo_tune.samplers.joint_posterior import JointPosteriorSampler
from mmbo_tune.space.parameter import Interval
from mmbo_tune.space.space import Space
from mmbo_tune.tables.sheet import load_sheet
from mmbo_tune.tables.values import is_numeric

REDUCED_TABLE = Path(__file__).with_name("resnext_reduced.csv")
AUTHORS_AXES = {
    "rows": ("layers", (29, 38, 50, 68, 86, 101)),
    "columns": ("width", range(4, 49, 2)),
}
AUTHORS_THRESHOLD, FIRST_CELLS, STEPS = 87.0, 3, 40
CAPTION_WIDTH = 120


@dataclass(frozen=True)
class Offline:
    """A table, what it is, and the paper's ξ for it."""

    table: Table
    label: str
    threshold: float

    @property
    def budget(self) -> int:
        """The paper's number of trials, or half of a table too small for that to mean much."""
        return min(FIRST_CELLS + STEPS, max(len(self.table.values) // 2, 1))

    @classmethod
    def of(cls, path: Path | None) -> "Offline":
        """The authors' table, one from ``cifar-experiment grid``, or without a path, ours."""
        source = path or REDUCED_TABLE
        matrix = all(map(is_numeric, load_sheet(source).rows[0]))
        axes: dict[str, Any] = AUTHORS_AXES if matrix else {}
        table = read_table(
            source, metric="accuracy", direction="maximize", params=["layers", "width"], **axes
        )
        if len(table.space.parameters) < 2:
            raise InputError(f"{source} needs at least two depths and two widths.")
        if path is not None and "recipe" not in table.constants:
            label = "The authors' table. Their scripts record training accuracy, not validation."
            return cls(table, label, AUTHORS_THRESHOLD)
        recipe = table.constants["recipe"]
        origin = (
            "Our table, measured at a reduced recipe and not the paper's"
            if path is None
            else source
        )
        # The paper's ξ is its table's mean.
        return cls(table, f"{origin}. Recipe: {recipe}.", round(float(table.values.mean()), 1))


class PaperSampler(JointPosteriorSampler):
    """Joint EI at the paper's settings, which place the depths ten apart."""

    def __init__(self, threshold: float, seed: int) -> None:
        super().__init__(
            kernel=SquaredExponential(variance=5, length_scale=2),
            threshold=threshold,
            prior_mean=threshold,
            epsilon=0.01,
            min_distance=0.8,
            n_startup_trials=FIRST_CELLS,
            seed=seed,
        )

    def __str__(self) -> str:
        return "paper"

    def _chooser(self, space: Space, sign: float) -> Chooser:
        deepest = 10 * (int(space.parameters["layers"].axis.size) - 1)
        spaced = copy.copy(space)
        spaced.parameters = space.parameters | {
            "layers": Interval(IntDistribution(0, deepest, step=10))
        }
        return super()._chooser(spaced, sign)


def cifar(offline: Offline) -> Result:
    """Joint EI on a table, beside our sampler and chance."""
    table, threshold, trials = offline.table, offline.threshold, offline.budget
    published = [
        replay(table, sampler=PaperSampler(threshold, seed), threshold=threshold, trials=trials)
        for seed in SEEDS
    ]
    groups = {"joint EI": published} | {
        label: compare_samplers(
            table, samplers=[name], seeds=SEEDS, threshold=threshold, trials=trials
        )
        for label, name in (("MultimodalSampler", "multimodal"), ("random", "random"))
    }
    rows = []
    for name, runs in groups.items():
        found = np.array([run.true_optima_evaluated for run in runs])
        third = np.median(np.where(found[:, -1] >= 3, (found >= 3).argmax(axis=1) + 1, np.inf))
        best = np.mean([run.best_values[-1] for run in runs])
        rows.append(
            [
                name,
                len(runs[0].true_optima),
                f"{found[:, -1].mean():.1f}",
                f"{third:g}",
                f"{best:.2f}",
            ]
        )
    caption = (
        f"{offline.label} {len(published[0].rows)} of {len(table.values)} cells evaluated, "
        f"ξ = {threshold:g}. The first cells are not published, so these are {len(SEEDS)} seeds."
    )
    header = [
        "method",
        "true optima",
        "evaluated, mean",
        "third at trial, median",
        "best accuracy, mean",
    ]
    figure = draw_optima(published[0].analysis)
    source = textwrap.wrap(f"Joint EI, seed {SEEDS[0]}. {offline.label}", CAPTION_WIDTH)
    figure.supxlabel("\n".join(literal(line, CAPTION_WIDTH) for line in source), size=8)
    return Result(caption, header, rows, {"cifar": figure})

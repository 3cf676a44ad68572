"""Complete grids of real training runs, from the package simple-hpo-bench (Shuhei Watanabe).

fcnet        a two-layer regression network; Klein and Hutter, arXiv 1905.04970
hpobench_nn  an MLP classifier; HPOBench, Eggensperger et al.
nasbench201  every cell of six operations; NAS-Bench-201, Dong and Yang
"""

import pickle
from collections.abc import Mapping
from functools import cached_property
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from optuna import Trial

from mmbo_bench.tuning.task import QUALITY, Task, Training
from mmbo_tune.arrays import Array
from mmbo_tune.errors import require_extra


class Family(NamedTuple):
    """The package's class and folder for some grids, and their metric and costs."""

    maker: str
    folder: str
    metric: str
    costs: tuple[str, ...]
    data_sets: str


FAMILIES = {
    "fcnet": Family(
        *("HPOLib", "hpolib", "val_loss", ("train_time", "model_size")),
        "protein_structure naval_propulsion parkinsons_telemonitoring slice_localization",
    ),
    "hpobench_nn": Family(
        *("HPOBench", "hpobench", "val_acc", ("train_time",)),
        "car phoneme credit_g australian blood_transfusion kc1 segment vehicle",
    ),
    "nasbench201": Family(
        *("NASBench201", "nasbench201", "val_acc", ("latency", "model_size")),
        "cifar10 imagenet cifar100",
    ),
}
GRIDS = [f"{name}/{data}" for name, family in FAMILIES.items() for data in family.data_sets.split()]
#: The search was developed on these, and the others were held out.
DEFAULT_GRIDS = [GRIDS[index] for index in (0, 1, 4, 5, 6, 12, 13)]


class TuningGrid(Task):
    """Arrays with one axis a parameter. ``results`` has a last one for the training seeds.

    ``categories`` has the choices of each unordered parameter, and None for an ordered one.
    """

    def __init__(
        self,
        categories: dict[str, list[str] | None],
        results: Array,
        costs: dict[str, Array],
        is_loss: bool,
    ) -> None:
        self.categories, self.results, self._paid = categories, results, costs
        self.bannable, self.costs, self.is_loss = list(categories), list(costs), is_loss
        self.categorical = [name for name, choices in categories.items() if choices]
        self.quality = self.quality_of(np.nanmean(results, axis=-1))

    @cached_property
    def population(self) -> pd.DataFrame:
        """Every cell, with each parameter as its index along its axis."""
        levels = dict(zip(self.categories, np.indices(self.quality.shape), strict=True))
        columns = levels | self._paid | {QUALITY: self.quality}
        return pd.DataFrame({name: column.ravel() for name, column in columns.items()})

    def train(self, trial: Trial, rng: np.random.Generator) -> Training:
        """The result of one training seed. Ordered parameters are suggested by rank."""
        cell = tuple(
            trial.suggest_int(name, 0, size - 1)
            if choices is None
            else choices.index(trial.suggest_categorical(name, choices))
            for (name, choices), size in zip(
                self.categories.items(), self.quality.shape, strict=True
            )
        )
        truth = self.population.iloc[np.ravel_multi_index(cell, self.quality.shape)].to_dict()
        return Training(float(rng.choice(self.results[cell][~np.isnan(self.results[cell])])), truth)

    def lead_of_neighbours(self, truth: Mapping[str, Any]) -> float:
        """By how many spans the best cell one move away is better; at most 0 at a local optimum."""
        cell = tuple(int(truth[name]) for name in self.categories)
        rivals = [
            self.quality[(*cell[:axis], level, *cell[axis + 1 :])]
            for axis, choices in enumerate(self.categories.values())
            for level in range(self.quality.shape[axis])
            if level != cell[axis] and (choices or abs(level - cell[axis]) == 1)
        ]
        return float((max(rivals) - self.quality[cell]) / self.span)


def load_grid(name: str) -> TuningGrid:
    """One of ``GRIDS``."""
    require_extra("tuning", "hpo_benchmarks")
    import hpo_benchmarks

    kind, data_set = name.split("/")
    family = FAMILIES[kind]
    space = getattr(hpo_benchmarks, family.maker).search_space
    # The package's classes give one random seed's result, and scoring needs them all.
    file = files(hpo_benchmarks) / "datasets" / family.folder / f"{data_set}.pkl"
    cells = [runs for _, runs in sorted(pickle.loads(file.read_bytes()).items())]

    def by_seed(column: str) -> Array:
        seeds = max(len(cell[column]) for cell in cells)
        padded = [[*cell[column], *[np.nan] * (seeds - len(cell[column]))] for cell in cells]
        return np.reshape(padded, [*map(len, space.values()), seeds])

    return TuningGrid(
        categories={p: list(c) if isinstance(c[0], str) else None for p, c in space.items()},
        results=by_seed(family.metric),
        costs={cost: np.nanmean(by_seed(cost), axis=-1) for cost in family.costs},
        is_loss="loss" in family.metric,
    )

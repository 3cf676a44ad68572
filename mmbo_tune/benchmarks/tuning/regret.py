"""The scoring rule: a restriction arrives, and the user takes a ranking's first allowed entry."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.benchmarks.tuning.grids import TuningGrid

Cell: TypeAlias = tuple[int, ...]

# A cap allows these cheapest shares of the space.
CAPS = (0.5, 0.25, 0.1)


def restrictions_of(grid: TuningGrid) -> dict[str, list[Array]]:
    """For each kind of restriction, the cells that each one of that kind allows."""
    shape = grid.quality.shape
    best = np.unravel_index(grid.quality.argmax(), shape)
    bans = [
        levels != own if choices else (levels < size / 2) != (own < size / 2)
        for choices, levels, size, own in zip(
            grid.categories.values(), np.indices(shape), shape, best, strict=True
        )
    ]
    caps = [cost <= np.quantile(cost, share) for cost in grid.costs.values() for share in CAPS]
    return {"best": [np.ones(shape, dtype=bool)], "ban": bans, "cost": caps}


def regret(grid: TuningGrid, ranking: Sequence[Cell], allowed: Array) -> float:
    """How far the first allowed entry falls short of the best allowed cell, in spans, up to 1."""
    taken = next((grid.quality[cell] for cell in ranking if allowed[cell]), -np.inf)
    return float(min((grid.quality[allowed].max() - taken) / grid.span, 1.0))


def lead_of_neighbours(grid: TuningGrid, cell: Cell) -> float:
    """By how many spans the best cell one move away is better; at most 0 for a local optimum."""
    rivals = [
        grid.quality[(*cell[:axis], level, *cell[axis + 1 :])]
        for axis, choices in enumerate(grid.categories.values())
        for level in range(grid.quality.shape[axis])
        if level != cell[axis] and (choices or abs(level - cell[axis]) == 1)
    ]
    return float((max(rivals) - grid.quality[cell]) / grid.span)

"""The search on many workers, simulated from a table of measured accuracies and training times."""

import heapq
from dataclasses import dataclass

import numpy as np
import optuna

from mmbo_tune import MultimodalSampler
from mmbo_tune.replay import Table


@dataclass(frozen=True)
class Outcome:
    """The time from start to end, the time that workers spent training, and the rows trained."""

    seconds: float
    busy_seconds: float
    rows: list[int]


def simulate_search(
    table: Table, threshold: float, trials: int, workers: int, seed: int
) -> Outcome:
    """Each worker asks the real sampler as soon as it is free, while the others still train."""
    space, durations = table.space, np.array(table.others["train_seconds"], dtype=float)
    sampler = MultimodalSampler(threshold=threshold, seed=seed, search_space=space)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    running: list[tuple[float, int]] = []
    rows: list[int] = []
    now = 0.0
    while running or len(rows) < trials:
        if len(running) < workers and len(rows) < trials:
            trial = study.ask(space.distributions)
            rows.append(space.row_of(trial.params))
            heapq.heappush(running, (now + durations[rows[-1]], trial.number))
        else:
            now, number = heapq.heappop(running)
            study.tell(number, table.values[rows[number]])
    return Outcome(float(now), float(durations[rows].sum()), rows)

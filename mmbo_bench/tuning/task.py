"""What all tuning problems have in common."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from optuna import Trial

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError

#: The column of a population that holds the quality.
QUALITY = "quality"


@dataclass(frozen=True)
class Training:
    """The ``value`` that a trial returns, and its learning ``curve`` if the problem has any.

    ``truth`` is its row of the population: the parameters, the costs and the quality.
    """

    value: float
    truth: dict[str, Any]
    curve: Sequence[float] = ()


class Task(ABC):
    """A tuning problem. Values may be ruled out for the ``bannable`` parameters."""

    is_loss: bool
    has_curves: bool = False
    costs: Sequence[str] = ()
    bannable: Sequence[str] = ()
    categorical: Collection[str] = ()

    @abstractmethod
    def train(self, trial: Trial, rng: np.random.Generator) -> Training:
        """Ask the trial for a setting, and train it with one seed."""

    def quality_of(self, values: Array) -> Array:
        """The quality of these values. A loss counts on a log scale."""
        return -np.log(np.maximum(values, 1e-300)) if self.is_loss else values

    def value_of(self, quality: float) -> float:
        """The value that has this quality."""
        return float(np.exp(-quality) if self.is_loss else quality)

    @property
    def clock(self) -> str | None:
        """The cost that is a trial's time, if there is one."""
        return next((cost for cost in self.costs if cost.endswith("time")), None)

    @cached_property
    def population(self) -> pd.DataFrame:
        """A row a setting. It is empty where the best setting is not known."""
        return pd.DataFrame()

    @cached_property
    def span(self) -> float:
        """The best quality less the median."""
        return float(self.population[QUALITY].max() - self.population[QUALITY].median())


def cloned_file(data: Path | None, repository: str, path: str) -> Path:
    """A file of a GitHub repository that the user has cloned into the folder ``data``."""
    file = Path(data or ".", repository.split("/")[1], path)
    if not file.is_file():
        raise InputError(
            f"There is no file {file}. Run git clone https://github.com/{repository} in some "
            "folder, and name that folder with --data."
        )
    return file

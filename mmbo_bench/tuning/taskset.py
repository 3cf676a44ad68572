"""Recorded runs of text classifiers over very wide ranges of Adam's eight settings.

They are from TaskSet (Metz et al., arXiv 2002.11887), in the files that Kadra et al. made for DPL.
Most of each problem's 1,000 runs stay at chance or diverge.
"""

import json
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from optuna import Trial

from mmbo_bench.tuning.task import QUALITY, Task, Training, cloned_file
from mmbo_tune.arrays import top
from mmbo_tune.errors import InputError

REPOSITORY = "machinelearningnuremberg/DPL"
FILE = "data/taskset/FixedTextRNNClassification_imdb_{}.json"
RECORDED = [
    f"taskset/{name}"
    for name in (
        *("patch128_LSTM128_bs64", "patch128_LSTM128_embed128_bs64", "patch32_GRU128_bs128"),
        *("patch32_IRNN64_relu_avg_bs128", "patch32_LSTM128_bs128", "patch32_VRNN128_tanh_bs128"),
    )
]
# Each parameter's weight in the distance to a recorded run, by how much it bears on the result.
WEIGHTS = {"learning_rate": 4.0, "epsilon": 3, "l1": 2, "l2": 2}
WEIGHTS |= dict.fromkeys(("beta1", "beta2", "linear_decay", "exponential_decay"), 0.5)
# A trial gets one of so many nearest runs, so that a search cannot home in on one run's cell.
NEAREST = 4


class RecordedRuns(Task):
    """One of ``RECORDED``, from a clone in the folder ``data``. Each beta stands for 1 less it."""

    is_loss, has_curves, bannable = True, True, tuple(WEIGHTS)

    def __init__(self, name: str, data: Path | None) -> None:
        file = cloned_file(data, REPOSITORY, FILE.format(name.split("/")[1]))
        try:
            runs = json.loads(file.read_bytes())
            self._settings = pd.DataFrame([run["hp"] for run in runs])[list(WEIGHTS)]
            # The first loss is from before the training.
            self._curves = np.array([run["valid"]["loss"][1:] for run in runs], dtype=float)
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{file} does not hold TaskSet's runs: {error!r}") from error
        self._settings[["beta1", "beta2"]] = 1 - self._settings[["beta1", "beta2"]]
        self._logs = np.log(self._settings.to_numpy())

    @cached_property
    def population(self) -> pd.DataFrame:
        """The recorded runs, judged by their last validation loss."""
        return self._settings.assign(**{QUALITY: -np.fmin(self._curves[:, -1], 1e100)})

    def train(self, trial: Trial, rng: np.random.Generator) -> Training:
        """A recorded run near the setting."""
        for name, column in self._settings.items():
            trial.suggest_float(name, column.min(), column.max(), log=True)
        gaps = (self._logs - np.log(list(trial.params.values()))) / np.ptp(self._logs, axis=0)
        row = rng.choice(top(-np.linalg.norm(gaps * list(WEIGHTS.values()), axis=1), NEAREST))
        curve = self._curves[row].tolist()
        return Training(curve[-1], self.population.iloc[row].to_dict(), curve)

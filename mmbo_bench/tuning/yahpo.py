"""Surrogates of real training runs, from YAHPO Gym (Pfisterer et al., arXiv 2109.03670).

lcbench       a network on tabular data, with learning curves; LCBench, Zimmer et al.
rbv2_xgboost  gradient boosting, in a conditional space

They have no noise. The layouts below are those of commit efdab90 of the data's repository.
"""

import json
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from optuna import Trial

from mmbo_bench.tuning.task import QUALITY, Task, Training, cloned_file
from mmbo_tune.arrays import Array, batches
from mmbo_tune.errors import InputError, require_extra

REPOSITORY, TIME, EPOCH = "slds-lmu/yahpo_data", "time", "epoch"
# The best of so many random settings stands for the best of the space.
POPULATION = 100_000


class Scenario(NamedTuple):
    """A network's two groups of inputs, the indices of two outputs, and the full fidelity.

    The first of the ``categories`` names the data set.
    """

    categories: str
    numbers: str
    accuracy: int
    time: int
    fidelity: dict[str, int]
    data_sets: tuple[int, ...]


SCENARIOS = {
    "lcbench": Scenario(
        "OpenML_task_id",
        "epoch batch_size learning_rate momentum weight_decay num_layers max_units max_dropout",
        *(1, 0, {EPOCH: 52}),
        (3945, 126025, 146212, 167104, 167152, 167190, 168331, 189862),
    ),
    "rbv2_xgboost": Scenario(
        "task_id booster num.impute.selected.cpo",
        "nrounds eta gamma lambda alpha subsample max_depth min_child_weight colsample_bytree "
        "colsample_bylevel rate_drop skip_drop trainsize repl",
        *(0, 6, {"trainsize": 1, "repl": 10}),
        (3, 16, 1049, 41164),
    ),
}
SURROGATES = [f"{name}/{data}" for name, own in SCENARIOS.items() for data in own.data_sets]


class YahpoSurrogate(Task):
    """One of ``SURROGATES``, from a clone in the folder ``data``."""

    is_loss, costs = False, (TIME,)

    def __init__(self, name: str, data: Path | None) -> None:
        kind, data_set = name.split("/")
        model, codes, space = (
            cloned_file(data, REPOSITORY, f"{kind}/{file}")
            for file in ("model.onnx", "encoding.json", "config_space.json")
        )
        require_extra("tuning", "onnxruntime")
        import onnxruntime

        self._scenario = scenario = SCENARIOS[kind]
        self._fixed: dict[str, Any] = {
            scenario.categories.split()[0]: data_set,
            **scenario.fidelity,
        }
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        try:
            self._network = onnxruntime.InferenceSession(model, options)
            self._codes, layout = (json.loads(file.read_bytes()) for file in (codes, space))
            self._specs = {
                p["name"]: p for p in layout["hyperparameters"] if p["name"] not in self._fixed
            }
        except Exception as error:  # the runtime's errors have no narrower base
            raise InputError(f"{model.parent} does not hold YAHPO's files: {error}") from error
        self._conditions = {rule["child"]: rule for rule in layout["conditions"]}
        self.bannable = [p for p in self._specs if p not in self._conditions]
        self.categorical = [p for p, spec in self._specs.items() if "choices" in spec]
        self.has_curves = EPOCH in scenario.fidelity

    def _is_active(self, name: str, settings: Any) -> Array:
        if (rule := self._conditions.get(name)) is None:
            return np.array(True)
        return np.isin(settings[rule["parent"]], rule.get("values") or [rule["value"]])

    def _outcomes(self, settings: dict[str, Any], count: int) -> dict[str, Array]:
        """The quality and the time of so many settings. An inactive number is given as 0."""
        given, scenario = self._fixed | settings, self._scenario
        numbers = [np.broadcast_to(given.get(p, 0), count) for p in scenario.numbers.split()]
        codes = [
            list(map(self._codes[p].get, np.broadcast_to(given[p], count)))
            for p in scenario.categories.split()
        ]
        x_cat, x_cont = np.array(codes, np.int32).T, np.array(numbers, np.float32).T
        parts = [
            self._network.run(None, {"x_cat": x_cat[rows], "x_cont": x_cont[rows]})[0]
            for rows in batches(count, 1, 2000)
        ]
        outputs = np.vstack(parts).astype(float)
        return {QUALITY: outputs[:, scenario.accuracy], TIME: outputs[:, scenario.time]}

    @cached_property
    def population(self) -> pd.DataFrame:
        """Random settings."""
        rng, columns = np.random.default_rng(0), dict[str, Array]()
        for name, spec in self._specs.items():
            if "choices" in spec:
                columns[name] = rng.choice(spec["choices"], POPULATION)
                continue
            spaced = np.geomspace if spec["log"] else np.linspace
            column = rng.permutation(spaced(spec["lower"], spec["upper"], POPULATION))
            column = column.round() if spec["type"] == "uniform_int" else column
            columns[name] = column * self._is_active(name, columns)
        return pd.DataFrame(columns | self._outcomes(columns, POPULATION))

    def train(self, trial: Trial, rng: np.random.Generator) -> Training:
        """The validation accuracy. A curve starts at the second epoch, as LCBench's data do."""
        for name, spec in self._specs.items():
            if "choices" in spec:
                trial.suggest_categorical(name, spec["choices"])
            elif self._is_active(name, trial.params):
                suggest: Any = trial.suggest_int if "int" in spec["type"] else trial.suggest_float
                suggest(name, spec["lower"], spec["upper"], log=spec["log"])
        epochs = np.arange(2, self._scenario.fidelity.get(EPOCH, 2) + 1)
        outcomes = self._outcomes(trial.params | {EPOCH: epochs}, len(epochs))
        truth = trial.params | {name: float(column[-1]) for name, column in outcomes.items()}
        return Training(truth[QUALITY], truth, outcomes[QUALITY].tolist())

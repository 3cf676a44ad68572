"""A storage keeps choices as JSON, and the objective must still get its own objects."""

import enum

import optuna
import pytest

from mmbo_tune import MultimodalSampler, confirm
from tests.samplers.test_workers import storage_at

CHOICES = {
    "tuples": [(64,), (64, 32), (128, 64)],
    "mixed": [None, (1, 2), "auto"],
    "dicts": [{"sizes": (size, 8)} for size in (1, 2, 3)],
    "text enumeration": list(enum.StrEnum("Kind", "RELU TANH GELU")),
    "integer enumeration": list(enum.IntEnum("Level", "LOW MIDDLE HIGH")),
}


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize("file", ["s.db", "s.log"])
@pytest.mark.parametrize("name", CHOICES)
def test_the_search_and_the_reruns_give_the_objectives_own_choices(name, file, tmp_path, logged):
    choices, given = CHOICES[name], []

    def objective(trial):
        given.append(choice := trial.suggest_categorical("choice", choices))
        return choices.index(choice) + trial.suggest_float("x", 0, 1)

    study = optuna.create_study(storage=storage_at(tmp_path / file))
    for _ in range(2):
        study.sampler = MultimodalSampler(seed=0)
        study.optimize(objective, n_trials=6)
    result = confirm(study, objective, n_trials=1)
    assert len(given) == 13 and all(any(own is choice for choice in choices) for own in given)
    assert result.choice.value < 0.05 and "drawn at random" not in logged.getvalue()

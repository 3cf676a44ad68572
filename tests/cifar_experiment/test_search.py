"""What a search concludes from its study, with no cluster and no training."""

from types import SimpleNamespace

import pytest
from optuna.trial import create_trial

pytest.importorskip("ray")
pytest.importorskip("torch")

from cifar_experiment.recipe import Recipe
from cifar_experiment.search import COSTS, Search, space_within


@pytest.mark.parametrize(
    ("networks", "seconds", "share", "spent"),
    [(8, 41, 1.0, True), (4, 1000, 1.0, False), (8, 82, 0.5, False), (4, None, 1.0, False)],
    ids=["no seconds left", "no network left", "the reruns' share left", "no budget"],
)
def test_the_budget_is_called_spent_only_if_it_ended_the_search(
    tmp_path, networks, seconds, share, spent
):
    space = space_within([29], list(range(1, networks + 1)), None, Recipe(), classes=10)
    splits = SimpleNamespace(fingerprint=lambda: "none")
    search = Search(tmp_path, None, space, splits, Recipe(), None, seconds=seconds)
    search.plan(None, share)
    for width in range(1, 5):
        search.study.add_trial(
            create_trial(
                params={"layers": 29, "width": width},
                distributions=dict(space),
                value=80 + width,
                user_attrs=dict.fromkeys([*COSTS, "duration"], 10.0),
            )
        )
    assert search.is_exhausted and search.is_spent == spent

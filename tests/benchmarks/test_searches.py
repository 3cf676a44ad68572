"""The comparison of scikit-learn searches."""

import json

import pytest


@pytest.mark.long
def test_each_search_runs_at_equal_fits_and_at_equal_time(cli):
    pytest.importorskip("optuna_integration")
    flags = "--searches --problems forest --trials 4 --seeds 1 --jobs 1 --json"
    methods = json.loads(cli("benchmark", *flags.split()).stdout)["methods"]
    assert len(methods) == 7 and min(own["regret"] for own in methods.values()) == 0
    for name in "multimodal", "random, equal fits", "halving, equal fits", "optuna, equal fits":
        assert 15 <= methods[name]["fits"] <= 20  # ours leaves out five of the baseline

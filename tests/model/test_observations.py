from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mmbo_tune.model.observations import Observations, Status


@pytest.mark.parametrize("seed", range(5))
def test_repeats_are_grouped_as_pandas_groups_them(seed):
    rng = np.random.default_rng(seed)
    points, values, costs = rng.integers(4, size=(60, 2)) / 3, *rng.standard_normal((2, 60))
    costs[rng.random(60) < 0.3] = np.nan
    observations = Observations.complete(points, values).marked(rng.random(60) < 0.2, Status.FAILED)
    done, repeats = observations.eligible, observations.repeats
    frame = pd.DataFrame({"value": values, "cost": costs, "row": np.arange(60)})[done]
    groups = frame.groupby(list(points[done].T))
    np.testing.assert_allclose(repeats.means[done], groups.value.transform("mean"))
    np.testing.assert_array_equal(repeats.runs[done], groups.value.transform("size"))
    np.testing.assert_array_equal(repeats.first[done], groups.row.transform("min"))
    pooled = (groups.value.var() * (groups.size() - 1)).sum() / (groups.size() - 1).sum()
    assert repeats.variance == pytest.approx(pooled)
    averaged = observations.mean_over_repeats(costs, done)
    np.testing.assert_allclose(averaged[done], groups.cost.transform("mean"))
    np.testing.assert_array_equal(averaged[~done], costs[~done])


def test_equal_runs_keep_their_last_digit_and_huge_ones_do_not_overflow():
    points = np.c_[[0, 0, 0, 1, 1.0]]
    observations = Observations.complete(points, np.array([0.1, 0.1, 0.1, 1.5e308, -1.5e308]))
    assert observations.repeats.means.tolist() == [0.1, 0.1, 0.1, 0, 0]


def test_a_limit_rules_a_trial_out_as_a_constraint_does():
    observations = Observations.complete(np.c_[[0, 0.5, 1]], np.zeros(3))
    observations = replace(observations, constraints=np.c_[[1, 0, 0]], limits=np.c_[[0, 1, np.nan]])
    assert observations.eligible.tolist() == [False, False, True]

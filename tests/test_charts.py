import numpy as np
import pytest

from mmbo_tune.reporting.charts import View


def test_a_view_leaves_out_the_poor_trials_and_the_costs_that_only_they_have():
    costs = np.array([1, 200, 5000, np.nan, 1e6])
    view = View.of(costs, np.array([0.1, 0.8, 0.9, 0.85, 0.2]), [0.8, 0.9])
    assert (view.bottom, view.top) == pytest.approx((0.788, 0.912))
    assert (view.left, view.right, view.log) == (200, 5000, True)


def test_one_value_still_has_a_view_and_unknown_costs_have_none():
    view = View.of(np.array([3.0]), np.array([1.0]), [1.0])
    assert view.bottom < 1 < view.top and not view.log
    assert View.of(np.array([np.nan]), np.array([1.0]), [1.0]) is None

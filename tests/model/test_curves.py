from dataclasses import replace

import numpy as np
import pytest

from mmbo_tune.kernels import Matern52
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Curves, Observations, Status
from mmbo_tune.space.axes import Continuous
from mmbo_tune.space.domain import Domain

DOMAIN = Domain([Continuous()])


def observed(paid):
    """Forty trainings of 27 steps towards sin(5x). Three in four were pruned after three."""
    x = np.random.default_rng(0).random((40, 1))
    truth, pruned = np.sin(5 * x[:, 0]), np.arange(40) % 4 > 0
    steps, whole = (
        np.where(pruned, 3, 27),
        Observations.complete(x, np.where(pruned, np.nan, truth)),
    )
    curves, rungs = Curves.blank(steps), np.array([1, 3, 9, 27])
    curves.last[:] = truth - 2 / steps + 2 / 27
    levels = truth[:, None] - 2 / rungs + 2 / 27
    curves.at_rungs[:, :4] = np.where(rungs <= steps[:, None], levels, np.nan)
    status, costs = (
        np.where(pruned, Status.PRUNED, Status.COMPLETE),
        paid(np.exp(3 * x[:, 0]), steps),
    )
    curves.returned[~pruned] = True
    return replace(whole, status=status, curves=curves, costs=costs[:, None]), truth


def test_a_pruned_trial_stands_in_the_model_at_its_forecast():
    observations, truth = observed(lambda size, steps: size)
    model = Modeller()(DOMAIN, observations, None)
    assert model.observations.values == pytest.approx(truth, abs=0.15)
    assert model.observations.eligible.sum() == 10


@pytest.mark.parametrize("paid", [lambda size, steps: size, lambda size, steps: size * steps])
def test_a_pruned_trials_whole_cost_is_forecast_whether_it_paid_all_or_a_part(paid):
    observations, _ = observed(paid)
    costs = Modeller()(DOMAIN, observations, None).costs.expected(np.arange(40))
    assert np.corrcoef(costs[:, 0], observations.points[:, 0])[0, 1] > 0.99


def test_an_early_prediction_is_that_of_a_model_of_the_early_points():
    rng = np.random.default_rng(0)
    points, values, x = rng.random((12, 2)), rng.random(12), rng.random((1, 2))
    whole, early = (
        GaussianProcess.condition(Matern52(), points[:n], values[:n], noise=0.01, prior_mean=0.3)
        for n in (12, 5)
    )
    np.testing.assert_allclose(whole.predict_early(x, np.array([5])), early.predict(x))


def test_a_forecast_enters_the_model_with_its_variance_and_a_result_without():
    observations, _ = observed(lambda size, steps: size)
    model = Modeller()(DOMAIN, observations, None)
    errors = model.objective.noises - model.objective.noise
    pruned = observations.status[model.rows] == Status.PRUNED
    assert (errors[pruned] > 0).all() and not errors[~pruned].any()

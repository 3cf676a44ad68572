"""The Markov chain of the hyperparameters, and the search's samples from it."""

import numpy as np
import pytest
from scipy import stats

from mmbo_tune.model.chain import SAMPLES, Laplace
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Observations
from mmbo_tune.space.axes import Continuous
from mmbo_tune.space.domain import Domain

DOMAIN = Domain([Continuous()] * 3)


def model_of(count, modeller=None):
    points = np.random.default_rng(0).random((100, 3))[:count]
    luck = np.random.default_rng(1).normal(0, 0.1, count)
    values = np.sin(4 * points[:, 0]) + points[:, 1] * points[:, 2] + luck
    return (modeller or Modeller())(DOMAIN, Observations.complete(points, values), None)


def test_the_chain_samples_the_posterior_and_not_its_laplace_approximation():
    def loss(theta):
        """The first number is the log of a gamma variable, and the second is normal around it."""
        return np.exp(theta[0]) - 2 * theta[0] + 0.5 * (theta[1] - theta[0]) ** 2

    laplace = Laplace(np.log([2.0, 2.0]), np.linalg.cholesky([[3.0, -1], [-1, 1]]))
    rng, chain = np.random.default_rng(0), [laplace.mode]
    for _ in range(2000):
        chain.append(laplace.walk(loss, chain[-1], 4, rng))
    first, second = np.transpose(chain)
    assert stats.kstest(first, stats.loggamma(2).cdf).statistic < 0.04
    assert stats.kstest(second - first, stats.norm.cdf).statistic < 0.04
    assert stats.kstest(first, stats.norm(np.log(2), 0.5**0.5).cdf).statistic > 0.08


def test_the_loss_of_a_process_is_that_of_a_dense_normal():
    gp = model_of(20).objective
    normal = stats.multivariate_normal(cov=gp.kernel(gp.points, gp.points) + np.diag(gp.noises))
    assert gp.loss == pytest.approx(-normal.logpdf(gp.residuals) - 10 * np.log(2 * np.pi))


def test_samples_agree_more_as_the_results_come_in():
    def spread(count):
        samples = [
            gp
            for seed in range(10)
            for gp in model_of(count).fit.samples(np.random.default_rng(seed))
        ]
        return np.std([np.log(gp.noise) for gp in samples])

    assert spread(100) < 0.5 < 1.5 < spread(10)


def test_samples_are_kept_between_refits_and_see_every_result():
    modeller, rng = Modeller(), np.random.default_rng(0)
    first, second, refitted = (model_of(n, modeller).fit.samples(rng) for n in (40, 41, 50))
    noises = [[gp.noise for gp in samples] for samples in (first, second, refitted)]
    assert noises[0] == noises[1] != noises[2] and len(set(noises[0])) == SAMPLES
    assert [len(gp.points) for gp in second] == [41] * SAMPLES

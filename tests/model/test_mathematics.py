"""The density, the sampler and the draws, each against a plain dense computation."""

import itertools

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize_scalar
from scipy.special import softmax
from scipy.stats import multivariate_normal

from mmbo_tune.model import density as densities
from mmbo_tune.model.density import KINDS, Density, Runs
from mmbo_tune.model.sampling import DETAIL_WIDTH, Member, find_mode, samples, sweep
from mmbo_tune.model.warping import Scale
from mmbo_tune.space.axes import Continuous, Unordered
from mmbo_tune.space.domain import Domain

DOMAIN = Domain([Continuous(), Unordered(3)])


def density_of(setting, seed=0, room=np.inf):
    rng, size = np.random.default_rng(seed), max(setting) + 1
    points = DOMAIN.sample(rng, size)
    values = np.sin(4 * points[setting, 0]) + 0.3 * rng.standard_normal(len(setting))
    runs = Runs(points, np.zeros(size), np.zeros(size, bool), values, np.array(setting))
    density = Density(DOMAIN, runs, values, np.median(values), Scale(values.max(), room), False)
    return density, density.prior[0] + 0.3 * rng.standard_normal(len(density.names))


def dense(density, theta, kinds):
    """The heights of all runs, and the covariances of the true heights and of the runs."""
    terms, own = density.terms(theta, kinds), density.runs.setting
    points = density.runs.points
    true = density.process(theta, terms).kernel(points, points) + np.diag(terms.detail)
    heights = terms.warping.to_model(density.runs.values)
    return heights, true, true[own][:, own] + np.diag(terms.noise[own])


@pytest.mark.parametrize("room", [np.inf, 0.5])
def test_the_evidence_is_that_of_all_runs_and_its_gradient_matches_differences(room):
    density, theta = density_of([0, 1, 2, 3, 4, 5, 6, 1, 1, 4], room=room)
    kinds, values = np.array([0, 5, 0, 1, 0, 0, 6]), density.runs.values

    def expected(theta):
        heights, _, covariance = dense(density, theta, kinds)
        warp = density.terms(theta, kinds).warping.to_model
        slopes = (warp(values + 1e-3) - warp(values - 1e-3)) / 2e-3
        fit = minimize_scalar(lambda m: -multivariate_normal([m] * 10, covariance).logpdf(heights))
        return fit.fun - np.log(slopes).sum()

    ours = density.evidence_loss(theta, kinds) - density.evidence_loss(density.prior[0], kinds)
    assert ours == pytest.approx(expected(theta) - expected(density.prior[0]), abs=1e-3)

    def loss(theta):
        return density.evidence_loss(theta, kinds) + density.prior_loss(theta)

    value, gradient, curvature = density.expansion(theta, kinds)
    assert value == pytest.approx(loss(theta)) and np.linalg.eigvalsh(curvature).min() > 0
    np.testing.assert_allclose(gradient, approx_fprime(theta, loss, 1e-6), rtol=1e-3, atol=1e-3)


def test_a_members_draws_are_the_true_heights_given_the_runs():
    density, theta = density_of([0, 1, 2, 3, 4, 1, 1, 4])
    kinds, own = np.array([0, 0, 1, 5, 0]), density.runs.setting
    member, (heights, true, covariance) = (
        Member.of(density, theta, kinds),
        dense(density, theta, kinds),
    )
    gain, level = true[:, own] @ np.linalg.inv(covariance), member.gp.prior_mean.level
    normals = np.random.default_rng(0).standard_normal((2, 200_000, 5))
    draws = member.warped(density.runs.points[None], np.arange(5)[None], True, normals)[:, 0]
    np.testing.assert_allclose(draws.mean(axis=0), level + gain @ (heights - level), atol=0.01)
    np.testing.assert_allclose(np.cov(draws.T), true - gain @ true[own], atol=0.01)


def test_sweeps_visit_the_kinds_as_often_as_their_enumeration_says(monkeypatch):
    table = np.array([(0, 0, 0.5), (10, 0, 0.25), (0, 30, 0.25)])
    for module in (densities, __import__("mmbo_tune.model.sampling", fromlist=["KINDS"])):
        monkeypatch.setattr(module, "KINDS", table)
    density, theta = density_of([0, 1, 2, 3, 3])
    unseen = -np.expm1(-np.square(density.neighbours[1] / DETAIL_WIDTH))
    states = np.array(list(itertools.product(range(3), repeat=4)))
    priors = np.log(table[states, 2] * np.where(states == 1, unseen, 1)).sum(axis=1)
    chances = softmax(priors - [density.evidence_loss(theta, kinds) for kinds in states])
    rng, visited = np.random.default_rng(0), [states[0]]
    for _ in range(1500):
        visited.append(sweep(density, theta, visited[-1], rng))
    for kind in range(3):
        seen = (np.array(visited) == kind).mean(axis=0)
        np.testing.assert_allclose(seen, chances @ (states == kind), atol=0.06)


def test_the_chain_agrees_with_importance_sampling_from_the_prior(monkeypatch):
    monkeypatch.setattr("mmbo_tune.model.sampling.sweep", lambda d, t, kinds, rng: 0 * kinds)
    density, _ = density_of([0, 1, 2, 3, 4, 5, 1, 4])
    (centre, scale, freedom, reach), kinds = density.prior, np.zeros(6, int)
    drawn = centre + scale * np.random.default_rng(0).standard_t(freedom, (3000, len(centre)))
    drawn = drawn[(np.abs(drawn - centre) < reach).all(axis=1)]
    weights = softmax([-density.evidence_loss(theta, kinds) for theta in drawn])
    chain = np.array([theta for theta, _ in samples(density, find_mode(density)[0], kinds, 400)])
    for bar in (centre - scale, centre, centre + scale):
        np.testing.assert_allclose((chain < bar).mean(axis=0), weights @ (drawn < bar), atol=0.15)


def test_the_kinds_are_a_distribution():
    assert KINDS[:, 2].sum() == pytest.approx(1)

import numpy as np
import pytest

from mmbo_tune.gp.crease import Crease, find_crease


def ball(rng, count, dimensions):
    points = rng.standard_normal((count, dimensions))
    return points / np.linalg.norm(points, axis=1, keepdims=True) * rng.random((count, 1)) ** 0.5


def standardised(values):
    return (values - values.mean()) / values.std()


@pytest.mark.parametrize("dimensions", [1, 2, 4])
def test_the_plane_of_a_crease_is_recovered(dimensions):
    rng = np.random.default_rng(dimensions)
    points, normal = ball(rng, 15 * (dimensions + 1), dimensions), rng.standard_normal(dimensions)
    normal /= np.linalg.norm(normal)
    values = -np.square(points).sum(axis=1) - 0.4 * np.abs(points @ normal - 0.1)
    crease = find_crease(points, standardised(values), rng)
    slope = np.linalg.norm(crease.normal)
    assert crease(points) / slope == pytest.approx(np.abs(points @ normal - 0.1), abs=0.05)
    assert slope * values.std() == pytest.approx(0.4, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_a_smooth_top_has_no_crease(seed):
    rng = np.random.default_rng(seed)
    points = ball(rng, 30, 2)
    values = np.exp(-np.square(points * [1.0, 0.6] - 0.1).sum(axis=1))
    assert find_crease(points, standardised(values), rng) is None


def test_a_crease_far_from_the_top_is_not_its_crease():
    rng = np.random.default_rng(0)
    points = ball(rng, 40, 2)
    values = -np.square(points).sum(axis=1) - np.abs(points[:, 0] - 0.5)
    assert find_crease(points, standardised(values), rng) is None


def test_too_few_points_show_no_crease():
    rng = np.random.default_rng(0)
    points = ball(rng, 8, 2)
    assert find_crease(points, standardised(-np.abs(points[:, 0])), rng) is None


def test_points_reach_the_plane_by_their_movable_columns_alone():
    crease, points = Crease(np.array([1.0, 2.0, 3.0]), -1.0), np.eye(3) / 2
    moved = crease.onto(points, np.array([True, True, False]))
    assert crease(moved) == pytest.approx(0, abs=1e-9)
    assert np.array_equal(moved[:, 2], points[:, 2])

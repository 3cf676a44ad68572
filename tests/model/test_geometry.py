import numpy as np
import pytest

from mmbo_tune.model.surrogate import valley_depth
from mmbo_tune.model.warping import Scale, Warping
from mmbo_tune.space.axes import Continuous, Unordered
from mmbo_tune.space.domain import Domain
from mmbo_tune.space.rules import Split

LINE = Domain([Continuous()])
LINEAR = Warping(Scale(10.0), unit=10.0, knee=1e9, depth=1e9, deviation=0.1)  # a span is 10


@pytest.mark.parametrize(
    ("heights", "depth"),
    [([5, 7, 9], 0), ([9, 7, 5], 0), ([5, 9, 6], 0), ([5, 2, 9], 0.3), ([9, 2, 5], 0.3)],
)
def test_a_valley_is_as_deep_as_it_lies_below_its_lower_side(heights, depth):
    def mean(x):
        return np.interp(x[..., 0], [0, 0.5, 1], heights)

    found = valley_depth(mean, LINE, LINEAR, np.zeros((1, 1)), np.ones((1, 1)))
    assert found == pytest.approx([depth])


def test_a_path_obeys_the_rules_of_a_conditional_domain():
    inactive = (np.nan, np.nan)
    domain = Domain([Continuous()] * 2, {1: Split(np.array([0]), 0.6, inactive, (0.0, 1.0))})

    def mean(x):  # a pit where the second parameter would be set though it is inactive
        return np.where((x[..., 0] <= 0.6) & (x[..., 1] != 0.5), 0.0, 5.0)

    start, end = np.array([[0, 0.5]]), np.array([[1, 1.0]])
    assert valley_depth(mean, domain, LINEAR, start, end) == 0
    assert valley_depth(mean, Domain(domain.axes), LINEAR, start, end) > 0


def test_of_many_categories_only_the_goals_are_moves():
    domain, unit = Domain([Unordered(40)]), np.eye(40)
    moved, exists = domain.neighbours(unit[[3, 7]], goals=unit[None, [7, 20]])
    assert [m[e].argmax(axis=1).tolist() for m, e in zip(moved, exists, strict=True)] == [
        [7, 20],
        [20],
    ]
    assert domain.neighbours(unit[[3]])[1].sum() == domain.move_count == 39

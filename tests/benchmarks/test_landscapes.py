import numpy as np
import pytest

from mmbo_bench.hard_landscapes import HARD_KINDS, landscape_of


@pytest.mark.parametrize("kind", HARD_KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_the_stated_optima_are_tops_and_the_first_is_the_highest(kind, seed):
    problem, rng = landscape_of(kind, seed), np.random.default_rng(0)
    for optimum in problem.optima:
        near = np.clip(optimum + 1e-4 * rng.standard_normal((50, problem.dimensions)), 0, 1)
        assert problem(near).max() <= problem(optimum[None])[0] + 1e-12
    assert problem(rng.random((3000, problem.dimensions))).max() <= problem(problem.optima[:1])[0]


def test_each_kind_has_its_difficulty():
    widths, crowded, rippled, wide = (landscape_of(kind, 0) for kind in HARD_KINDS)
    sizes = [abs(np.linalg.det(p.shape)) ** (-1 / widths.dimensions) for p in widths.function.peaks]
    assert max(sizes) / min(sizes) > 15
    assert (len(crowded.maxima) > 100, len(crowded.optima)) == (True, 4)
    assert (len(rippled.maxima) >= 100, len(rippled.optima)) == (True, 5)
    assert wide.dimensions > 10 > len(wide.active)


def test_plain_landscapes_are_those_of_the_first_release():
    problem = landscape_of("plain", 300)
    assert (problem.dimensions, problem.budget, len(problem.optima)) == (5, 106, 4)
    assert problem.median == pytest.approx(0.128729182)

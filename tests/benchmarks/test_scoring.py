import numpy as np
import pytest

from mmbo_bench.landscapes import landscape
from mmbo_bench.methods import ABLATIONS, OPTIMISERS
from mmbo_bench.problems import PROBLEMS, Problem
from mmbo_bench.runs import Conditions, Score, run
from mmbo_bench.scoring import found_at, judged, real
from mmbo_bench.summary import paired_difference, summarise

COUNTS = {
    "paper1d": (3, 0),
    "griewank2d": (4, 0),
    "shubert2d": (8, 3),
    "griewank3d": (14, 10),
    "himmelblau": (4, 0),
    "camel": (4, 0),
    "branin": (3, 0),
    "rastrigin": (12, 0),
    "styblinski4d": (16, 0),
    "hartmann6d": (2, 0),
}


@pytest.mark.parametrize("name", COUNTS)
def test_each_problem_has_its_known_optima(name):
    optima = PROBLEMS[name].optima
    assert (len(optima), (np.abs(optima - 0.5) > 0.4999).any(axis=1).sum()) == COUNTS[name]


@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("paper1d", 23.709),
        ("branin", -0.397887),
        ("camel", 1.0316),
        ("hartmann6d", 3.32237),
        ("shubert2d", 210.482),
        ("styblinski4d", 156.664),
    ],
)
def test_global_maxima_match_the_literature(name, best):
    assert PROBLEMS[name](PROBLEMS[name].optima[:1])[0] == pytest.approx(best, rel=1e-4)


def test_finding_needs_both_position_and_value():
    problem = PROBLEMS["paper1d"]
    points = np.array([[0.1], [0.88], [0.7217], [0.9048], [0.905]])
    assert found_at(problem, points).tolist() == [4, 3, np.inf]
    assert found_at(problem, points, by_position=True).tolist() == [2, 3, np.inf]
    assert real(problem, points).tolist() == [False, True, True, False, False]


def test_an_unlikely_twin_does_not_make_a_listed_optimum_false():
    problem = PROBLEMS["paper1d"]
    points, probabilities = np.array([[0.905], [0.9048], [0.1]]), np.array([0.1, 0.99, 0.7])
    assert judged(problem, points, probabilities) == [(0.99, True), (0.7, False), (0.1, False)]


@pytest.mark.parametrize("seed", range(5))
def test_calibration_agrees_with_precision_at_every_cut(seed):
    problem, rng = PROBLEMS["himmelblau"], np.random.default_rng(seed)
    points = problem.optima.repeat(3, axis=0) + 0.03 * rng.standard_normal((12, 2))
    probabilities = rng.random(12)
    claims = judged(problem, points, probabilities)
    for cut in probabilities:
        listed = real(problem, points[probabilities >= cut])
        assert sum(is_real for stated, is_real in claims if stated >= cut) == listed.sum()


@pytest.mark.parametrize("seed", range(12))
def test_no_small_move_improves_a_landscapes_maxima(seed):
    problem, rng = landscape(seed), np.random.default_rng(0)
    assert 2 <= problem.dimensions <= 10
    np.testing.assert_array_equal(problem.maxima, landscape(seed).maxima)
    for point in problem.maxima:
        moved = np.clip(point + 1e-4 * rng.standard_normal((200, problem.dimensions)), 0, 1)
        assert problem(moved).max() <= problem(point[None])[0] + 1e-12


def test_a_landscapes_maxima_are_those_that_local_search_finds():
    problem = next(
        p
        for p in map(landscape, range(200))
        if p.dimensions == 2 and not any(k.crease for k in p.function.peaks)
    )
    searched = Problem("same", problem.function, problem.box, 0)
    np.testing.assert_allclose(searched.maxima, problem.maxima, atol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("method", [*OPTIMISERS, *ABLATIONS, "paper", "tpe", "random"])
def test_every_method_comes_near_an_optimum_within_its_budget(method):
    score = run(PROBLEMS["paper1d"], method, 0, Conditions(noise=1e-9))
    assert score.recall > 0
    assert max(filter(None, score.found_at)) <= score.budget == 40


@pytest.mark.long
@pytest.mark.parametrize(
    "conditions",
    [
        Conditions(told=False),
        *(
            pytest.param(c, marks=pytest.mark.slow)
            for c in (Conditions(), Conditions(in_flight=4), Conditions(noise=0.03))
        ),
    ],
    ids=str,
)
def test_our_sampler_keeps_its_recall_and_precision(conditions):
    names = ["paper1d", "griewank2d", "shubert2d", "camel", "branin", "rastrigin"]
    scores, control = (
        [run(PROBLEMS[name], method, seed, conditions) for name in names for seed in range(2)]
        for method in ("multimodal", "random")
    )
    assert np.mean([s.recall for s in scores]) >= 0.8 > np.mean([s.recall for s in control])
    assert np.mean([score.precision for score in scores]) >= 0.9


def test_early_recall_and_paired_differences():
    def score(seed, *steps):
        return Score("a", "b", seed, 10, list(steps), 0.0, 0.0, None, False, [], 1.0)

    ours, theirs = [score(0, 6, 7), score(1, 2, 3)], [score(1, 9, None), score(0, 1, 10)]
    assert summarise(ours).early_recall == 0.75
    assert paired_difference(ours, theirs, 1.0) == pytest.approx((0.25, 0.25))
    assert paired_difference(ours, theirs, 0.6) == pytest.approx((0.5, 0.5))

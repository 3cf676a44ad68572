import logging
import math

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from mmbo_tune import JointPosteriorSampler, MultimodalSampler, find_optima
from mmbo_tune.space.space import Space
from tests.controls import assert_rate, random_search
from tests.objectives import are_at, configurations, run, two_hills, unit

DISTRIBUTIONS = {
    "float": FloatDistribution(-0.1, 0.7),
    "log": FloatDistribution(3e-7, 0.3, log=True),
    "step": FloatDistribution(0.1, 0.7, step=0.1),
    "int": IntDistribution(-3, 12, step=5),
    "wide": IntDistribution(0, 10**15),
    "log int": IntDistribution(1, 10**6, log=True),
    "ranked": CategoricalDistribution([64, 8, 0.5]),
    "mixed": CategoricalDistribution(["a", None, True, 2.5]),
    "flag": CategoricalDistribution([True, False]),
    "single": IntDistribution(4, 4),
}
BOTH = {
    "multimodal": lambda: MultimodalSampler(seed=0),
    "paper": lambda: JointPosteriorSampler(threshold=0, epsilon=0.1, min_distance=1.5, seed=0),
}


def test_every_point_decodes_to_native_values_that_optuna_accepts():
    space, rng = Space(DISTRIBUTIONS), np.random.default_rng(0)
    edges = space.domain.place(np.array([[0.0] * 9, [1 - 1e-16] * 9]))
    for point in np.vstack([space.domain.sample(rng, 200), edges]):
        params = space.decode(point)
        optuna.create_trial(params=params, distributions=DISTRIBUTIONS, value=0)
        assert {type(value) for value in params.values()} <= {int, float, str, bool, type(None)}
        np.testing.assert_allclose(space.encode([params])[0], point, atol=1e-12)


def test_log_and_integer_parameters_have_their_optima_found():
    def objective(trial):
        rate, size = (
            trial.suggest_float("rate", 1e-6, 1, log=True),
            trial.suggest_int("size", 1, 10**6, log=True),
        )
        return two_hills(1 + math.log10(rate) / 6) - (math.log10(size) - 3) ** 2 / 9

    optima = find_optima(run(objective, 50))
    found = [np.log10([optimum.params["rate"], optimum.params["size"]]) for optimum in optima]
    np.testing.assert_allclose(found, [(-4.8, 3), (-1.5, 3)], atol=0.25)


def test_a_lattice_is_searched_cell_by_cell():
    def objective(trial):
        depth = [29, 38, 50, 68, 86, 101].index(
            trial.suggest_categorical("layers", [101, 29, 50, 38, 86, 68])
        )
        return (
            two_hills((trial.suggest_int("width", 4, 44, step=2) - 4) / 40)
            - 0.05 * (depth - 2) ** 2
        )

    optima = find_optima(run(objective, 45))
    assert [optimum.params for optimum in optima] == [
        {"layers": 50, "width": 12},
        {"layers": 50, "width": 34},
    ]


def test_numbers_can_be_declared_unordered():
    def objective(trial):
        return [3, 0, 2, 0, 1][trial.suggest_categorical("seed", range(5))]

    def listed(**options):
        study = run(objective, 5, threshold=0.5, deterministic_objective=True, **options)
        return [optimum.params["seed"] for optimum in find_optima(study)]

    assert (listed(), listed(unordered=["seed"])) == ([0, 2, 4], [0])


def test_unordered_categories_are_modelled_beside_floats_and_integers():
    centres = {"a": (0.2, 1.0), None: (0.8, 0.9), True: (0.5, -2), 2.5: (0.5, -2)}

    def objective(trial):
        centre, height = centres[trial.suggest_categorical("kind", list(centres))]
        return (
            height
            - 6 * (trial.suggest_float("x", 0, 1) - centre) ** 2
            - 0.1 * (trial.suggest_int("n", 1, 5) - 2) ** 2
        )

    optima = find_optima(run(objective, 70))
    assert [(o.params["kind"], o.params["n"]) for o in optima] == [("a", 2), (None, 2)]
    assert are_at(optima, [0.2, 0.8], 0.05, "x")
    assert optima[0].ranges["kind"] == ("a",)


@pytest.mark.slow
def test_what_one_category_teaches_carries_over_to_many():
    def right(sampler, seed):
        offsets = np.random.default_rng(seed).permutation(20) / 20

        def objective(trial):
            kind = trial.suggest_categorical("kind", [f"kind {i}" for i in range(20)])
            return two_hills(trial.suggest_float("x", 0, 1)) + offsets[int(kind[5:])]

        optima = find_optima(run(objective, 50, seed=seed, by=sampler))
        best = [o.params["kind"] for o in optima] == [f"kind {offsets.argmax()}"] * 2
        return best and are_at(optima, [0.2, 0.75], 0.05, "x")

    assert_rate(right, range(6), 4, MultimodalSampler, random_search)


@pytest.mark.slow
def test_each_branch_has_its_own_optima_and_no_fallback_is_silent(caplog):
    def objective(trial):
        name, x = (
            trial.suggest_categorical("optimiser", ["sgd", "adam"]),
            trial.suggest_float("x", 0, 1),
        )
        if name == "adam":
            return two_hills(x)
        return 0.9 - (x - 0.5) ** 2 - (trial.suggest_float("momentum", 0, 1) - 0.7) ** 2

    logger = logging.getLogger("optuna.mmbo_tune")
    logger.addHandler(caplog.handler)
    try:
        studies = [run(objective, 50, seed=seed) for seed in range(4)]
    finally:
        logger.removeHandler(caplog.handler)
    for study in studies:
        # Adam's lower hill is no optimum: SGD, at its best momentum, is better there.
        first, second = find_optima(study)
        assert are_at([first], [0.2], 0.03, "x")
        assert are_at([second], [(0.5, 0.7)], 0.05, ["x", "momentum"])
    assert "'momentum', which its proposal does not cover" in caplog.text


def test_an_integer_gate_has_neighbours():
    def objective(trial):
        depth = trial.suggest_int("depth", 1, 3)
        return (
            -sum((trial.suggest_float(f"x{i}", 0, 1) - 0.3) ** 2 for i in range(depth))
            + 0.03 * depth
        )

    assert [optimum.params["depth"] for optimum in find_optima(run(objective, 70))] == [3]


def test_bounds_that_change_partway_keep_the_earlier_trials():
    study = run(lambda trial: two_hills(trial.suggest_float("x", 0, 0.5)), 12)
    study.optimize(lambda trial: two_hills(trial.suggest_float("x", 0.45, 1)), n_trials=12)
    assert all(trial.params["x"] >= 0.45 for trial in study.trials[12:])
    assert are_at(find_optima(study), [0.2, 0.75], 0.02, "x")


def test_bounds_that_follow_another_parameter():
    def objective(trial):
        x = trial.suggest_float("x", 0.1, 1)
        return -((x - 0.7) ** 2) - (trial.suggest_float("y", 0, x) - 0.3) ** 2

    study = run(objective, 40)
    assert are_at(find_optima(study), [(0.7, 0.3)], 0.05)
    assert len(set(configurations(study))) == 40


def test_a_parameter_added_partway_gets_the_rest_of_the_budget():
    study = run(lambda trial: two_hills(trial.suggest_float("x", 0, 1)), 10)
    study.optimize(
        lambda t: two_hills(t.suggest_float("x", 0, 1)) - (t.suggest_float("y", 0, 1) - 0.5) ** 2,
        35,
    )
    assert are_at(
        [o for o in find_optima(study) if "y" in o.params], [(0.2, 0.5), (0.75, 0.5)], 0.06
    )


def test_enqueued_and_added_trials_count_and_one_out_of_range_is_never_reported():
    study = optuna.create_study(direction="maximize", sampler=MultimodalSampler(seed=0))
    study.add_trial(
        optuna.create_trial(
            params={"x": 0.5}, distributions={"x": FloatDistribution(0, 1)}, value=0.5
        )
    )
    for x in (1.3, 1e9):
        study.enqueue_trial({"x": x})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=12)
    assert [optimum.params["x"] for optimum in find_optima(study)] == [pytest.approx(1.0)]


@pytest.mark.parametrize("sampler", BOTH.values(), ids=BOTH)
def test_a_finite_space_is_covered_once_and_then_optimize_stops(sampler):
    def objective(trial):
        a, b = trial.suggest_int("a", 0, 3), trial.suggest_categorical("b", ["p", "q", None])
        if a == 1:
            raise optuna.TrialPruned if b else ValueError
        return a + trial.suggest_float("fixed", 2, 2)

    study = optuna.create_study(sampler=sampler())
    study.optimize(objective, n_trials=100, catch=ValueError)
    assert len({(t.params["a"], t.params["b"]) for t in study.trials}) == len(study.trials) == 12
    trial = study.ask()
    assert study.tell(trial, trial.suggest_int("a", 0, 3)).number == 12


def test_a_conditional_finite_space_is_covered_once():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["plain", "deep", "wide"])
        return trial.suggest_int("a", 0, 2) + (kind == "deep" and trial.suggest_int("b", 0, 1))

    for seed in range(5):
        study = run(objective, 100, seed=seed)
        assert len(set(configurations(study))) == len(study.trials) == 12


def test_one_integer_is_not_repeated():
    study = run(lambda trial: -((trial.suggest_int("n", 1, 7) - 3) ** 2), 16)
    assert sorted(trial.params["n"] for trial in study.trials) == list(range(1, 8))


def test_a_declared_space_is_used_from_the_first_trial():
    space = {"x": FloatDistribution(0, 1), "y": FloatDistribution(0, 1)}
    space["single"] = IntDistribution(4, 4)
    study = run(lambda trial: unit(trial).sum(), 8, search_space=space)
    # Eight Sobol points fall in eight different eighths of each axis.
    assert sorted(int(8 * trial.params["x"]) for trial in study.trials) == list(range(8))

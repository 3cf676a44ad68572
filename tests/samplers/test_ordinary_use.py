"""Scripts that run under Optuna's own samplers give a right answer under ours."""

import math
from functools import cache

import optuna
import pytest
from optuna.distributions import FloatDistribution

from mmbo_tune import JointPosteriorSampler, MultimodalSampler, find_alternatives, find_optima
from mmbo_tune.history import storage
from tests.controls import assert_rate, random_search


def study_of(objective, trials, sampler, **options):
    study = optuna.create_study(sampler=sampler, **options)
    study.optimize(objective, n_trials=trials, catch=OSError)
    return study


@pytest.mark.parametrize("by_nan", [True, False])
@pytest.mark.slow
def test_one_success_is_enough_where_most_of_the_space_fails(by_nan):
    def loss(trial):
        x, y, z = (trial.suggest_float(name, 0, 1) for name in "xyz")
        if x + y < 1.45:  # 85% of the space
            if by_nan:
                return math.nan
            raise OSError
        return (x - 0.9) ** 2 + (y - 0.8) ** 2 + (z - 0.3) ** 2

    studies = cache(lambda sampler, seed: study_of(loss, 45, sampler(seed=seed)))

    def values(*case):
        return [trial.value for trial in studies(*case).trials if trial.value is not None]

    for passes, least in (
        (lambda *case: len(values(*case)) >= 20, 6),
        (lambda *case: min(values(*case), default=1) < 0.01, 5),
    ):
        assert_rate(passes, range(6), least, MultimodalSampler, random_search)


def slope(trial):
    x, rate = trial.suggest_float("x", 0, 1), trial.suggest_float("rate", 1e-3, 1, log=True)
    share = trial.suggest_float("share", 0, rate) / rate
    stepped = trial.suggest_float("stepped", 0, 1, step=0.25) + trial.suggest_int("n", 0, 99) / 99
    return x - math.log10(rate) + share + stepped


@pytest.mark.long
def test_floats_stay_inside_their_bounds_and_steps_reach_them():
    def at_bounds(sampler, seed):
        study = study_of(slope, 40, sampler(seed=seed))
        for p in (trial.params for trial in study.trials):
            assert 0 < p["x"] < 1 and 1e-3 < p["rate"] < 1 and 0 < p["share"] < p["rate"]
        assert len({tuple(t.params.values()) for t in study.trials}) == 40
        best = find_optima(study)[0]
        is_stepped_down = (best.params["stepped"], best.params["n"]) == (0, 0)
        return is_stepped_down and set(best.on_boundary) == set(best.params)

    assert_rate(at_bounds, range(3), 2, MultimodalSampler, random_search)


def test_enqueued_values_and_the_papers_grid_are_exact():
    study = optuna.create_study(sampler=MultimodalSampler(seed=0))
    study.enqueue_trial({"x": 0.0})
    study.optimize(slope, n_trials=1)
    assert study.trials[0].params["x"] == 0
    paper = JointPosteriorSampler(threshold=0, epsilon=1, min_distance=0, grid_size=3, seed=0)
    study = study_of(lambda trial: trial.suggest_float("x", 0, 1), 6, paper)
    assert {0.0, 1.0} <= {trial.params["x"] for trial in study.trials}


def test_waiting_trials_run_in_a_space_that_is_used_up():
    study = optuna.create_study(sampler=MultimodalSampler(seed=0))
    for n in (0, 1, 0, 1, 1):
        study.enqueue_trial({"n": n})
    study.optimize(lambda trial: trial.suggest_int("n", 0, 1), n_trials=20)
    assert [trial.value for trial in study.trials] == [0, 1, 0, 1, 1]


@pytest.mark.parametrize("ending", [OSError, optuna.TrialPruned])
def test_a_trial_that_ends_before_its_last_parameter_uses_up_no_cell(ending):
    def loss(trial):
        a = trial.suggest_int("a", 0, 3)
        if trial.number in (4, 7) or a == 3:
            raise ending
        return a + trial.suggest_int("b", 0, 2)

    for seed in range(4):
        trials = study_of(loss, 60, MultimodalSampler(seed=seed)).trials
        assert len({tuple(t.params.values()) for t in trials if t.value is not None}) == 9
        assert len(trials) <= 4 * 3 + 2 + 1  # the first trial may fail before b is known


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_named_objectives_work_beside_hyperband():
    study = optuna.create_study(
        sampler=MultimodalSampler(seed=0, costs=["size"]),
        directions=["minimize"] * 2,
        pruner=optuna.pruners.HyperbandPruner(),
    )
    study.set_metric_names(["loss", "size"])
    study.optimize(lambda t: (x := t.suggest_float("x", 0, 1), 1 - x), n_trials=15)
    assert find_alternatives(study)[0].costs.keys() == {"size"}


def test_an_added_trial_has_no_duration():
    study = optuna.create_study(sampler=MultimodalSampler(seed=0, costs=["duration"]))
    space = {"x": FloatDistribution(0, 1)}
    for x in range(12):
        study.add_trial(optuna.create_trial(params={"x": x / 11}, distributions=space, value=x))
    study.optimize(lambda trial: 11 * trial.suggest_float("x", 0, 1), n_trials=4)
    assert all(row.trial.number >= 12 for row in find_alternatives(study, limits=["duration<=60"]))


def test_optuna_still_has_the_private_names_that_we_use():
    study = optuna.create_study(directions=["minimize"] * 2)
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        study.set_metric_names(["a", "b"])
    storage.set_study_attr(study, "key", 1)
    assert storage.study_attrs(study) == {"key": 1, storage.METRIC_NAMES: ["a", "b"]}
    study.ask()
    assert storage.set_trial_attr(study, study.trials[0], "key", 2)
    assert storage.refreshed(study, study.trials[0]).system_attrs["key"] == 2


class PublicOnly:
    def __init__(self, study):
        self.study = study

    def __getattr__(self, name):
        return getattr(self.study, "missing" if name.startswith("_") else name)


def test_the_search_goes_on_without_those_names():
    class Blind(MultimodalSampler):
        def infer_relative_search_space(self, study, trial):
            return super().infer_relative_search_space(PublicOnly(study), trial)

        def sample_relative(self, study, trial, search_space):
            return super().sample_relative(PublicOnly(study), trial, search_space)

    study = study_of(lambda t: (t.suggest_float("x", 0, 1) - 0.3) ** 2, 15, Blind(seed=0))
    assert not storage.study_attrs(study)
    assert find_optima(study)[0].params["x"] == pytest.approx(0.3, abs=0.02)

"""Spaces as scikit-learn takes them, and baselines inside and outside of them."""

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy import stats
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from mmbo_tune.sklearn import MultimodalSearchCV
from tests.loop.estimators import ROWS, Bowl

UNIT = stats.uniform()
CHOICES = [(8, 8), (8,), {"k": 1}, StandardScaler(), StandardScaler(), None, "None", 1, 1.0, True]
CHOICES += [np.arange(3), FunctionTransformer(lambda x: x), FunctionTransformer(lambda x: -x)]


class Pairs:
    """It has ``rvs`` alone, which is all that scikit-learn asks for."""

    def rvs(self, random_state):
        return tuple(random_state.randint(1, 4, 2).tolist())


def searched(space, estimator=None, **options):
    options = {"n_iter": 10, "cv": 2, "random_state": 0, "refit": False} | options
    return MultimodalSearchCV(estimator or Bowl(), space, **options).fit(ROWS)


@pytest.mark.parametrize(
    ("entry", "allows"),
    [
        (stats.randint(2, 9), lambda v: type(v) is int and 2 <= v < 9),
        (stats.rv_discrete(values=([16, 64, 256], [0.5, 0.3, 0.2])), lambda v: v in (16, 64, 256)),
        (stats.poisson(40), lambda v: type(v) is int and 20 < v < 60),
        (stats.norm(-50, 2), lambda v: -57 < v < -43),
        (FloatDistribution(1e-3, 1, log=True), lambda v: 1e-3 <= v <= 1),
        (IntDistribution(0, 90, step=30), lambda v: v in (0, 30, 60, 90)),
        (CategoricalDistribution(["x", None]), lambda v: v in ("x", None)),
        ((1, 10), lambda v: v in (1, 10)),
        (range(9, 0, -4), lambda v: v in (9, 5, 1)),
        (np.logspace(-3, 3, 1000), lambda v: v in np.logspace(-3, 3, 1000)),
        (Pairs(), lambda v: type(v) is tuple and set(v) <= {1, 2, 3}),
    ],
)
def test_every_value_is_one_that_the_entry_allows(entry, allows):
    search = searched({"a": UNIT, "other": entry}, n_iter=6)
    values = [own["other"] for own in search.cv_results_["params"]]
    assert all(map(allows, values)) and len(set(values)) > 1


def test_a_distribution_without_bounds_is_searched_on_its_quantiles():
    """On a linear or a log scale, the tails would take nearly all of the first trials."""
    distribution = stats.cauchy(5)
    values = searched({"other": distribution}, Bowl(other=5.1), n_iter=6).cv_results_["param_other"]
    assert values[0] == 5.1
    assert np.diff(np.sort(np.r_[0, distribution.cdf(values[:6]), 1])).max() < 0.35


@pytest.mark.parametrize("best", range(len(CHOICES)))
def test_any_object_is_a_choice_and_comes_back_as_it_was(best):
    def scoring(model, x):
        same = type(model.other) is type(wanted) and repr(model.other) == repr(wanted)
        return same + x.mean() / 1000

    wanted = CHOICES[best]
    search = searched({"other": CHOICES}, n_iter=len(CHOICES), scoring=scoring)
    assert len(search.cv_results_["params"]) == len(CHOICES)
    for params in search.best_params_, search.report_.choice.params:
        assert repr(params["other"]) == repr(wanted)


def test_each_candidate_keeps_within_one_branch():
    space = [
        {"other": ["x"], "a": stats.uniform(0.5, 0.5), "b": UNIT},
        {"other": ["y", "z"], "a": stats.uniform(0, 0.5), "b": [0.1, 0.6]},
        {},
    ]
    search = searched(space, n_iter=20)
    for own in search.cv_results_["params"]:
        assert not own or (own["a"] >= 0.5 if own["other"] == "x" else own["b"] in (0.1, 0.6))
        assert not own or own["other"] == "x" or own["a"] <= 0.5
    assert search.cv_results_["params"].count({}) == search.cv_results_["param_a"].mask.sum() == 1
    for params in search.best_params_, search.report_.choice.params:
        assert params["b"] == 0.6 and params["a"] == pytest.approx(0.3, abs=0.05)
    assert {name for trial in search.study_.trials for name in trial.params} == {"other", "a", "b"}


@pytest.mark.parametrize("space", [{}, {"a": [0.9]}, {"a": [0.3]}])
def test_a_space_of_one_setting(space):
    search = searched(space)
    assert search.cv_results_["params"] == [{name: own[0] for name, own in space.items()}]
    assert search.report_.choice.params == search.best_params_


@pytest.mark.parametrize(
    ("present", "space"),
    [
        ({"a": None}, {"a": stats.uniform(0.5, 0.5)}),
        ({"a": 0.3}, {"a": stats.uniform(0.5, 0.5)}),
        ({"a": 0.3}, {"a": [0.5, 0.7, 0.9]}),
        ({"a": 0}, {"a": stats.loguniform(0.7, 10)}),
        ({"max_features": 1}, {"max_features": UNIT}),
        ({"max_features": 1.0}, {"max_features": stats.randint(1, 30)}),
        ({"other": StandardScaler(copy=False)}, {"other": [StandardScaler(), None]}),
    ],
)
def test_a_baseline_outside_the_space_is_reported_and_never_refitted(present, space):
    search = searched(space, Bowl(**present))
    assert repr(search.report_.baseline.params) == repr(present)
    assert repr(present) not in map(repr, search.cv_results_["params"])
    assert search.cv_results_["trial"][0] == 1 and str(search.report_)
    if "a" in present:
        assert search.report_.choice.params == present != search.best_params_


def test_a_whole_number_is_the_same_baseline_as_its_float():
    search = searched({"other": [0.1, 1, 10], "a": UNIT}, Bowl(other=1.0, a=1))
    assert search.cv_results_["params"][0] == {"other": 1, "a": 1.0}


def test_a_placeholder_that_cannot_be_fitted_is_no_error():
    search = searched({"b": UNIT}, Bowl(b=-1), error_score="raise")
    assert search.report_.baseline is None
    assert search.best_params_["b"] == pytest.approx(0.6, abs=0.05)

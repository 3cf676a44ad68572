"""``MultimodalSearchCV`` keeps scikit-learn's conventions. Its own searches are the reference."""

import pickle
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_wine, make_regression
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    RepeatedKFold,
    ShuffleSplit,
    cross_val_score,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from mmbo_tune import read_table, report
from mmbo_tune.history.costs import DURATION
from mmbo_tune.sklearn import MultimodalSearchCV
from tests.loop.estimators import FITS, ROWS, Bowl, bowl_search

X, Y = make_regression(80, 6, noise=30, random_state=0)
ALPHAS = {"alpha": stats.loguniform(1e-3, 1e4)}
WEIGHTS, GROUPS = np.arange(80) % 7 + 0.1, np.arange(80) % 9


def searches(estimator=None, space=ALPHAS, **options):
    """Our search and scikit-learn's, with the same arguments."""
    options = {"n_iter": 5, "random_state": 0, "cv": 3} | options
    kinds = MultimodalSearchCV, RandomizedSearchCV
    return [kind(estimator or Ridge(), space, **options) for kind in kinds]


def assert_scores_are_sklearns(search, *data, **keywords):
    """Each fold's score is what a grid search of the same candidates gives."""
    ours = search.fit(*data, **keywords).cv_results_
    grids = [{name: [value] for name, value in own.items()} for own in ours["params"]]
    options = {n: getattr(search, n) for n in ("cv", "scoring", "return_train_score")}
    theirs = GridSearchCV(search.estimator, grids, refit=False, **options).fit(*data, **keywords)
    assert set(ours) - set(theirs.cv_results_) == {"trial", "state", "split_overlap"}
    complete = ours["state"] == "complete"
    for name, column in theirs.cv_results_.items():
        if name.startswith(("split", "mean_t", "std_t", "param_")):
            assert list(ours[name][complete]) == pytest.approx(list(column[complete])), name
    if search.refit:
        refitted = clone(search.estimator).set_params(**search.best_params_)
        weights = {"sample_weight": keywords["sample_weight"]} if keywords else {}
        expected = refitted.fit(*data, **weights).predict(data[0])
        assert search.predict(data[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"refit": False, "return_train_score": True},
        {"scoring": ["r2", "neg_mean_absolute_error"], "refit": "neg_mean_absolute_error"},
        {"scoring": {"a": "r2", "b": "explained_variance"}, "refit": False},
        {"scoring": lambda model, x, y: {"a": 1.0, "b": model.score(x, y)}, "refit": "b"},
        {"cv": ShuffleSplit(1, random_state=0)},
        {"cv": list(KFold(4).split(X))},
    ],
)
def test_scores_and_attributes_are_those_of_sklearn(options):
    frame = pd.DataFrame(X, columns=list("abcdef"))
    ours, theirs = searches(**options)
    assert_scores_are_sklearns(ours, frame, Y)
    public = [{n for n in vars(s) if n[0] != "_"} for s in (ours, theirs.fit(frame, Y))]
    assert public[0] == public[1] | {"study_"}
    assert (ours.n_splits_, ours.multimetric_) == (theirs.n_splits_, theirs.multimetric_)
    if ours.refit:
        means = ours.cv_results_[f"mean_test_{'score' if ours.refit is True else ours.refit}"]
        assert ours.best_score_ == means.max() and ours.best_index_ == means.argmax()
        assert ours.score(frame, Y) == pytest.approx(theirs.score(frame, Y), rel=0.05)
    assert "confirm" not in str(ours.report_)


def test_a_score_may_be_named_like_a_time():
    scoring = {"r2": "r2", "predict_time": lambda *_: 1000.0}
    ours, theirs = (search.fit(X, Y) for search in searches(scoring=scoring, refit="r2"))
    assert set(theirs.cv_results_) <= set(ours.cv_results_)
    assert ours.cv_results_["mean_test_predict_time"][ours.best_index_] == 1000
    assert max(trial.user_attrs[DURATION] for trial in ours.study_.trials) < 1000


def test_groups_and_weights_are_passed_on():
    search = searches(cv=GroupKFold(3), return_train_score=True)[0]
    assert_scores_are_sklearns(search, X, Y, groups=GROUPS, sample_weight=WEIGHTS)
    search.set_params(scoring=["r2", "neg_max_error"], refit="r2")
    with pytest.warns(UserWarning, match="sample_weight"):
        assert_scores_are_sklearns(search, X, Y, groups=GROUPS, sample_weight=WEIGHTS)


def test_metadata_is_routed():
    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(mean_absolute_error, greater_is_better=False)
        options = {"scoring": scorer.set_score_request(sample_weight="care"), "cv": GroupKFold(3)}
        search = searches(Ridge().set_fit_request(sample_weight=True), **options)[0]
        metadata = {"groups": GROUPS, "sample_weight": WEIGHTS, "care": WEIGHTS[::-1]}
        assert_scores_are_sklearns(search, X, Y, **metadata)
        with pytest.raises(TypeError, match="unexpected"):
            search.fit(X, Y, colour=GROUPS, **metadata)


def test_there_need_be_no_target_and_kernels_may_be_precomputed():
    mixture = GaussianMixture(random_state=0)
    assert_scores_are_sklearns(searches(mixture, {"n_components": range(1, 4)})[0], X)
    svc = searches(SVC(kernel="precomputed"), {"C": stats.loguniform(0.01, 1)})[0]
    assert_scores_are_sklearns(svc, X @ X.T, Y > 0)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "name"),
    [(Ridge(), "alpha"), pytest.param(LogisticRegression(), "C", marks=pytest.mark.slow)],
)
def test_sklearns_estimator_checks_pass_where_they_do_for_its_own_search(estimator, name):
    def failed(search):
        checks = check_estimator(search, on_fail=None)
        assert len(checks) > 40
        return {check["check_name"] for check in checks if check["status"] == "failed"}

    ours, theirs = searches(estimator, {name: [0.1, 1.0]}, n_iter=2, cv=2, error_score="raise")
    assert failed(ours) <= failed(theirs)


def test_it_is_cloned_pickled_and_nested():
    search = searches()[0]
    with pytest.raises(NotFittedError):
        _ = search.report_
    first = search.fit(X, Y).report_
    assert not hasattr(clone(search), "report_")
    assert b"mmbo_tune.reporting" not in pickle.dumps(search)
    twin = pickle.loads(pickle.dumps(search))
    assert str(twin.report_) == str(first)
    assert twin.predict(X) == pytest.approx(search.predict(X))
    assert search.fit(X[:50], Y[:50]).report_ is not first
    assert cross_val_score(search, X, Y, cv=2).min() > 0.8


def test_a_pickle_of_a_later_version_is_refused():
    state = searches()[0].__getstate__() | {"_mmbo_tune_version": 2}
    with pytest.raises(ValueError, match="newer mmbo-tune"):
        searches()[0].__setstate__(state)


@pytest.mark.parametrize("n_jobs", [None, pytest.param(2, marks=pytest.mark.long)])
def test_a_seed_gives_the_same_search(n_jobs):
    tried = [bowl_search(seed, n_iter=8, n_jobs=n_jobs).cv_results_["params"] for seed in (0, 0, 1)]
    assert tried[0] == tried[1] != tried[2]


def test_it_is_silent_unless_it_is_verbose(capfd):
    bowl_search(0, n_iter=3)
    assert capfd.readouterr() == ("", "")
    bowl_search(0, n_iter=3, verbose=1)
    assert "Trial 0 (a=0.9, b=0.1) gave score" in capfd.readouterr().err


@pytest.mark.parametrize(("n_iter", "folds"), [(1, 5), (2, 2), (12, 5), (6, 10)])
@pytest.mark.parametrize("present", [0.9, None])
def test_the_fits_keep_within_the_budget(n_iter, folds, present):
    FITS.clear()
    search = bowl_search(0, Bowl(a=present), n_iter=n_iter, cv=folds, refit=False)
    assert (n_iter - 1) * folds < len(FITS) <= n_iter * folds
    assert search.cv_results_["state"][search.best_index_] == "complete"


def test_a_stopped_candidate_is_plain_to_see_and_is_never_chosen():
    """The first fold is the easiest, so the mean of a stopped candidate's folds would win."""
    search = bowl_search(0, n_iter=12)
    results, frame = search.cv_results_, pd.DataFrame(search.cv_results_)
    stopped, folds = results["state"] == "pruned", frame.filter(regex=r"split\d")
    assert len(frame) > 12 and folds[stopped].mean(axis=1).max() > search.best_score_
    assert list(folds.isna().any(axis=1)) == list(stopped) == list(frame.mean_test_score.isna())
    assert frame.rank_test_score[stopped].min() > frame.rank_test_score[~stopped].max()
    assert np.argmax(results["mean_test_score"]) == search.best_index_
    assert search.report_.choice.trial.number in list(frame.trial[~stopped])
    assert not [note for note in search.report_.notes if "pruned" in note or "step" in note]
    quickest = bowl_search(0, n_iter=12, refit=lambda own: np.argmax(own["split0_test_score"] < 0))
    assert quickest.cv_results_["state"][quickest.best_index_] == "complete"


@pytest.mark.long
def test_it_beats_a_random_search_with_as_many_fits():
    def rate(kind):
        found = (bowl_search(seed, kind=kind, n_iter=12).best_params_ for seed in range(10))
        return np.mean([abs(own["a"] - 0.3) + abs(own["b"] - 0.6) < 0.06 for own in found])

    assert rate(MultimodalSearchCV) >= 0.8 > 0.4 > rate(RandomizedSearchCV)


def test_a_small_grid_is_searched_whole():
    FITS.clear()
    grid = {"a": [0.1, 0.3, 0.9], "b": (0.1, 0.6, 1.0)}
    search = MultimodalSearchCV(Bowl(), grid, n_iter=20, refit=False).fit(ROWS)
    assert set(Counter(FITS).values()) == {5} and len(set(FITS)) == 9
    assert search.best_params_ == {"a": 0.3, "b": 0.6}


@pytest.mark.parametrize("error_score", [np.nan, 0])
def test_a_failed_fit_costs_one_fit_and_never_wins(error_score):
    """All real scores are below 0, and most settings fail."""
    space = {"a": stats.uniform(), "b": [-7, -6, -5, -4, -3, -2, -1, 0.5]}
    search = MultimodalSearchCV(Bowl(b=-1), space, error_score=error_score, random_state=0)
    with pytest.warns(FitFailedWarning, match=r"(?s)fits failed out of.*b is negative"):
        results = search.fit(ROWS).cv_results_
    failed = results["state"] == "failed"
    assert search.best_params_["b"] == 0.5 and list(failed) == list(results["param_b"] < 0)
    np.testing.assert_equal(results["split0_test_score"][failed], error_score)
    with pytest.raises(ValueError, match=r"^b is negative"):
        search.set_params(error_score="raise").fit(ROWS)


@pytest.mark.parametrize(
    ("space", "options", "cause"),
    [
        ({"b": stats.uniform(-2, 1)}, {}, "(?s)All the fits failed.*b is negative"),
        ({"c": [1, 2]}, {}, "Invalid parameter 'c'"),
        ({"a": 0.5}, {}, "a needs a list of values or a distribution"),
        ({"a": "text"}, {}, "a needs a list"),
        ({"a": []}, {}, "a has no choices"),
        ([], {}, "must be a dict or a list of dicts"),
        ({"a": [0.1, 0.2]}, {"n_iter": 0}, "n_iter"),
        ({"a": [0.1, 0.2]}, {"cv": []}, "no split"),
        ({"a": [0.1, 0.2]}, {"scoring": {"x": lambda *_: 1, "y": lambda *_: 2}}, "tune: x, y"),
        ({"a": [0.1, 0.2]}, {"scoring": lambda *_: np.nan}, "score"),
    ],
)
def test_mistakes_are_named(space, options, cause):
    with warnings.catch_warnings(), pytest.raises(ValueError, match=cause):
        warnings.filterwarnings("ignore", ".*non-finite")
        MultimodalSearchCV(Bowl(), space, **options).fit(ROWS)


def test_a_pipelines_choice_is_refitted_and_its_present_values_are_the_baseline():
    data = load_wine(return_X_y=True, as_frame=True)
    pipe = Pipeline([("scale", "passthrough"), ("svc", SVC(gamma=0.1))])
    shared = {"scale": ["passthrough", StandardScaler(), MinMaxScaler()], "svc__C": stats.expon()}
    rbf = {"svc__kernel": ["rbf"], "svc__gamma": stats.loguniform(1e-4, 10)}
    space = [shared | {"svc__kernel": ["sigmoid"]}, shared | rbf]
    search = MultimodalSearchCV(pipe, space, n_iter=12, random_state=0).fit(*data)
    assert not hasattr(shared["scale"][1], "mean_")
    assert search.report_.baseline.params == {
        "scale": "passthrough",
        "svc__C": 1.0,
        "svc__kernel": "rbf",
        "svc__gamma": 0.1,
    }
    assert search.report_.baseline.value == pytest.approx(cross_val_score(pipe, *data).mean())
    assert list(search.report_.choice.costs) == ["mean_fit_time"]
    table = read_table(search.cv_results_)
    for result in search.report_, report(search.study_, bans=["scale"]), report(table):
        choice = result.choice
        assert choice.params == search.cv_results_["params"][choice.trial.number]
        assert (
            clone(pipe).set_params(**clone(choice.params, safe=False)).fit(*data).score(*data) > 0.9
        )
        assert result.predict(choice.params).value == choice.predicted_value
    scale = next(change for change in search.report_.changes if change.name == "scale")
    assert scale.new in shared["scale"][1:]


@pytest.mark.parametrize(
    ("cv", "overlap"),
    [(KFold(10), 0), (RepeatedKFold(n_splits=4, n_repeats=2, random_state=0), 1 / 7)],
)
def test_the_splitter_is_known_to_the_report_of_the_table_too(cv, overlap):
    search = searches(cv=cv, n_iter=3)[0].fit(X, Y)
    assert search.cv_results_["split_overlap"] == pytest.approx(overlap)
    own, tables = search.report_, report(read_table(search.cv_results_))
    assert np.ptp(own.choice.interval) == pytest.approx(np.ptp(tables.choice.interval), rel=0.2)

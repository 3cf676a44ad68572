"""Cross-validation folds: intervals for new data, and paired comparisons."""

import math

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import IntDistribution
from scipy import stats
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from mmbo_tune import MultimodalPruner, confirm, read_table, report
from mmbo_tune.history.curves import Timeline
from mmbo_tune.history.folds import overlap_of, read_folds
from mmbo_tune.history.options import Options
from mmbo_tune.history.stored import write_options
from mmbo_tune.model.folds import FoldErrors
from tests.objectives import unit

OFFSETS = 0.05 * np.array([-1.3, -0.5, 0, 0.5, 1.3])
SCORES = (
    0.8
    - 0.01 * np.c_[[3, 2, 1, 0, 1.5, 4]]
    + OFFSETS
    + np.random.default_rng(0).normal(0, 0.002, (6, 5))
)


def named(scores):
    return {f"split{fold}_test_score": score for fold, score in enumerate(scores)}


def study_of(rows, value=np.nanmean, direction="maximize"):
    study = optuna.create_study(direction=direction)
    write_options(study, Options(deterministic=True))
    for n, scores in enumerate(rows):
        asked = {"params": {"n": n}, "distributions": {"n": IntDistribution(0, len(rows) - 1)}}
        study.add_trial(optuna.create_trial(value=value(scores), user_attrs=named(scores), **asked))
    return study


def assert_student(interval, scores):
    """The interval is that of a t-test of these scores, as nearly as the draws allow."""
    expected = stats.ttest_1samp(scores, 0).confidence_interval(0.9)
    assert interval == pytest.approx(expected, abs=0.06 * np.ptp(expected))


@pytest.mark.parametrize(
    ("unit", "direction"),
    [(lambda s: s, "maximize"), (lambda s: -s, "minimize"), (lambda s: 100 - 100 * s, "minimize")],
)
def test_levels_and_differences_are_those_of_t_tests(unit, direction):
    result = report(study_of(SCORES, lambda scores: unit(np.mean(scores)), direction))
    assert result.choice.params == {"n": 3}
    assert_student(result.choice.interval, unit(SCORES[3]))
    assert_student(result.compare(3, 0).interval, unit(SCORES[3]) - unit(SCORES[0]))
    assert "score on new data" in " ".join(str(result).split())


def test_folds_of_another_quantity_are_not_used():
    values = iter([0.3, 0.1, 0.4, 0.2, 0.5, 0.25])
    result = report(study_of(SCORES, lambda _: next(values)))
    assert result.choice.interval == (0.5, 0.5) and "folds" not in str(result)


def test_other_numbers_of_folds_are_not_paired():
    rows = [*SCORES[:5], SCORES[5, ::2]]
    result = report(study_of(rows))
    assert "Most trials have 5 folds, but not trial 5." in result.notes[0]
    assert np.ptp(result.compare(3, 5).interval) > 20 * np.ptp(result.compare(3, 0).interval)


@pytest.mark.parametrize("missing", [math.nan, None])
def test_a_trial_that_lost_its_hardest_fold_does_not_win(missing):
    rows = [*SCORES[:2], [missing, *SCORES[2, 1:]], *SCORES[3:]]
    study = study_of(rows, lambda scores: np.nanmean(np.array(scores, dtype=float)))
    frame = study.trials_dataframe()
    assert study.best_trial.number == 2
    assert (
        report(study).choice.trial.number
        == report(read_table(frame, direction="maximize")).choice.trial.number
        == 3
    )
    for source in study, read_table(frame, direction="maximize"):
        assert "A fold has no score in trial 2" in report(source).notes[0]


def test_a_fold_that_never_has_a_score_is_left_out():
    result = report(study_of(np.c_[np.full(6, np.nan), SCORES]))
    assert_student(result.choice.interval, SCORES[3])


def test_reruns_on_fixed_folds_stop_at_once_and_leave_the_interval_as_it_was():
    def objective(trial):
        x = unit(trial, "x")[0]
        scores = 0.8 - (x - 0.6) ** 2 + OFFSETS + 0.01 * np.sin(1e4 * x * np.arange(1, 6))
        for name, score in named(scores).items():
            trial.set_user_attr(name, score)
        return scores.mean()

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=15)
    before, after = report(study), confirm(study, objective)
    assert len(study.trials) == 17 and "confirm" not in str(after)
    assert after.choice.interval == pytest.approx(before.choice.interval, abs=0.002)


@pytest.fixture(scope="module", params=["score", "r2"])
def searched(request):
    """The results of a search, with one metric or with two, and the name of the first."""
    two = {"scoring": ["r2", "neg_mean_absolute_error"], "refit": False}
    grid = {"alpha": [1e-3, 0.01, 0.1, 1, 10], "fit_intercept": [True, False]}
    search = GridSearchCV(Ridge(), grid, **two if request.param == "r2" else {})
    return search.fit(*load_diabetes(return_X_y=True)).cv_results_, request.param


def test_cv_results_are_read_as_they_are_and_in_every_saved_form(searched, tmp_path):
    results, name = searched
    scores = np.transpose([results[f"split{fold}_test_{name}"] for fold in range(5)])
    best, metric = int(results[f"rank_test_{name}"].argmin()), f"mean_test_{name}"
    table = read_table(results, metric=metric)
    pd.DataFrame(results).to_csv(tmp_path / "results.csv", sep=";")
    saved = read_table(tmp_path / "results.csv", metric=metric)
    for result in report(table), report(table.to_study()), report(saved):
        assert result.choice.params == results["params"][best]
        assert_student(result.choice.interval, scores[best])
    assert_student(report(table).compare(6, 8).interval, scores[6] - scores[8])
    limited = report(table, limits=["alpha>=1"], baseline=best)
    assert limited.compare(best, 6) == report(table).compare(best, 6)
    assert "confirm" not in str(limited)


@pytest.mark.parametrize(
    ("source", "cause"),
    [({"a": [1, 2], "loss": [1]}, "one length"), ({"mean_test_score": [1]}, "search.study_")],
)
def test_a_dict_that_is_no_table_is_refused(source, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(source)


def by_folds(pruner, order, storage=None):
    rng = np.random.default_rng(0)
    offsets = rng.normal(0, 0.1, 10)

    def objective(trial):
        mean = 0.8 - np.square(unit(trial) - 0.6).sum()
        for fold in order(rng):
            trial.report(mean + offsets[fold] + rng.normal(0, 0.002), int(fold))
            if trial.should_prune():
                raise optuna.TrialPruned
        return mean + offsets.mean()

    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(
        direction="maximize", sampler=sampler, pruner=pruner, storage=storage
    )
    study.optimize(objective, n_trials=14)
    return study, objective


def test_our_pruner_lets_shuffled_folds_finish_and_names_wilcoxon(logged, tmp_path):
    storage = f"sqlite:///{tmp_path}/folds.db"
    study, objective = by_folds(MultimodalPruner(), lambda rng: rng.permutation(10), storage)
    assert logged.getvalue().count("WilcoxonPruner") == 1
    study.pruner = MultimodalPruner()  # as in another worker, to which the database sorts the steps
    study.optimize(objective, n_trials=4)
    assert {trial.state.name for trial in study.trials} == {"COMPLETE"}


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_what_wilcoxon_pruned_is_no_learning_curve():
    for order, is_curve in (lambda rng: rng.permutation(10), False), (lambda _: range(10), True):
        study = by_folds(optuna.pruners.WilcoxonPruner(), order)[0]
        assert "PRUNED" in {trial.state.name for trial in study.trials}
        assert (Timeline.of(study.trials) is not None) == is_curve


def coin_flips(seed, settings=40, folds=5):
    """Scores of equal settings. Their luck is smooth, so that a model takes it for merit."""
    rng, places = np.random.default_rng(seed), np.linspace(0, 1, settings)
    kernel = np.exp(-0.5 * np.square(np.subtract.outer(places, places) / 0.02))
    return 0.5 + 0.05 * rng.multivariate_normal(np.zeros(settings), kernel, folds, method="eigh").T


@pytest.mark.long
def test_the_winner_on_the_folds_loses_its_luck():
    def rates(results):
        claims = [r.compare(r.alternatives[0].trial.number, 0).interval[0] > 0 for r in results]
        return np.mean(claims), np.mean([r.alternatives[0].predicted_value - 0.5 for r in results])

    studies = [study_of(coin_flips(seed)) for seed in range(40)]
    claimed, optimism = rates(list(map(report, studies)))
    assert claimed <= 0.125 and abs(optimism) < 0.015
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FoldErrors, "ceiling", lambda *_: np.inf)
        claimed, optimism = rates(list(map(report, studies)))
    assert claimed > 0.2 and optimism > 0.025


def test_the_ceiling_is_what_a_winner_scores_on_other_folds():
    """The reference is a simulation: choose on five folds, and take the true mean."""
    rng, truths = np.random.default_rng(0), np.linspace(0, 0.03, 30)
    ceilings, winners = [], []
    for scores in truths[:, None] + rng.normal(0, 0.03, (300, 30, 5)):
        means = scores.mean(axis=1)
        ceilings.append(FoldErrors(scores - means[:, None], means).ceiling(480))
        winners.append((truths[means.argmax()], means.max()))
    truth, measured = np.mean(winners, axis=0)
    assert abs(np.mean(ceilings) - truth) < 0.2 * (measured - truth)


def test_a_setting_that_diverged_on_one_fold_does_not_sink_the_others():
    scores = np.vstack([SCORES, [0.9, 0.9, -1e6, 0.9, 0.9]])
    assert report(study_of(scores)).choice.predicted_value > SCORES[2].mean() - 0.02


def test_a_poor_baseline_is_as_sure_as_its_folds():
    scores = np.vstack([0.3 + OFFSETS / 5, coin_flips(0, 20) / 5 + 0.85])
    study = study_of(scores)
    write_options(study, Options())
    low, high = report(study, baseline=0).baseline.interval
    assert 0.25 < low < 0.3 < high < 0.35


@pytest.mark.parametrize(
    "splitter",
    [
        lambda seed: RepeatedKFold(n_repeats=6, random_state=seed),
        lambda seed: ShuffleSplit(30, test_size=0.3, random_state=seed),
        lambda seed: KFold(20),
    ],
)
def test_overlapping_splits_are_no_new_data(splitter):
    """A split's score is the mean over its test rows, so the true score is 0."""

    def width(seed, told):
        rows = np.random.default_rng(seed).normal(size=200)
        tests = [test for _, test in splitter(seed).split(rows)]
        scores = np.array([rows[test].mean() for test in tests])
        attributes = named(scores) | ({"split_overlap": overlap_of(tests)} if told else {})
        trial = optuna.create_trial(value=scores.mean(), user_attrs=attributes)
        deviations = read_folds([trial], 1.0, "")[1][trial.number]
        return scores.mean(), deviations.std(ddof=1) / np.sqrt(len(tests))

    for told, most in (True, 1.12), (False, 2.4):
        means, errors = np.transpose([width(seed, told) for seed in range(300)])
        assert (0.88 if told else 0.6) < np.sqrt(np.square(errors).mean()) / means.std() < most


def test_the_choice_of_any_search_is_the_setting_that_it_ran():
    scalers, data = [StandardScaler(), MinMaxScaler((0, 2)), None], load_diabetes(return_X_y=True)
    pipe = Pipeline([("scale", None), ("tree", DecisionTreeRegressor(random_state=0))])
    grid = [
        {"scale": scalers, "tree__max_features": [1, 1.0], "tree__max_depth": [2]},
        {"tree": [Ridge(), KNeighborsRegressor()]},
    ]
    results = GridSearchCV(pipe, grid).fit(*data).cv_results_
    table = read_table(results)
    for source in table, table.to_study(), read_table(pd.DataFrame(results)):
        result = report(source, bans=["tree", "scale", "tree__max_features"])
        for row in [result.choice, *result.alternatives, *result.optima]:
            assert repr(row.params) == repr(results["params"][row.trial.number])
            assert result.predict(row.params).value == row.predicted_value

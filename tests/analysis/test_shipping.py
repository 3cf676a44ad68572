"""Lists as the person who must ship a model reads them."""

import logging
import math

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from scipy import stats

from mmbo_tune import MultimodalSampler, find_alternatives, find_optima
from mmbo_tune.replay import list_optima
from tests.controls import assert_rate

SEEDS = range(4)


def classifier(trial):
    """An error. Small networks guess, and a high rate ruins any."""
    units, rate = trial.suggest_int("units", 2, 400, log=True), trial.suggest_float("rate", 0, 1)
    slow = trial.suggest_categorical("solver", ["fast", "slow"]) == "slow"
    trial.set_user_attr("weights", units**2)
    error = 0.03 + 1.5 / units + 0.0005 * trial.suggest_float("decay", 0, 1) + 0.02 * slow
    return 0.8 if rate > 0.8 else min(error + 0.05 * (rate - 0.7) ** 2, 0.8)


def tuned(objective, trials, **options):
    study = optuna.create_study(sampler=MultimodalSampler(**options))
    study.optimize(objective, n_trials=trials)
    return study


@pytest.fixture(scope="module")
def studies():
    return [tuned(classifier, 45, seed=seed, costs=["weights"]) for seed in SEEDS]


def test_no_fallback_is_far_worse_than_the_median_of_the_space(studies):
    assert max(row.value for study in studies for row in find_alternatives(study, n=20)) < 0.3


def test_under_a_limit_the_best_allowed_trial_is_given_however_poor(studies):
    for study in studies:
        most = sorted(trial.params["units"] for trial in study.trials)[1]
        assert find_alternatives(study, limits=[f"units<={most}"])[0].params["units"] <= most


def test_the_list_has_a_good_model_at_a_fraction_of_the_cost(studies):
    def has_knee(lister, seed):
        rows = lister(studies[seed])
        weights = np.array([row.params["units"] for row in rows]) ** 2
        shares = zip(weights / weights[0], rows, strict=True)
        return any(0.1 <= share <= 0.5 and row.value < 0.05 for share, row in shares)

    def untold(study):
        return find_alternatives(study, costs=[], bans=["solver"])

    assert_rate(has_knee, SEEDS, 3, find_alternatives, untold)


def test_ranges_stop_before_a_cliff_and_span_an_idle_parameter(studies):
    ranges = [find_optima(study)[0].ranges for study in studies]
    assert all(r["rate"][1] <= 0.8 for r in ranges)

    def spans_half(name, seed):
        ends = np.array(ranges[seed][name])
        return np.ptp(np.log(ends) / np.log(200) if name == "units" else ends) > 0.5

    assert_rate(spans_half, SEEDS, 3, "decay", "units")


def test_bans_name_the_only_reasons_and_are_stored():
    study = tuned(classifier, 35, seed=0, bans=["solver"])
    reasons = {row.reason for row in find_alternatives(study)} - {"another hill"}
    assert reasons == {"best", "best without solver=fast"}
    assert {row.reason for row in find_alternatives(study, bans=[])} <= {"best", "another hill"}


def test_an_unknown_name_or_category_is_refused_with_the_known_ones(studies):
    with pytest.raises(ValueError, match=r"'slover'.*units, rate, solver, decay"):
        find_alternatives(studies[0], bans=["slover"])
    with pytest.raises(ValueError, match=r"never 'quick'.*(fast, slow|slow, fast)"):
        find_alternatives(studies[0], limits=["solver!=quick"])
    with pytest.raises(ValueError, match="'slover'"):
        tuned(classifier, 12, seed=0, bans=["slover"])


@pytest.mark.parametrize("limit", ["solver!=fast", "solver==slow", " solver == 'SLOW' "])
def test_limits_take_categories(studies, limit):
    assert {row.params["solver"] for row in find_alternatives(studies[0], limits=[limit])} == {
        "slow"
    }


def test_a_limit_that_nothing_keeps_is_named_with_the_nearest_value(studies, caplog):
    least = min(trial.params["units"] for trial in studies[0].trials)
    logging.getLogger("optuna").addHandler(caplog.handler)
    try:
        assert find_alternatives(studies[0], limits=["rate<=1", "units==1"]) == []
    finally:
        logging.getLogger("optuna").removeHandler(caplog.handler)
    assert f"units==1; the nearest units is {least}." in caplog.text


def study_with(results, distribution):
    study = optuna.create_study()
    for x, value in results:
        study.add_trial(
            optuna.create_trial(params={"x": x}, distributions={"x": distribution}, value=value)
        )
    return study


def test_runs_of_one_setting_are_one_row_with_their_mean():
    results = [(1, 0.9), (2, 0.05), (2, 0.75), (2, 0.7), (3, 0.6), (4, 0.2), (4, 0.24), (4, 0.22)]
    study = study_with(results, IntDistribution(1, 4))
    for rows in (find_alternatives(study), find_optima(study)):
        assert (rows[0].params, rows[0].runs, rows[0].value) == ({"x": 4}, 3, pytest.approx(0.22))
        assert len({row.params["x"] for row in rows}) == len(rows)


def test_an_exact_objective_has_its_value_as_its_interval():
    results = [(x, (x - 0.3) ** 2) for x in np.linspace(0, 1, 21).tolist()]
    for more in ([], results[:2]):
        best = find_optima(study_with(results + more, FloatDistribution(0, 1)))[0]
        assert best.interval == (best.value, best.value) == (best.predicted_value,) * 2


@pytest.mark.slow
def test_intervals_cover_the_truth_and_luck_is_taken_out():
    def first(seed):
        rng = np.random.default_rng(seed)
        xs = rng.random(60).tolist()
        results = [(x, (x - 0.4) ** 2 + rng.normal(0, 0.04)) for x in xs]
        best = find_alternatives(study_with(results, FloatDistribution(0, 1)))[0]
        return best, (best.params["x"] - 0.4) ** 2

    found = [first(seed) for seed in range(30)]

    def covers(share, seed):
        best, truth = found[seed]
        low, high = best.predicted_value + share * (np.array(best.interval) - best.predicted_value)
        return low <= truth <= high

    assert_rate(covers, range(30), 24, 1, 0.5)  # the control is an interval of half the width
    assert all(best.interval[0] < best.predicted_value < best.interval[1] for best, _ in found)
    assert abs(np.mean([best.predicted_value - truth for best, truth in found])) < 0.015
    assert abs(np.mean([best.value - truth for best, truth in found])) > 0.015


def test_seeds_in_a_table_are_modelled_as_reruns():
    runs = {1: [0.5, 0.6, 0.55], 2: [0.8, 0.9, 0.7], 3: [0.4, 0.45, 0.2]}
    rows = [(d, seed, v) for d, values in runs.items() for seed, v in enumerate(values)]
    for names in (["depth", "seed", "accuracy"], ["params_depth", "params_seed", "value"]):
        (best,) = list_optima(pd.DataFrame(rows, columns=names), direction="maximize")
        assert (best.runs, best.value) == (3, pytest.approx(0.8))
        # The model may shrink the mean, and is about as sure as Student's t is of the runs alone.
        error = math.sqrt(np.mean([np.var(v, ddof=1) for v in runs.values()]) / 3)
        low, high = stats.t.interval(0.9, 6, 0.8, error)
        assert low < best.predicted_value < 0.8 < best.interval[1]
        assert np.ptp(best.interval) == pytest.approx(high - low, rel=0.25)


def noisy(seed):
    rng = np.random.default_rng(seed)
    return lambda trial: abs(trial.suggest_int("n", 0, 7) - 3) / 10 + rng.normal(0, 0.1)


@pytest.mark.long
def test_repeats_go_to_the_contenders_in_a_space_that_is_used_up():
    firsts = [
        find_alternatives(tuned(noisy(s), 40, seed=s, repeat_after=30, bans=[]))[0]
        for s in range(6)
    ]
    assert sum(first.params == {"n": 3} and first.runs > 5 for first in firsts) >= 4


def test_repeats_are_exact_copies_for_parallel_workers_and_after_resuming():
    rng = np.random.default_rng(0)

    def objective(trial):
        high = trial.suggest_float("high", 1e-3, 1, log=True)
        return (high - 0.5) ** 2 + trial.suggest_float("low", 0, high) + rng.normal(0, 0.05)

    study = tuned(objective, 20, seed=0)
    tried = [trial.params for trial in study.trials]
    study.sampler = MultimodalSampler(seed=0, repeat_after=20)
    running = [study.ask() for _ in range(8)]
    for trial in running:
        objective(trial)
    assert all(trial.params in tried for trial in running)
    assert len({trial.params["high"] for trial in running}) > 1


def test_the_search_goes_on_once_repeats_show_an_exact_objective():
    trials = tuned(classifier, 25, seed=0, repeat_after=15).trials
    assert len({tuple(trial.params.values()) for trial in trials}) == 23
    assert len(tuned(lambda t: t.suggest_int("n", 0, 4), 20, seed=0, repeat_after=9).trials) == 7


def test_accuracies_must_tie_more_often_to_pass_for_exact():
    trials = tuned(lambda t: t.suggest_int("n", 0, 5) // 2 / 10, 20, seed=0, repeat_after=9).trials
    assert len(trials) == 6 + 6


def test_the_interval_of_a_positive_loss_stays_positive():
    rng = np.random.default_rng(0)
    runs = [(n % 10, float(np.exp(n % 10 + rng.normal(0, 1)))) for n in range(30)]
    best = find_alternatives(study_with(runs, IntDistribution(0, 9)))[0]
    assert 0 < best.interval[0] <= best.value <= best.interval[1] < 30


def test_the_command_takes_bans_and_writes_intervals(cli, tmp_path):
    rows = [
        (k, d, 0.9 - abs(d - 3) / 50 - i / 100) for i, k in enumerate("ab") for d in range(1, 6)
    ]
    pd.DataFrame(rows, columns=["kind", "depth", "accuracy"]).to_csv(
        path := tmp_path / "t.csv", index=False
    )
    cli(
        "alternatives", path, "--ban", "kind", "--limit", "depth!=3", "--output", tmp_path / "o.csv"
    )
    written = pd.read_csv(tmp_path / "o.csv").query("reason != 'another hill'")
    assert written.reason.tolist() == ["best", "best without kind=a"]
    assert written.interval_low.tolist() == written.accuracy.tolist()


@pytest.mark.parametrize(("cap", "listed"), [(0.25, "slow"), (0.2, "slow"), (0.15, "fast")])
def test_a_repeated_setting_keeps_a_limit_by_its_mean_cost(cap, listed):
    study = optuna.create_study(direction="maximize")
    for kind, value, seconds in [("slow", 0.9, 0.1), ("slow", 0.92, 0.3), ("fast", 0.5, 0.05)]:
        study.enqueue_trial({"kind": kind}, {"seconds": seconds})
        trial = study.ask()
        trial.suggest_categorical("kind", ["slow", "fast"])
        study.tell(trial, value)
    first = find_alternatives(study, costs=["seconds"], limits=[f"seconds<={cap}"])[0]
    runs, seconds = {"slow": (2, 0.2), "fast": (1, 0.05)}[listed]
    assert (first.params["kind"], first.runs) == (listed, runs)
    assert first.costs["seconds"] == pytest.approx(seconds)

"""Studies on which a report could easily say something false."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState

from mmbo_bench.runs import study_of
from mmbo_tune import MultimodalSampler, find_alternatives, report
from tests.controls import assert_rate
from tests.objectives import run
from tests.reporting.studies import network, random_study


def scattered(seed, trials, dimensions):
    rng = np.random.default_rng(seed)
    return rng.random((trials, dimensions)), rng.standard_normal(trials)


def words(result):
    return " ".join(result.verdict + result.notes)


@pytest.mark.long
def test_a_lone_success_is_the_answer_and_has_no_rival_at_chance():
    def right(success, seed):
        points, luck = scattered(seed, 25, 4)
        result = report(study_of(points, np.r_[success, 0.1 + 0.001 * luck[1:]]), costs=["x3"])
        (first, *rest), optima = result.alternatives, result.optima
        return first.predicted_value > 0.6 and result.choice is first and not rest + optima[1:]

    assert_rate(right, range(6), 5, 0.93, 0.1)


def test_a_run_that_never_trained_leaves_the_noise_as_it_is():
    ratios = []
    for seed in range(5):
        points, luck = scattered(seed, 35, 3)
        values = -0.23 - np.square(points - 0.4).sum(axis=1) + 0.02 * luck
        values[np.argsort(values)[-4]] = -2.3
        result = report(study_of(points, values), costs=["x0"])
        ratios.append(result.facts()["noise"] / 0.02)
        assert result.choice.value > values.max() - 0.06
    assert 0.4 < np.median(ratios) < 2


def test_a_setting_whose_repeats_sometimes_fail_is_not_said_to_be_sure():
    points, luck = scattered(0, 30, 2)
    values = 0.93 - np.square(points - 0.4).sum(axis=1) / 5 + 0.003 * luck
    best = values.argmax()
    study = study_of(np.r_[points, points[[best] * 3]], np.r_[values, 0.1, 0.93, 0.1])
    result = report(study, baseline=int(best))
    assert result.baseline.interval[0] < 0.7 and result.choice.params != result.baseline.params


@pytest.mark.parametrize("seed", range(4))
def test_no_figure_lies_beyond_what_the_metric_can_be(seed):
    points, luck = scattered(seed, 18, 4)
    distances = 8 * np.square(points - 0.4).sum(axis=1)
    for values, least, most in [
        (99.9 * np.minimum(1.3 * np.exp(-distances / 2), 1) - 0.1 * np.abs(luck), 0, 100),
        (-0.01 * np.exp(3 * distances + 0.3 * luck), -math.inf, -1e-12),
    ]:
        result = report(study_of(points, values))
        assert all(least <= r.interval[0] < r.interval[1] <= most for r in result.alternatives)
        assert result.alternatives[0].predicted_value + result.headroom <= most + 1e-9


@pytest.mark.long
def test_a_noisy_loss_over_many_decades_has_an_interval_that_holds():
    def holds(noise, seed):
        points, luck = scattered(seed, 45, 2)
        means = 10 ** (8 * np.square(points - 0.5).sum(axis=1) - 5)
        best = find_alternatives(study_of(points, -means * np.exp(0.2 * luck)))[0]
        high, low = -np.array(best.interval)
        return 1.05 * low < high < 5 * low and low <= noise * means[best.trial.number] <= high

    assert_rate(holds, range(10), 7, 1.02, 2.0)  # 1.02 is the mean of the noise


@pytest.mark.long
def test_a_floor_of_equal_results_does_not_make_the_others_exact():
    def has_width(noise, seed):
        points, luck = scattered(seed, 50, 3)
        values = np.where(points[:, 0] > 0.65, 0.9 - np.square(points[:, 1] - 0.5) / 5, 0.1)
        values += noise * luck * (values > 0.1)
        return np.ptp(find_alternatives(study_of(points, values))[0].interval) > 0.005

    assert sum(has_width(0.01, seed) for seed in range(10)) >= 9


def test_several_exact_zeros_are_no_luck():
    def holds(seed):
        points = np.random.default_rng(seed).integers(0, 7, (60, 2))
        result = report(study_of(points / 6, -np.abs(points @ [1.0, -1.0])))
        return result.alternatives[0].interval[1] == 0 and "was luck" not in words(result)

    assert sum(map(holds, range(5))) >= 4


@pytest.mark.slow
def test_nothing_matters_in_pure_noise():
    def quiet(slope, seed):
        points, luck = scattered(seed, 40, 5)
        result = report(study_of(points, slope * points[:, 0] + luck))
        said = "good at" in str(result) or "widen" in str(result)
        return not (result.importances or said or result.alternatives[1:])

    assert_rate(quiet, range(10), 9, 0, 5)


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_the_value_of_a_timeout_is_named_as_that(direction):
    rng = np.random.default_rng(0)

    def objective(trial):
        result = network(0.004)(trial)
        return 0.0 if rng.random() < 0.2 else result

    said = words(report(random_study(objective, 40, direction=direction)))
    assert "returned exactly 0" in said and "luck" not in said and "outliers" not in said
    assert "returned exactly" not in words(report(random_study(network(0.004), 40)))


def test_the_same_study_gives_the_same_report():
    study = random_study(network(0.01), 30, direction="maximize")
    first, second = (report(study, costs=["size"]) for _ in range(2))
    second = pickle.loads(pickle.dumps(second))
    assert first.facts() == second.facts() and first.alternatives == second.alternatives


def test_the_caption_agrees_with_the_verdict():
    ranks = set()
    for seed in range(6):
        points, luck = scattered(seed, 60, 2)
        values = 0.8 - 0.4 * np.exp(-12 * points[:, 0]) + 0.002 * points[:, 0] + 0.003 * luck
        result = report(study_of(points, values - points[:, 1] ** 8 / 2), costs=["x0"])
        ranks.add(rank := 1 + result.alternatives.index(result.choice))
        text = " ".join(str(result).split())
        assert ("Take the first row" in text) == (rank == 1)
        assert rank == 1 or (f"cheapest: row {rank}" in text and f"Take row {rank}" in text)
    assert max(ranks) > 1


def loss(trial):
    rate = trial.suggest_float("rate", 1e-4, 1, log=True)
    return 0.3 + (math.log10(rate) + 2) ** 2 / 20 + 1 / trial.suggest_int("width", 8, 64)


def started(objective, *enqueued):
    study = optuna.create_study(sampler=MultimodalSampler(seed=0))
    for params in enqueued:
        study.enqueue_trial(params)
    study.optimize(objective, n_trials=18, catch=(OSError, ValueError))
    return study


def test_a_rerun_is_no_baseline():
    study = run(loss, 15, "minimize")
    copied = optuna.create_study()
    copied.add_trial(
        optuna.create_trial(
            params={"x": 0.5}, distributions={"x": FloatDistribution(0, 1)}, value=1
        )
    )
    for own, objective in (study, loss), (copied, lambda t: t.suggest_float("x", 0, 1)):
        own.enqueue_trial(own.best_params)
        own.optimize(objective, n_trials=2)
        assert report(own).baseline is None and "baseline" not in str(report(own))


@pytest.mark.filterwarnings("ignore:Fixed parameter")
@pytest.mark.parametrize("width", [100, 5000])
def test_defaults_that_win_outside_the_ranges_are_the_choice(width):
    study = started(loss, {"rate": 0.01, "width": width})
    result = report(study)
    assert result.choice is result.baseline and result.choice.value == study.trials[0].value
    assert "trial 0" in words(result) and "outside the ranges" in words(result)
    assert "Keep the baseline" in " ".join(str(result).split())
    limited = report(study, limits=["width<=64"])
    assert limited.choice is limited.alternatives[0] and "the limits" in limited.verdict[0]
    assert "The baseline does not keep within the limits." in " ".join(limited.verdict)


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_if_the_first_defaults_cannot_run_the_next_are_the_baseline():
    study = started(loss, {"rate": 0.0, "width": 8}, {"rate": 1e-4, "width": 8})
    assert report(study).baseline.trial.number == 1


@pytest.mark.parametrize(("bad", "fate"), [(math.nan, "failed"), (3e12, "diverged")])
def test_the_verdict_says_what_became_of_the_baseline(bad, fate):
    study = started(lambda t: loss(t) + (0 if t.number else bad), {"rate": 0.9, "width": 8})
    assert f"the baseline, trial 0, {fate}" in words(report(study))


@pytest.mark.parametrize(("state", "fate"), [(None, "killed"), (TrialState.PRUNED, "pruned")])
def test_a_baseline_that_did_not_finish_is_named(state, fate):
    pruner = optuna.pruners.ThresholdPruner(upper=0.1)
    study = optuna.create_study(sampler=MultimodalSampler(seed=0), pruner=pruner)
    study.enqueue_trial({"rate": 0.9, "width": 8})
    (trial := study.ask()).report(loss(trial), 0)
    if state:
        study.tell(trial, state=state)
    study.optimize(loss, n_trials=15)
    assert f"was {fate}." in words(result := report(study)) and result.baseline is None

"""The report says when its list of optima is short, and the study then goes on."""

import json
from types import SimpleNamespace

import numpy as np
import optuna
import pytest

from mmbo_tune import Estimate, MultimodalSampler, StopWhenSettled, find_optima, report
from mmbo_tune.reporting import verdict
from mmbo_tune.samplers import stopping as settling
from tests.controls import assert_rate
from tests.objectives import himmelblau, run, unit


def ripples(trial):
    """Sixteen equal minima."""
    return np.cos(8 * np.pi * unit(trial)).sum()


def bowl(trial):
    return np.square(unit(trial) - 0.3).sum()


@pytest.mark.slow
def test_a_short_list_says_so_and_a_complete_one_does_not():
    def passes(case, seed):
        objective, trials, threshold = case
        result = report(run(objective, trials, "minimize", seed, threshold=threshold))
        said, low, high = " ".join(result.verdict), *result.unlisted.interval
        assert 0 <= low <= high
        return result.unlisted.value >= 1 and "listed" in said and "nothing" not in said

    assert_rate(passes, range(6), 5, (ripples, 45, -1), (himmelblau, 60, 50))


@pytest.mark.parametrize(
    ("unlisted", "said"),
    [
        (Estimate(0.05, (0, 0)), "probably no good one is missing."),
        (Estimate(0.4, (0, 2)), "more may be missing."),
        (Estimate(2.8, (0, 8)), "probably more are not: a rough estimate is 3."),
        (Estimate(8.0, (1, 20)), "probably 1 to 20 more are not."),
    ],
)
def test_an_upper_end_is_never_given_by_itself(unlisted, said):
    analysis = SimpleNamespace(optima=range(8), history=SimpleNamespace(used_up=False))
    listing = SimpleNamespace(analysis=analysis, unlisted=unlisted)
    assert verdict.completeness(listing) == [f"8 optima are listed, and {said}"]


def test_one_hill_gains_no_sentence():
    result = report(run(bowl, 30, "minimize"))
    assert len(result.optima) == 1 and result.unlisted.value < 0.5 and "listed" not in str(result)
    assert result.facts()["unlisted"]["value"] == result.unlisted.value
    assert report(run(bowl, 2)).unlisted is None


@pytest.mark.long
def test_the_command_and_the_page_say_it_too(cli, tmp_path):
    storage = f"sqlite:///{tmp_path}/study.db"
    study = optuna.create_study(storage=storage, sampler=MultimodalSampler(seed=0, threshold=-1))
    study.optimize(ripples, n_trials=50)
    (result := report(study)).save(tmp_path / "report.html")
    (sentence,) = (s for s in result.verdict if s.startswith(f"{len(result.optima)} optima are"))
    assert sentence in (tmp_path / "report.html").read_text()
    assert sentence in " ".join(cli("optima", storage).stderr.split())
    unlisted = json.loads(cli("optima", storage, "--json").stdout)["unlisted"]
    assert unlisted["value"] == pytest.approx(result.unlisted.value)


def test_nothing_is_unlisted_in_a_space_that_is_known_exactly():
    def steps(trial):
        return np.cos(trial.suggest_int("n", 0, 19))

    result = report(run(steps, 20, deterministic_objective=True, threshold=0))
    assert result.unlisted == Estimate(0, (0, 0)) and "listed" not in str(result)


@pytest.mark.slow
def test_a_study_is_not_stopped_while_optima_are_missing(monkeypatch):
    def passes(lacks_optima, seed):
        monkeypatch.setattr(settling, "lacks_optima", lacks_optima)
        study = optuna.create_study(sampler=MultimodalSampler(seed=seed, threshold=-1))
        study.optimize(ripples, n_trials=50)  # by then, it has several hills
        study.optimize(ripples, n_trials=150, callbacks=[StopWhenSettled(1)])
        return len(find_optima(study)) >= 14

    assert_rate(passes, range(6), 5, settling.lacks_optima, lambda posterior: False)

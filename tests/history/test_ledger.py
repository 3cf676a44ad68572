from dataclasses import asdict

import numpy as np
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState, create_trial

from mmbo_tune.history import reader as module
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.history import history_of
from mmbo_tune.history.reader import Ledger
from mmbo_tune.space.space import Space

SPACE = Space({"x": FloatDistribution(0, 1)})


def trial_of(rng, state, constrained=False):
    x = rng.choice([rng.random(), 5.0], p=[0.9, 0.1])  # at times too far out to have a row
    return create_trial(
        state=state,
        value=x if state == TrialState.COMPLETE else None,
        params={"x": x},
        distributions={"x": FloatDistribution(0, 5)},
        intermediate_values={0: x / 2},
        user_attrs={"size": rng.random()},
        system_attrs={"constraints": [x - 0.5]} if constrained else {},
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_ledger_always_agrees_with_reading_afresh(seed):
    rng, ledger, trials = np.random.default_rng(seed), Ledger(), []
    sign, costs = 1.0, []
    ends = [TrialState.COMPLETE] * 8 + [TrialState.FAIL] + [TrialState.PRUNED] * (seed % 3 == 1)
    for _ in range(60):
        running = [i for i, trial in enumerate(trials) if trial.state == TrialState.RUNNING]
        if running and rng.random() < 0.55:
            constrained = seed % 3 == 2 and rng.random() < 0.1
            trials[rng.choice(running)] = trial_of(rng, ends[rng.integers(len(ends))], constrained)
        else:
            trials.append(trial_of(rng, TrialState.RUNNING))
        if rng.random() < 0.1:
            sign, costs = rng.choice([-1.0, 1.0]), [Cost("size")] * int(rng.integers(2))
        shown = trials[: rng.integers(1, len(trials) + 1)] if rng.random() < 0.1 else trials
        got = ledger.history(shown, SPACE, sign, costs)
        expected = history_of(shown, SPACE, sign, costs=costs)
        assert list(map(id, got.trials)) == list(map(id, expected.trials))
        np.testing.assert_equal(asdict(got.observations), asdict(expected.observations))


def test_a_finished_trial_is_read_once(monkeypatch):
    rng, ledger, counts = np.random.default_rng(0), Ledger(), []

    def counting(trials, *arguments, **options):
        counts.append(len(trials))
        return history_of(trials, *arguments, **options)

    monkeypatch.setattr(module, "history_of", counting)
    trials = [trial_of(rng, TrialState.COMPLETE) for _ in range(10)]
    for count in (7, 8, 8, 10):
        ledger.history(trials[:count], SPACE, 1.0, [])
    assert counts == [7, 1, 0, 2]

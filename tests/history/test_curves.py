"""However steps are numbered, a curve is read at the same positions."""

import math

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState, create_trial

from mmbo_tune import MultimodalPruner
from mmbo_tune.history.curves import Timeline, curves_of

NUMBERINGS = {
    "from 0": lambda epoch, number: epoch - 1,
    "from 1": lambda epoch, number: epoch,
    "batches": lambda epoch, number: 391 * epoch,
    "batches from 0": lambda epoch, number: 100 * (epoch - 1),
    "counting down": lambda epoch, number: 30 - epoch,
    "a clock": lambda epoch, number: 1_700_000_000 + 999 * number + 7 * epoch,
    "after a shared start": lambda epoch, number: 100 + epoch,
}


def trial_of(reports, complete=True):
    state = TrialState.COMPLETE if complete else TrialState.PRUNED
    return create_trial(state=state, value=0.0, intermediate_values=reports)


def read(trials):
    return curves_of(trials, 1.0, Timeline.of(trials))


@pytest.mark.parametrize("name", NUMBERINGS)
def test_a_numbering_changes_no_position_and_no_level(name):
    trials = [
        trial_of({NUMBERINGS[name](e, number): float(e) for e in range(1, last + 1)}, last == 30)
        for number, last in enumerate([30, 30, 9, 1])
    ]
    curves = read(trials)
    assert curves.steps.tolist() == [30, 30, 9, 1]
    assert curves.last.tolist() == [27, 27, 8.5, 1]
    np.testing.assert_equal(curves.at_rungs[1:3], [[1, 3, 8.5, 24.5], [1, 3, 8.5, math.nan]])


def test_a_resumed_trial_and_a_sparse_one_stand_where_their_steps_are():
    whole, resumed, sparse = range(1, 31), range(19, 23), range(8, 17, 8)
    curves = read(
        [trial_of({s: float(s) for s in r}, r is whole) for r in (whole, resumed, sparse)]
    )
    assert curves.steps.tolist() == [30, 22, 16]
    np.testing.assert_equal(curves.at_rungs[1:, :3], [[math.nan] * 3, [math.nan, math.nan, 8]])


@pytest.mark.parametrize(("length", "unit"), [(2, 1), (81, 1), (82, 3), (243, 3), (10_000, 243)])
def test_a_full_training_ends_by_position_81(length, unit):
    assert Timeline.of([trial_of(dict.fromkeys(range(length), 0.5))]).unit == unit


def test_a_countdown_is_known_from_a_database_that_sorts_its_steps(tmp_path):
    def objective(trial):
        for left in range(9, 0 if trial.number == 0 else 6, -1):
            trial.report(float(left), left)
            trial.should_prune()
        if trial.number:
            raise optuna.TrialPruned
        return 1.0

    options = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s"}
    optuna.create_study(pruner=MultimodalPruner(), **options).optimize(objective, n_trials=2)
    curves = read(optuna.load_study(**options).trials)
    assert (curves.steps.tolist(), curves.last.tolist()) == ([9, 3], [1.5, 7])


def test_a_single_report_is_a_curve():
    curves = read([trial_of({5: 1.0}), trial_of({5: 2.0}, complete=False)])
    assert (curves.steps.tolist(), curves.last.tolist()) == ([1, 1], [1, 2])

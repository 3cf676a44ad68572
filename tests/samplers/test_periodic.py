"""Angles and phases: the two ends of a range are one point."""

import json
import pickle
from itertools import product

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import RandomSampler

from mmbo_tune import MultimodalSampler, find_optima, report
from mmbo_tune.history.stored import read_options
from mmbo_tune.reporting.views import plot_optima
from tests.controls import assert_rate
from tests.objectives import run


def torsion(phi):
    """Minima at 180°, the deepest, and near ±63°."""
    return np.cos(3 * np.radians(phi)) + 0.5 * np.cos(np.radians(phi))


def turned(trial):
    return torsion(trial.suggest_float("phi", -180, 180))


def angles(optima):
    return sorted(optimum.params["phi"] % 360 for optimum in optima)


@pytest.mark.slow
def test_a_minimum_at_the_seam_is_listed_once_and_is_on_no_bound():
    def passes(periodic, seed):
        optima = find_optima(run(turned, 30, "minimize", seed, periodic=periodic))
        bounded = any(optimum.on_boundary for optimum in optima)
        return angles(optima) == pytest.approx([63, 180, 297], abs=6) and not bounded

    assert_rate(passes, range(10), 9, ["phi"], [])


def scan(low):
    """The same trials, written in the range that starts at this angle."""
    study, space = optuna.create_study(), {"phi": FloatDistribution(low, low + 360)}
    for phi in np.arange(-178.0, 180, 9):
        params = {"phi": (phi - low) % 360 + low}
        trial = optuna.trial.create_trial(params=params, distributions=space, value=torsion(phi))
        study.add_trial(trial)
    return study


@pytest.mark.parametrize("low", [0, 63, -90])
def test_shifting_the_range_moves_no_optimum(low):
    own, shifted = (find_optima(scan(start), periodic=["phi"]) for start in (-180, low))
    assert len(own) == 3 and angles(shifted) == pytest.approx(angles(own))
    assert [o.probability for o in shifted] == pytest.approx([o.probability for o in own], abs=0.05)


def test_a_good_range_and_the_plots_run_through_the_seam():
    result = report(study := scan(-180), periodic=["phi"])
    start, end = result.optima[0].ranges["phi"]
    assert 160 < start < 180 and -180 < end < -160
    assert "widen" not in str(result) and "bound" not in str(result)
    assert result.predict({"phi": -180}).value == pytest.approx(result.predict({"phi": 180}).value)
    assert result.plot().axes and plot_optima(study, periodic=["phi"]).axes


def test_an_integers_two_ends_are_one_setting():
    def clock(trial):
        return np.cos(2 * np.pi * trial.suggest_int("hour", 0, 24) / 24)

    study = run(clock, 40, periodic=["hour"])
    assert sorted(trial.params["hour"] % 24 for trial in study.trials) == list(range(24))
    assert [(o.params["hour"] % 24, o.on_boundary) for o in find_optima(study)] == [(0, ())]


def test_the_study_and_a_pickle_keep_the_option():
    sampler = pickle.loads(pickle.dumps(MultimodalSampler(seed=0, periodic=["phi"])))
    study = optuna.create_study(sampler=sampler)
    study.optimize(turned, n_trials=3)
    study.sampler = MultimodalSampler(seed=0)
    study.optimize(turned, n_trials=3)
    assert read_options(study).periodic == ("phi",)


def mixed(trial):
    trial.suggest_categorical("kind", ["a", "b"])
    return trial.suggest_float("rate", 0.1, 1, log=True) + turned(trial)


@pytest.mark.parametrize(
    ("name", "cause"), [("psi", "no parameter 'psi'"), ("kind", "categorical"), ("rate", "log")]
)
def test_what_cannot_be_periodic_is_refused(name, cause):
    with pytest.raises(ValueError, match=cause):
        run(mixed, 40, periodic=[name])
    study = optuna.create_study(sampler=RandomSampler(0))
    study.optimize(mixed, n_trials=5)
    with pytest.raises(ValueError, match=cause):
        find_optima(study, periodic=[name])


@pytest.mark.parametrize("last", [150, 180])
def test_a_scan_in_a_table_wraps_whether_or_not_it_repeats_its_start(cli, tmp_path, last):
    steps = range(-180, last + 1, 30)
    rows = [f"{a},{b},{torsion(a) + 1.1 * torsion(b):.6f}" for a, b in product(steps, steps)]
    (path := tmp_path / "scan.csv").write_text("\n".join(["a,b,energy", *rows]))
    done = cli("optima", path, "--metric", "energy", "--minimize", "--periodic", "a,b", "--json")
    found = [
        tuple(v % 360 for v in o["params"].values()) for o in json.loads(done.stdout)["optima"]
    ]
    assert sorted(found) == list(product([60, 180, 300], repeat=2))

import csv
from dataclasses import replace

import numpy as np
import pytest

from mmbo_bench import local_search
from mmbo_bench.paper import resnext, setups, surfaces
from mmbo_tune.kernels import SquaredExponential
from mmbo_tune.model.gp import GaussianProcess

X = np.array([0.5, 0.4])


@pytest.fixture
def model():
    points = np.random.default_rng(0).uniform(0.2, 0.7, (6, 2))
    kernel = SquaredExponential(length_scale=(0.3, 0.5))
    return GaussianProcess.condition(kernel, points, points @ [1.0, -2.0], noise=1e-3, prior_mean=0)


def test_gibos_gain_is_the_drop_in_gradient_variance(model):
    z = np.array([[0.65, 0.3]])
    before, after = (
        local_search.gradient_at(m, X)[1] for m in (model, model.extended(z, np.zeros(1)))
    )
    assert local_search.gibo_gain(model, X, z)[0] == pytest.approx(np.trace(before - after))


def test_mpds_gain_is_the_expected_certainty_after_observing(model):
    z = np.array([[0.65, 0.3]])
    (mean,), (sd,) = model.predict(z)
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    after = [
        local_search.gradient_at(
            model.extended(z, np.array([mean + n * np.sqrt(sd**2 + model.noise)])), X
        )
        for n in nodes
    ]
    expected = np.average([m @ np.linalg.solve(c, m) for m, c in after], weights=weights)
    assert local_search.mpd_gain(model, X, z)[0] == pytest.approx(expected)


def test_both_moves_go_uphill_and_gibos_has_its_length(model):
    steps = [move(model, X) - X for move in (local_search.gibo_move, local_search.mpd_move)]
    assert all(step @ [1, -2] > 0.05 for step in steps)
    assert np.linalg.norm(steps[0] / [0.3, 0.5]) == pytest.approx(0.25)


@pytest.mark.slow
def test_table_1_and_the_ablation_are_written(cli, tmp_path):
    for name in ("table1", "ablation"):
        assert cli("paper", name, "--output", tmp_path / "new").returncode == 0
        assert (tmp_path / "new" / f"{name}.png").stat().st_size > 10_000
    with (tmp_path / "new" / "table1.csv").open(encoding="utf-8-sig") as file:
        methods = [row["method"] for row in csv.DictReader(file)]
    assert methods == [
        "joint PI",
        "joint EI",
        "MPD",
        "GIBO",
        "plain PI",
        "plain EI",
        "MultimodalSampler",
    ]


@pytest.mark.parametrize(
    ("experiment", "rows", "figures"), [("surfaces", 4, 2), ("sensitivity", 9, 3), ("table2", 2, 0)]
)
def test_the_grid_experiments_run_on_a_coarse_grid(monkeypatch, experiment, rows, figures):
    monkeypatch.setattr(surfaces, "SEEDS", range(1))
    for name in ("GRIEWANK", "SHUBERT", "GRIEWANK_3D"):
        monkeypatch.setattr(surfaces, name, replace(getattr(setups, name), grid=21, steps=12))
    result = getattr(surfaces, experiment)()
    assert len(result.rows) >= rows
    assert len(result.figures) == figures
    assert {len(row) for row in result.rows} == {len(result.header)}


def test_the_offline_experiment_says_which_table_it_used(monkeypatch):
    monkeypatch.setattr(resnext, "SEEDS", range(2))
    assert "reduced recipe" in resnext.cifar(resnext.Offline.of(None)).caption


def test_the_authors_table_is_the_same_as_a_matrix_and_as_a_list(shared):
    matrix, listed = (
        resnext.Offline.of(shared / "data" / name)
        for name in ("2d_offline.xls", "paper_resnext_cifar10.csv")
    )
    assert (matrix.threshold, matrix.budget) == (87, 43)
    assert matrix.table.space.configurations == listed.table.space.configurations
    np.testing.assert_allclose(matrix.table.values, listed.table.values)

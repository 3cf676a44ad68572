import hashlib
import json

import pytest

from cifar_experiment.authors_table import SHA256, fetch
from cifar_experiment.recipe import STAGES
from cifar_experiment.results import ResultFile
from cifar_experiment.simulation import simulate_search
from mmbo_bench.paper.resnext import Offline
from mmbo_tune.replay import list_optima


def test_replay_uses_the_shipped_table_and_says_what_it_is(cli):
    result = cli("replay", "--json", program="cifar_experiment")
    assert "reduced recipe" in result.stderr
    assert {optimum["params"]["layers"] for optimum in json.loads(result.stdout)["optima"]} <= set(
        STAGES
    )
    assert list(json.loads(result.stdout)["alternatives"][0]["costs"]) == [
        "parameters",
        "train_seconds",
    ]
    assert len(Offline.of(None).table.values) == 6 * 8


def test_replay_of_the_authors_table(cli, shared):
    path = shared / "data" / "2d_offline.xls"
    assert hashlib.sha256(path.read_bytes()).hexdigest() == SHA256
    result = cli("replay", "--paper", path, "--sampler", "paper", program="cifar_experiment")
    assert "25 true optima" in result.stdout
    assert "43 trials, paper evaluated" in result.stdout
    assert "training accuracy" in result.stderr


def test_a_download_is_kept_only_if_its_checksum_is_right(tmp_path):
    source, cache = tmp_path / "remote.xls", tmp_path / "cache"
    source.write_bytes(b"table")
    with pytest.raises(ValueError, match="SHA-256"):
        fetch(cache, source.as_uri())
    assert not cache.exists()
    digest = hashlib.sha256(b"table").hexdigest()
    assert fetch(cache, source.as_uri(), digest).read_bytes() == b"table"
    source.unlink()
    assert fetch(cache, source.as_uri(), digest).read_bytes() == b"table"
    with pytest.raises(ValueError, match="--paper FILE"):
        fetch(tmp_path / "empty", source.as_uri())


def test_a_result_file_is_on_disk_at_once_and_holds_one_recipe(tmp_path):
    path = tmp_path / "grid.csv"
    results = ResultFile(path, "epochs=1 seed=0")
    for layers, width in [(29, 1), (29, 2), (38, 1), (38, 2)]:
        results.add(
            layers,
            width,
            {"accuracy": layers + width, "parameters": layers * width, "train_seconds": width},
        )
        assert (layers, width) in ResultFile(path, "epochs=1 seed=0").cells()
    assert [optimum.params for optimum in list_optima(path)] == [{"layers": 38, "width": 2}]
    before = path.read_bytes()
    with pytest.raises(ValueError, match="it has epochs=1, this run has epochs=2"):
        ResultFile(path, "epochs=2 seed=0")
    assert path.read_bytes() == before


def test_simulated_time_is_the_sum_on_one_worker_and_the_longest_on_many():
    table = Offline.of(None).table
    for workers, total in ((1, sum), (10, max)):
        outcome = simulate_search(table, 39, 10, workers, seed=0)
        assert len(set(outcome.rows)) == 10
        assert outcome.seconds == pytest.approx(
            total(table.others["train_seconds"][row] for row in outcome.rows)
        )


def test_a_simulation_of_every_cell_evaluates_the_optimum_in_the_last_row(cli, tmp_path):
    rows = [f"{n},{w},{n + w},{n * w},short" for n in (29, 38, 50) for w in (4, 8, 12)]
    path = tmp_path / "grid.csv"
    path.write_text("\n".join(["layers,width,accuracy,train_seconds,recipe", *rows]))
    result = cli("simulate", path, "--trials", 9, "--workers", 1, program="cifar_experiment")
    assert "optima evaluated, of 1" in result.stdout
    assert result.stdout.split()[-1] == "1.0"

"""The commands against a real local cluster of two nodes, each with one logical GPU."""

import json
import lzma
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import optuna
import psutil
import pytest

pytest.importorskip("torchvision")
pytest.importorskip("ray")

from ray.cluster_utils import Cluster

from cifar_experiment.cluster import Resources, allocate
from cifar_experiment.results import ResultFile

pytestmark = [pytest.mark.ray, pytest.mark.xdist_group("ray"), pytest.mark.filterwarnings("ignore")]
EPOCHS = 12


@pytest.fixture(scope="module")
def cluster(private_ray):
    node = {"num_cpus": 1, "num_gpus": 1, "object_store_memory": 10**8}
    cluster = Cluster(initialize_head=True, head_node_args={**node, "include_dashboard": False})
    cluster.add_node(**node)
    yield cluster
    cluster.shutdown()


@pytest.fixture
def start(cluster, images):
    processes = []

    def command(name, output, *options):
        common = [
            "--data",
            images,
            "--address",
            cluster.address,
            "--image-size",
            8,
            "--layers",
            "29,38",
        ]
        arguments = map(str, [name, "--output", output, *common, *options])
        program = [sys.executable, "-c", "from cifar_experiment.cli import main; main()"]
        processes.append(
            subprocess.Popen(
                [*program, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
            )
        )
        return processes[-1]

    yield command
    for process in processes:
        process.kill()


def trials_in(folder):
    try:
        return optuna.load_study(
            study_name="resnext",
            storage=optuna.storages.RDBStorage(
                f"sqlite:///{folder}/study.db", skip_table_creation=True
            ),
        ).trials
    except KeyError:
        return []


def epochs_trained(trial):
    """In its last run of the command, where checkpoints count from 0 and go on through retries."""
    return int(trial.user_attrs["checkpoint"].rsplit("_")[-1]) + 1


def wait_for(condition, process):
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_both_nodes_train_and_a_killed_driver_resumes(start, tmp_path):
    options = (
        "--widths",
        "1:3",
        "--epochs",
        EPOCHS,
        "--trials",
        3,
        "--max-parameters",
        50_000,
        "--json",
    )
    first = start("tune", tmp_path, *options)
    wait_for(lambda: list(tmp_path.glob("run-*/*/checkpoint_*")), first)
    wait_for(
        lambda: any(t.number == 2 and len(t.intermediate_values) > 2 for t in trials_in(tmp_path)),
        first,
    )
    first.send_signal(signal.SIGKILL)
    first.wait()
    before = trials_in(tmp_path)

    second = start("tune", tmp_path, *options)
    output, errors = second.communicate(timeout=240)
    assert second.returncode == 0, errors
    after = trials_in(tmp_path)
    assert [trial.state.name for trial in after] == ["COMPLETE"] * 3
    assert [trial.params for trial in after] == [trial.params for trial in before]
    assert len({tuple(trial.params.values()) for trial in after}) == 3
    assert all(
        old == new for old, new in zip(before, after, strict=True) if old.state.is_finished()
    )
    assert len({trial.user_attrs["node"] for trial in after}) == 2
    assert all(t.user_attrs["gpus"] and t.user_attrs["parameters"] <= 50_000 for t in after)
    assert before[1].datetime_start < after[0].datetime_complete
    assert epochs_trained(after[2]) <= EPOCHS - len(before[2].intermediate_values) + 1
    assert all(sorted(t.intermediate_values) == list(range(1, EPOCHS + 1)) for t in after)
    assert "test accuracy" in json.loads(output)["optima"][0]["others"]
    assert json.loads(output)["alternatives"][0]["costs"].keys() == {"parameters", "train_seconds"}
    assert (tmp_path / "optima.png").exists() and (tmp_path / "alternatives.png").exists()


def kill_training_workers(cluster):
    for node in cluster.list_all_nodes():
        raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
        for child in raylet.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if child.name().startswith("ray::Implicit"):
                    child.kill()


def test_a_killed_worker_costs_at_most_an_epoch(cluster, start, tmp_path):
    process = start("tune", tmp_path, "--widths", 2, "--epochs", 2 * EPOCHS, "--trials", 1)
    wait_for(lambda: list(tmp_path.glob("run-*/*/checkpoint_*")), process)
    wait_for(lambda: len(trials_in(tmp_path)[0].intermediate_values) > 3, process)
    kill_training_workers(cluster)
    errors = process.communicate(timeout=240)[1]
    assert process.returncode == 0, errors
    assert list(tmp_path.glob("run-*/*/error.txt")), "the worker had finished already"
    (trial,) = trials_in(tmp_path)
    assert trial.state.name == "COMPLETE"
    assert epochs_trained(trial) - 2 * EPOCHS in (0, 1)
    assert sorted(trial.intermediate_values) == list(range(1, 2 * EPOCHS + 1))


def test_a_search_that_the_first_release_stored_goes_on(start, tmp_path):
    released = Path(__file__).parents[1] / "compatibility" / "v1"
    for name, copy in (("cifar.db", "study.db"), ("checkpoint.pt", "old/checkpoint.pt")):
        (tmp_path / copy).parent.mkdir(exist_ok=True)
        (tmp_path / copy).write_bytes(lzma.decompress((released / f"{name}.xz").read_bytes()))
    with closing(sqlite3.connect(tmp_path / "study.db")) as database, database:
        database.execute(
            "UPDATE trial_user_attributes SET value_json = ? WHERE key = 'checkpoint'",
            [json.dumps(str(tmp_path / "old"))],
        )
    before = trials_in(tmp_path)
    options = ("--layers", 29, "--widths", "1:3", "--epochs", 2, "--trials", 2)
    process = start("tune", tmp_path, *options)
    errors = process.communicate(timeout=240)[1]
    assert process.returncode == 0, errors
    old, new = trials_in(tmp_path)
    assert ([old], new.state.name) == (before, "COMPLETE")
    assert new.params != old.params


def test_the_grid_trains_only_what_is_missing(start, tmp_path):
    path = tmp_path / "grid.csv"
    for widths, trained in (("1", 2), ("1", 0)):
        errors = start("grid", path, "--widths", widths, "--epochs", 1).communicate(timeout=240)[1]
        assert errors.count("layers, width") == trained, errors
    recipe = path.read_text().splitlines()[1].split(",")[-1]
    assert ResultFile(path, recipe).cells() == {(29, 1), (38, 1)}


def test_resources_that_the_cluster_lacks_are_an_error(start, tmp_path):
    process = start("tune", tmp_path, "--gpus", 2)
    assert "Lower --cpus, --gpus" in process.communicate(timeout=120)[1]
    assert process.returncode == 2


def test_fractions_of_a_gpu_do_not_straddle_devices():
    nodes = [{"CPU": 8, "GPU": 2}, {"CPU": 1, "GPU": 1}]
    assert allocate(Resources(gpus=0.4), nodes).concurrency == 4 + 1
    assert allocate(Resources(), [{"CPU": 2}]).per_trial == {"CPU": 1}

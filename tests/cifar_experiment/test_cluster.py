"""The commands against a real local cluster of two nodes, each with one logical GPU."""

import json
import lzma
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace

import optuna
import psutil
import pytest

pytest.importorskip("torchvision")
pytest.importorskip("ray")

from ray.cluster_utils import Cluster

from cifar_experiment import cluster as connecting
from cifar_experiment.choice import Choice
from cifar_experiment.progress import Watch
from cifar_experiment.resources import Resources, allocate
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

    def command(name, output, *options, cwd=None, environment=None):
        common = [
            "--data",
            images,
            "--gpus",
            0,
            "--image-size",
            8,
            "--layers",
            "29,38",
        ]
        arguments = map(str, [name, "--output", output, *common, *options])
        program = [sys.executable, "-c", "from cifar_experiment.cli import main; main()"]
        processes.append(
            subprocess.Popen(
                [*program, *arguments],
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                cwd=cwd,
                env=os.environ | {"RAY_ADDRESS": cluster.address} | (environment or {}),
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


@pytest.mark.slow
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
    assert all(
        t.user_attrs["device"] == "cpu" and t.user_attrs["parameters"] <= 50_000 for t in after
    )
    assert before[1].datetime_start < after[0].datetime_complete
    assert epochs_trained(after[2]) <= EPOCHS - len(before[2].intermediate_values) + 1
    assert all(sorted(t.intermediate_values) == list(range(1, EPOCHS + 1)) for t in after)
    kept = {str(path) for path in tmp_path.glob("run-*/*/checkpoint_*")}
    assert kept == {trial.user_attrs["checkpoint"] for trial in after}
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


@pytest.mark.slow
def test_a_killed_worker_costs_at_most_an_epoch(cluster, start, tmp_path):
    process = start("tune", tmp_path, "--widths", 2, "--epochs", 2 * EPOCHS, "--trials", 1)
    training(process, tmp_path)
    kill_training_workers(cluster)
    errors = process.communicate(timeout=240)[1]
    assert process.returncode == 0, errors
    assert errors.count("its worker was lost") == 1
    assert "Traceback" not in errors and "raylet" not in errors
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


@pytest.mark.slow
def test_the_grid_trains_only_what_is_missing(start, tmp_path):
    path = tmp_path / "grid.csv"
    for widths, trained in (("1", 2), ("1", 0)):
        options = ("--widths", widths, "--epochs", 1, "--storage", "relative")
        errors = start("grid", path, *options, cwd=tmp_path).communicate(timeout=240)[1]
        assert errors.count("layers, width") == trained, errors
    assert (tmp_path / "relative").is_dir() and not list(tmp_path.rglob("checkpoint_*"))
    recipe = path.read_text().splitlines()[1].split(",")[-1]
    assert ResultFile(path, recipe).cells() == {(29, 1), (38, 1)}


def test_resources_that_the_cluster_lacks_are_an_error(start, tmp_path):
    process = start("tune", tmp_path, "--gpus", 2)
    errors = process.communicate(timeout=120)[1]
    assert "reserves 2 GPUs and trains on one" in errors and "Lower --cpus, --gpus" in errors
    assert process.returncode == 2


def test_fractions_of_a_gpu_do_not_straddle_devices():
    nodes = [{"CPU": 8, "GPU": 2}, {"CPU": 1, "GPU": 1}]
    assert allocate(Resources(gpus=0.4), nodes).concurrency == 4 + 1
    assert allocate(Resources(), [{"CPU": 2}]).per_trial == {"CPU": 1}


def test_fractions_spread_over_idle_gpus_and_a_bare_head_waits_for_gpus():
    nodes = [{"CPU": 16, "GPU": 4}]
    shares = [allocate(Resources(gpus=0.25, concurrency=n), nodes) for n in (4, 6, 12, 16)]
    assert [share.per_trial["GPU"] for share in shares] == [1, 0.5, 0.3333, 0.25]
    waiting = allocate(Resources(wait_for_nodes=True), [{"CPU": 2}])
    assert (waiting.per_trial, waiting.concurrency) == ({"CPU": 1, "GPU": 1}, 4)


@pytest.mark.parametrize(
    ("error", "said"),
    [
        ("Unable to set up cluster storage with:\nStorageContext<>\nCheck that", "Give --storage"),
        ("It broke.\nTo mend it, do this.", "It broke. To mend it, do this."),
    ],
)
def test_an_errors_advice_is_kept(tmp_path, error, said):
    (path := tmp_path / "error.txt").write_text(f"Traceback:\n  File x\nRuntimeError: {error}")
    watch = Watch(print)
    watch.on_trial_error(0, [], SimpleNamespace(pickled_error_file=None, error_file=path))
    with pytest.raises(ValueError, match=said):
        watch.raise_fault()


@pytest.mark.slow
def test_a_gpu_that_torch_cannot_use_stops_the_run_and_costs_no_trial(start, tmp_path):
    if pytest.importorskip("torch").cuda.is_available():
        pytest.skip("the GPUs must be only logical")
    options = ("--widths", "1:3", "--epochs", 1, "--trials", 4)
    broken = start("tune", tmp_path, *options, "--gpus", 1)
    errors = broken.communicate(timeout=240)[1]
    assert (broken.returncode, "Traceback" in errors) == (2, False)
    assert "Ray gave this trial GPU 0, but torch" in errors
    before = trials_in(tmp_path)
    assert {trial.state.name for trial in before} == {"RUNNING"} and len(before) < 4
    errors = start("tune", tmp_path, *options).communicate(timeout=240)[1]
    after = trials_in(tmp_path)
    assert [trial.state.name for trial in after] == ["COMPLETE"] * 4, errors
    assert [trial.params for trial in after[: len(before)]] == [trial.params for trial in before]
    assert errors.count("s on cpu") == 4


@pytest.mark.parametrize("by_option", [True, False])
def test_a_client_address_is_refused_before_anything_runs(monkeypatch, by_option):
    address = "ray://127.0.0.1:10001"
    monkeypatch.setenv("RAY_ADDRESS", "auto" if by_option else address)
    resources = Resources(address=address if by_option else None)
    with pytest.raises(ValueError, match="ray job submit"), connecting.connect(resources):
        pass


@pytest.mark.parametrize(("head_gpus", "workers", "room"), [(0, 3, 3), (1, 0, 1), (1, 2, 3)])
def test_an_autoscaling_cluster_has_room_on_its_head_and_on_nodes_to_come(
    monkeypatch, tmp_path, head_gpus, workers, room
):
    head = {"CPU": 2, "GPU": head_gpus}
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("ray.nodes", lambda: [{"Alive": True, "Resources": head}])
    kinds = {
        "head": {"resources": head, "max_workers": 0},
        "gpu": {"resources": {"CPU": 4, "GPU": 1}, "max_workers": workers},
    }
    launcher = {"available_node_types": kinds, "head_node_type": "head"}
    (tmp_path / "ray_bootstrap_config.yaml").write_text(json.dumps(launcher))
    found = connecting._allocation(Resources(), joined=True)
    assert (found.per_trial, found.concurrency) == ({"CPU": 1, "GPU": 1}, room)


def test_after_a_memory_kill_the_interrupted_trials_train_alone_and_then_all_together():
    outcomes = iter([(1, True, 3), (2, True, 0), (1, False, 0), (6, False, 0)])
    asked = []

    def run(count, concurrency):
        asked.append((count, concurrency))
        ended, starved, interrupted = next(outcomes)
        return Watch(print, ended=ended, starved=starved, interrupted=interrupted)

    connecting.train_all(10, 4, run)
    assert asked == [(10, 4), (3, 1), (1, 1), (6, 4)]


def training(process, folder):
    """Wait until the first trial is some epochs in."""
    wait_for(lambda: list(folder.glob("run-*/*/checkpoint_*")), process)
    wait_for(lambda: len(trials_in(folder)[0].intermediate_values) > 3, process)


def completes_all_epochs(process, folder, epochs):
    errors = process.communicate(timeout=300)[1]
    assert (process.returncode, "Traceback" in errors) == (0, False), errors
    (trial,) = trials_in(folder)
    return (trial.state.name, sorted(trial.intermediate_values)) == (
        "COMPLETE",
        list(range(1, epochs + 1)),
    )


@pytest.mark.slow
def test_ctrl_c_stops_and_the_same_command_goes_on(start, tmp_path):
    options = ("--widths", 2, "--epochs", 3 * EPOCHS, "--trials", 1)
    training(first := start("tune", tmp_path, *options), tmp_path)
    first.send_signal(signal.SIGINT)
    assert "Run the same command to go on" in first.communicate(timeout=120)[1]
    assert first.returncode == 130
    assert completes_all_epochs(start("tune", tmp_path, *options), tmp_path, 3 * EPOCHS)


@pytest.mark.slow
def test_a_killed_nodes_trial_goes_on_on_another(cluster, start, tmp_path):
    size = {"num_cpus": 2, "object_store_memory": 10**8}
    doomed = cluster.add_node(**size)
    options = ("--widths", 2, "--epochs", 3 * EPOCHS, "--trials", 1, "--cpus", 2)
    training(process := start("tune", tmp_path, *options), tmp_path)
    spare = cluster.add_node(**size)
    cluster.remove_node(doomed, allow_graceful=False)
    try:
        assert completes_all_epochs(process, tmp_path, 3 * EPOCHS)
        assert trials_in(tmp_path)[0].user_attrs["node"] == spare.node_id
    finally:
        cluster.remove_node(spare)


@pytest.mark.slow
def test_a_package_that_the_workers_lack_is_named_and_costs_no_trial(start, tmp_path):
    (tmp_path / "torchvision.py").write_text(
        "raise ModuleNotFoundError('No module named torchvision')"
    )
    job = json.dumps({"runtime_env": {"env_vars": {"PYTHONPATH": str(tmp_path)}}})
    options = ("--widths", "1:4", "--epochs", 1, "--trials", 6)
    process = start("tune", tmp_path, *options, environment={"RAY_JOB_CONFIG_JSON_ENV_VAR": job})
    assert "No module named torchvision" in process.communicate(timeout=240)[1].splitlines()[-1]
    assert {trial.state.name for trial in trials_in(tmp_path)} == {"RUNNING"}


@pytest.mark.slow
def test_checkpoints_behind_an_s3_endpoint_are_found_again(start, tmp_path):
    moto = pytest.importorskip("moto.server")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = moto.ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    settings = f"endpoint_override=127.0.0.1:{port}&scheme=http&region=us-east-1"
    storage = f"s3://key:hunter2@bucket/runs?{settings}&allow_bucket_creation=true"
    options = ("--widths", 2, "--epochs", 3 * EPOCHS, "--trials", 1, "--storage", storage)
    try:
        first = start("tune", tmp_path, *options)
        wait_for(
            lambda: b"checkpoint_00000" in b"".join(map(Path.read_bytes, tmp_path.glob("*.db"))),
            first,
        )
        wait_for(lambda: len(trials_in(tmp_path)[0].intermediate_values) > 3, first)
        first.kill()
        assert completes_all_epochs(start("tune", tmp_path, *options), tmp_path, 3 * EPOCHS)
    finally:
        server.stop()
    (trial,) = trials_in(tmp_path)
    assert epochs_trained(trial) < 3 * EPOCHS
    assert "hunter2" not in trial.user_attrs["checkpoint"]


@pytest.mark.slow
def test_pruning_saves_epochs_survives_a_kill_and_keeps_no_pruned_checkpoint(start, tmp_path):
    options = ("--widths", "1:5", "--epochs", EPOCHS, "--trials", 9, "--prune", "--ban", "")
    first = start("tune", tmp_path, *options)
    wait_for(lambda: list(tmp_path.glob("run-*/*/checkpoint_*")), first)
    wait_for(lambda: len(trials_in(tmp_path)) > 5, first)
    first.kill()
    errors = start("tune", tmp_path, *options).communicate(timeout=400)[1]
    trials = trials_in(tmp_path)
    saved = sum(EPOCHS - t.last_step for t in trials if t.state.name == "PRUNED")
    assert saved and f"Pruning saved {saved} of {9 * EPOCHS} epochs." in errors, errors
    kept = {str(path) for path in tmp_path.glob("run-*/*/checkpoint_*")}
    assert kept == {t.user_attrs["checkpoint"] for t in trials if t.state.name == "COMPLETE"}


@pytest.mark.slow
def test_a_budget_ends_a_search_that_a_table_has_started(start, tmp_path):
    (table := tmp_path / "old.csv").write_text("layers,width,accuracy\n29,1,0.7\n29,9,0.9\n")
    options = ["--layers", 29, "--widths", "1:3", "--epochs", 1, "--concurrency", 1]
    process = start("tune", tmp_path, *options, "--gpu-hours", 1e-9, "--earlier", table)
    errors = process.communicate(timeout=240)[1]
    assert process.returncode == 0 and "is spent, after 1 trial" in errors, errors
    (trial,) = trials_in(tmp_path)
    assert trial.params["width"] == 3 == Choice.of(tmp_path).width
    known = trial.user_attrs
    assert known["duration"] > known["train_seconds"] + known["startup_seconds"] > 1


@pytest.mark.slow
def test_a_pruned_search_spends_its_hours_and_reports(start, tmp_path):
    """There are so many networks and trials that the hours end it, on a fast machine too."""
    options = ["--widths", "1:40", "--trials", 100, "--epochs", EPOCHS, "--prune"]
    options += ["--gpu-hours", 0.04]
    errors = (process := start("tune", tmp_path, *options)).communicate(timeout=400)[1]
    assert process.returncode == 0 and (tmp_path / "report.html").exists(), errors
    trials = trials_in(tmp_path)
    assert "PRUNED" in [trial.state.name for trial in trials]
    assert 0.85 < sum(trial.user_attrs["duration"] for trial in trials) / 144 < 1.08, errors


@pytest.mark.slow
def test_a_search_ends_with_reruns_of_its_leader(start, tmp_path):
    options = ["--layers", 29, "--widths", "1:4", "--epochs", 1, "--trials", 5]
    errors = (process := start("tune", tmp_path, *options)).communicate(timeout=240)[1]
    assert process.returncode == 0 and "The best is trial" in errors, errors
    *searched, last = (trial.params["width"] for trial in trials_in(tmp_path))
    assert sorted(searched) == [1, 2, 3, 4] and last in searched


@pytest.mark.slow
def test_a_repeat_trains_the_same_network_with_another_seed(start, tmp_path):
    options = ["--layers", 29, "--widths", "1:2", "--epochs", 1, "--concurrency", 1]
    process = start("tune", tmp_path, *options, "--trials", 4, "--repeat-after", 2)
    errors = process.communicate(timeout=240)[1]
    assert process.returncode == 0, errors
    trials = trials_in(tmp_path)
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 4
    assert len({trial.user_attrs["loss"] for trial in trials}) == 4

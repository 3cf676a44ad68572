"""``mmbo-tune run --address``, on a local Ray and on a cluster of two nodes."""

import os
import signal
from collections import Counter
from pathlib import Path

import psutil
import pytest

from tests.loop.programs import (
    DEFAULTS,
    RANGES,
    TRAIN,
    launch,
    starts,
    survivors,
    trials,
    wait_for,
)

cluster_utils = pytest.importorskip("ray.cluster_utils")
pytestmark = [
    pytest.mark.ray,
    pytest.mark.xdist_group("ray"),
    pytest.mark.filterwarnings("ignore"),
    pytest.mark.usefixtures("private_ray", "project"),
]
NODE = {"num_cpus": 1, "num_gpus": 1, "object_store_memory": 10**8}


@pytest.fixture
def cluster():
    cluster = cluster_utils.Cluster(True, head_node_args={**NODE, "include_dashboard": False})
    cluster.second = cluster.add_node(**NODE)
    yield cluster
    cluster.shutdown()


def assert_whole(count):
    """Every trial has ended, and its log is as long as its curve."""
    assert len(trials()) == count and all(trial.state.is_finished() for trial in trials())
    for trial in trials():
        log = Path(f"out/logs/{trial.number}.log").read_text()
        assert f"epoch {max(trial.intermediate_values)}/9" in log
    wait_for(lambda: not survivors())


@pytest.mark.long
def test_a_local_ray_prunes_and_confirms_and_survives_a_lost_worker():
    Path("hold").touch()
    options = [*RANGES, *DEFAULTS, "--address=local", "--trials=20", "--workers=2", "--cost=size"]
    with launch(*options, *TRAIN, "--seed={seed}", "--pause=0.03") as driver:
        wait_for(lambda: len(starts()) == 2, driver)
        Path("hold").unlink()
        for start in starts():
            os.kill(psutil.Process(start["pids"][0]).ppid(), signal.SIGKILL)
        output = driver.communicate(timeout=300)[0]
    assert driver.returncode == 0 and output.count("lost its worker") == 2, output
    assert "beats the baseline" in output and "Traceback" not in output
    states = Counter(trial.state.name for trial in trials())
    assert states.keys() == {"COMPLETE", "PRUNED"} and len(starts()) == 22
    assert len({str(trial.params) for trial in trials()}) < 20
    assert_whole(20)


@pytest.mark.slow
def test_two_nodes_survive_ctrl_c_and_the_loss_of_one(cluster):
    options = [*RANGES, *DEFAULTS, f"--address={cluster.address}", "--gpus=1", "--trials=14"]
    arguments = [*options, *TRAIN, "--pause=0.1"]
    Path("hold").touch()
    with launch(*arguments) as driver:
        wait_for(lambda: len(starts()) == 2, driver)
        driver.send_signal(signal.SIGINT)
        output = driver.communicate(timeout=60)[0]
    assert driver.returncode == 130 and "Traceback" not in output, output
    wait_for(lambda: not survivors())
    Path("hold").unlink()
    with launch(*arguments) as driver:
        wait_for(lambda: len(starts()) >= 8, driver)
        Path("hold").touch()
        wait_for(lambda: sum(len(start["pids"]) > 1 for start in starts()) == 4, driver)
        before = {trial.number: trial.values for trial in trials() if trial.state.is_finished()}
        Path("hold").unlink()
        cluster.remove_node(cluster.second, allow_graceful=False)
        wait_for(lambda: len(survivors()) <= 3, driver)
        os.kill(survivors()[0], signal.SIGKILL)  # the program that hangs on the head
        output = driver.communicate(timeout=300)[0]
    assert driver.returncode == 0 and "lost its worker" in output, output
    assert before.items() <= {trial.number: trial.values for trial in trials()}.items()
    assert {start["CUDA_VISIBLE_DEVICES"] for start in starts()} == {"0"}
    assert_whole(14)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--metric=val_loss"], "with a number: size, train_loss, loss"),
        (["--hours=0.004"], "No trial has finished"),
    ],
)
def test_a_broken_script_and_the_deadline_end_the_run(cluster, options, said):
    if "hours" in options[0]:
        Path("hold").touch()
    with launch(*RANGES, f"--address={cluster.address}", *options, *TRAIN) as driver:
        output = driver.communicate(timeout=180)[0]
    assert driver.returncode == 2 and said in output and "Traceback" not in output, output
    assert 0 < len(starts()) <= 6
    wait_for(lambda: not survivors())

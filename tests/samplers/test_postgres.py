"""Four worker processes with the pruner, on a PostgreSQL server that the test starts."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import optuna
import pytest
from optuna.trial import TrialState

from tests.objectives import configurations
from tests.samplers.test_pruner import EPOCHS, count

WORKER = """
import os, sys, optuna
from mmbo_tune import MultimodalPruner, MultimodalSampler
from tests.samplers.test_pruner import training

def objective(trial):
    trial.set_user_attr("worker", str(os.getpid()))
    return training()(trial)

sampler, pruner = MultimodalSampler(seed=0, costs=["size"]), MultimodalPruner()
study = optuna.load_study(study_name="s", storage=sys.argv[1], sampler=sampler, pruner=pruner)
study.optimize(objective, n_trials=20)
"""


@pytest.fixture
def url():
    """A new server on a free port of the loopback address."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    if not found:
        pytest.skip("PostgreSQL is not installed. On Debian: apt-get install postgresql")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    user = "nobody" if os.name == "posix" and os.geteuid() == 0 else None  # it refuses to be root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *options):
            command = [Path(found).resolve().with_name(program), "--pgdata=data", *options]
            subprocess.run(command, cwd=folder, user=user, check=True, timeout=120)

        run("initdb", "--username=tuner", "--auth=trust", "--no-sync", "--no-locale", "-EUTF8")
        server = f"-h 127.0.0.1 -p {port} -k '' -c fsync=off"
        run("pg_ctl", "start", "--wait", "--log=log", f"--options={server}")
        try:
            yield f"postgresql+psycopg://tuner@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


@pytest.mark.long
@pytest.mark.postgres
def test_four_workers_with_one_seed_share_a_pruned_study(url, cli):
    storage = optuna.storages.RDBStorage(url)
    study = optuna.create_study(study_name="s", storage=storage)
    command, root = [sys.executable, "-c", WORKER, url], Path(__file__).parents[2]
    workers = [subprocess.Popen(command, cwd=root) for _ in range(4)]
    try:
        assert [worker.wait(timeout=600) for worker in workers] == [0] * 4
        trials = study.trials
        assert len(set(configurations(study))) == 80
        assert count(study, TrialState.COMPLETE) + count(study, TrialState.PRUNED) == 80
    finally:
        for worker in workers:
            worker.kill()
        storage.remove_session()
        storage.engine.dispose()
    assert len({t.user_attrs["worker"] for t in trials if t.state == TrialState.PRUNED}) == 4
    assert sum(len(trial.intermediate_values) for trial in trials) < 0.7 * 80 * EPOCHS
    best, *others = json.loads(cli("report", url, "--json").stdout)["alternatives"]
    assert best["value"] < 0.07
    assert any(row["costs"]["size"] <= best["costs"]["size"] / 2 for row in others)

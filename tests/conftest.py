import io
import logging
import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import optuna
import pytest

from tests.compatibility.objectives import write_images

ROOT = Path(__file__).parents[1]

# Set before Ray is imported: no usage statistics, and nodes that use the loopback address.
os.environ.update(
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    AWS_EC2_METADATA_DISABLED="true",  # the S3 client would ask a cloud for credentials
    RAY_worker_niceness="0",  # at Ray's low default priority, workers starve beside other tests
)
matplotlib.use("Agg")
optuna.logging.set_verbosity(optuna.logging.WARNING)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def shared():
    """Data that may not be redistributed, in a folder beside the repository."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the shared data is absent")
    return folder


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    return write_images(tmp_path_factory.mktemp("images"))


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command line in this process."""

    def run(*arguments, program="mmbo_tune"):
        main = __import__(f"{program}.cli", fromlist=["main"]).main
        monkeypatch.setattr(sys, "argv", [program, *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return subprocess.CompletedProcess(arguments, stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def private_ray(tmp_path_factory):
    """With the settings above, a Ray started by the tests contacts nothing."""
    pytest.importorskip("ray")
    home = tmp_path_factory.mktemp("home")
    # A head node probes cloud metadata addresses unless it finds this file.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(home))
        patch.delenv("RAY_ADDRESS", raising=False)
        yield


@pytest.fixture
def logged():
    """What is written to the package's log, from the level INFO up."""
    logger, text = logging.getLogger("optuna.mmbo_tune"), io.StringIO()
    logger.addHandler(handler := logging.StreamHandler(text))
    logger.setLevel(logging.INFO)
    yield text
    logger.setLevel(logging.NOTSET)
    logger.removeHandler(handler)

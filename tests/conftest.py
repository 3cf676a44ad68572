import subprocess
import sys
from pathlib import Path

import matplotlib
import optuna
import pytest

ROOT = Path(__file__).parents[1]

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

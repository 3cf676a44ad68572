import os
import signal

import pytest

from tests.loop.programs import SCRIPT, survivors


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The present folder, with the training script."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "train.py").write_text(SCRIPT)
    yield tmp_path
    for pid in survivors():
        os.kill(pid, signal.SIGKILL)

"""The manual's recipe for Hydra's sweeper. The dev extra has the pre-release that it names."""

import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from mmbo_tune.replay import list_optima
from tests.objectives import are_at


@pytest.mark.long
def test_the_recipe_finds_both_minima(tmp_path):
    manual = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
    section = manual.split("## Hydra")[1]
    assert f"hydra-optuna-sweeper=={version('hydra-optuna-sweeper')}" in section
    for language, name in (("yaml", "config.yaml"), ("python", "train.py")):
        (tmp_path / name).write_text(re.search(f"```{language}\n(.*?)```", section, re.DOTALL)[1])
    subprocess.run([sys.executable, "train.py", "--multirun"], cwd=tmp_path, check=True)
    assert are_at(list_optima(tmp_path / "sweep.db"), [-1, 1], 0.1, "x")

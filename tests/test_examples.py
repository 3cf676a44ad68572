"""Each Python example in the manual that is followed by its output gives that output."""

import re
from pathlib import Path

import optuna
import pytest

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"```python\n((?:(?!```).)*)```\s+```text\n(.*?)```", re.DOTALL)
EXAMPLES = [
    pytest.param(code, output, id=f"{page.stem}-{number}")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for number, (code, output) in enumerate(EXAMPLE.findall(page.read_text("utf-8")), start=1)
]
DECIMAL = re.compile(r" *-?\d+\.\d+")


def decimals(text):
    return sorted([float(n) for n in DECIMAL.findall(line)] for line in text.splitlines())


@pytest.mark.parametrize(("code", "output"), EXAMPLES)
def test_example(code, output, capsys, tmp_path, monkeypatch):
    if "set_constraint" in code and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("constraints need Optuna 5")
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    printed = capsys.readouterr().out
    assert DECIMAL.sub("", printed) == DECIMAL.sub("", output)
    # Another BLAS rounds differently, and the search then ends at slightly other points.
    for ours, theirs in zip(decimals(printed), decimals(output), strict=True):
        assert ours == pytest.approx(theirs, abs=0.7)


def test_the_readmes_forest_has_a_far_smaller_fallback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec((ROOT / "README.md").read_text("utf-8").split("```python")[1].split("```")[0], names)
    best, *others = names["find_alternatives"](names["study"])
    assert best.reason == "best"
    assert best.value > 0.96
    assert any(o.value > 0.85 and o.costs["nodes"] < best.costs["nodes"] / 4 for o in others)
    assert (tmp_path / "alternatives.png").exists()

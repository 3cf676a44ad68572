"""Run the manual's examples, and write their outputs and pictures back into it.

    python scripts/refresh_docs.py

It needs the extras ``dev``, and Chromium for the picture of the page.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import optuna

from mmbo_tune import plot_alternatives

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
EXAMPLE = re.compile(
    r"(```python\n((?:(?!```).)*)```\s+(?:Your trials may differ from these:\s+)?```text\n).*?```",
    re.DOTALL,
)
#: A table, a command that reads it as runs.csv, and the command's output.
COMMAND = re.compile(r"(```csv\n([^`]*)```\s+```sh\nmmbo-tune ([^`]*)```\s+```text\n)[^`]*```")
#: The pictures that examples save, by the name that each has in the manual.
SAVED = {"optima.png": "himmelblau.png"}
BROWSER = ["--headless", "--hide-scrollbars", "--disable-background-networking"]


def with_commands_output(example: re.Match[str]) -> str:
    """A match of ``COMMAND``, with what the command prints now."""
    Path("runs.csv").write_text(example[2], encoding="utf-8")
    command = [sys.executable, "-um", "mmbo_tune", *example[3].split()]
    output = subprocess.check_output(command, stderr=subprocess.STDOUT, encoding="utf-8")
    return f"{example[1]}{output}```"


def rerun(page: Path) -> list[dict[str, Any]]:
    """Replace the output of each of a page's examples. Returns the names that each defined."""
    namespaces: list[dict[str, Any]] = []

    def with_output(example: re.Match[str]) -> str:
        namespaces.append({})
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(example[2], namespaces[-1])
        return f"{example[1]}{output.getvalue()}```"

    text = EXAMPLE.sub(with_output, page.read_text("utf-8"))
    page.write_text(COMMAND.sub(with_commands_output, text), encoding="utf-8")
    return namespaces


def draw_forests(names: dict[str, Any]) -> None:
    """The pictures of the README's first study."""
    names["result"].plot().savefig(IMAGES / "slices.png")
    plot_alternatives(names["study"], n=6).savefig(IMAGES / "alternatives.png")
    names["result"].save(page := Path("report.html").resolve())
    options = [*BROWSER, "--window-size=1000,1480", f"--screenshot={IMAGES / 'report.png'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.append("--no-sandbox")
    subprocess.run(["chromium", *options, page.as_uri()], check=True, capture_output=True)


def main() -> None:
    """Run everything in a scratch folder."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        draw_forests(rerun(ROOT / "README.md")[0])
        for page in sorted((ROOT / "docs").rglob("*.md")):
            rerun(page)
        for saved, name in SAVED.items():
            shutil.copy(saved, IMAGES / name)


if __name__ == "__main__":
    main()

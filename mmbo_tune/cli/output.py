"""The files that commands write: JSON, CSV and pictures."""

import csv
import json
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmbo_tune.cli.terminal import say
from mmbo_tune.files import replacing
from mmbo_tune.passwords import without_passwords

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The version of the JSON object and of the CSV file.
FORMAT_VERSION = 1


def to_json(content: Mapping[str, Any]) -> str:
    """Strict JSON with the format's version. A number that is not finite becomes null."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, str):
            return without_passwords(value)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain({"format_version": FORMAT_VERSION, **content}), indent=2, default=str)


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if cell is None or isinstance(cell, int | float):
        return cell
    text = without_passwords(str(cell))
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if risky else text


def write_records(path: Path, names: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """A CSV file that is safe in a spreadsheet, with distinct names and a byte-order mark."""
    header: list[str] = []
    for name in [*names, "format_version"]:
        while name in header:
            name += "_"
        header.append(name)
    rows = [header, *([*row, FORMAT_VERSION] for row in rows)]
    with (
        replacing(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(_inert, row) for row in rows)
    say(f"Wrote {path}.")


def save_figure(figure: "Figure", path: Path) -> None:
    """Save and close a figure."""
    from matplotlib import pyplot

    with warnings.catch_warnings(record=True) as caught, replacing(path) as scratch:
        warnings.simplefilter("always")
        figure.savefig(scratch)
    pyplot.close(figure)
    lacking = any("Glyph" in str(warning.message) for warning in caught)
    say(f"Saved {path}." + " Its font lacks some of the characters in your names." * lacking)

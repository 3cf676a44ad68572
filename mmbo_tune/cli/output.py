"""The files that commands write: CSV and pictures."""

import csv
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmbo_tune.cli.terminal import say
from mmbo_tune.files import replacing
from mmbo_tune.text.json_text import FORMAT_VERSION
from mmbo_tune.text.numbers import parse_number
from mmbo_tune.text.passwords import hidden, without_passwords
from mmbo_tune.text.words import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _inert(cell: object, *, exact: bool = False) -> object:
    """A cell without control characters. What a spreadsheet would run gets a leading apostrophe."""
    if cell is None or isinstance(cell, int | float):
        return cell
    text = str(cell) if exact else without_passwords(str(cell))
    text = re.sub(r"[^\t\r\n]+", lambda part: printable(part[0], exact=True), text)
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if risky and not (exact and parse_number(text, ",") is not None) else text


def write_records(path: Path, names: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """A CSV file that is safe in a spreadsheet, with distinct names and its format's version."""
    header: list[str] = []
    for name in [*names, "format_version"]:
        while name in header:
            name += "_"
        header.append(name)
    shown: list[Sequence[object]] = [
        header,
        *([*map(hidden, names, row), FORMAT_VERSION] for row in rows),
    ]
    _write(path, (map(_inert, row) for row in shown), quoting=csv.QUOTE_NONNUMERIC)


def write_rows(path: Path, rows: Sequence[Sequence[object]], delimiter: str) -> None:
    """A CSV file of just these rows, which are for running and so have no mask."""
    _write(path, ([_inert(cell, exact=True) for cell in row] for row in rows), delimiter=delimiter)


def _write(path: Path, rows: Iterable[Iterable[object]], **dialect: Any) -> None:
    """The byte-order mark tells a spreadsheet the encoding."""
    with (
        replacing(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file,
    ):
        csv.writer(file, **dialect).writerows(rows)
    say(f"Wrote {path}.")


def save_figure(figure: "Figure", path: Path) -> None:
    """Save and close a figure."""
    from matplotlib import pyplot

    with warnings.catch_warnings(record=True) as caught, replacing(path) as scratch:
        warnings.simplefilter("always")
        figure.savefig(scratch)
    pyplot.close(figure)
    lacking = any("Glyph" in str(warning.message) for warning in caught)
    note = " Its font lacks some of the characters in your names." if lacking else ""
    say(f"Saved {path}.{note}")

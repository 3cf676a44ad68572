"""The files that commands write: JSON, CSV and pictures."""

import csv
import json
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmbo_tune.cli.terminal import say
from mmbo_tune.files import replacing
from mmbo_tune.numerals import parse_number
from mmbo_tune.passwords import hidden, is_secret, without_passwords
from mmbo_tune.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The version of the JSON object and of the CSV file.
FORMAT_VERSION = 1


def to_json(content: Mapping[str, Any], exact: Mapping[str, Any] | None = None) -> str:
    """Strict JSON with the format's version. A number that is not finite becomes null.

    Secrets are masked in the ``content``, and not in what is to be ``exact``.
    """

    def plain(value: Any, masked: bool) -> Any:
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        if isinstance(value, int | None):
            return value
        if isinstance(value, Mapping):
            return {
                plain(str(key), masked): plain(
                    hidden(key, item) if masked and is_secret(str(key)) else item, masked
                )
                for key, item in value.items()
            }
        if isinstance(value, list | tuple):
            return [plain(item, masked) for item in value]
        return without_passwords(str(value)) if masked else str(value)

    whole = plain({"format_version": FORMAT_VERSION, **content}, True) | plain(exact or {}, False)
    return json.dumps(whole, indent=2)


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
    say(f"Saved {path}." + " Its font lacks some of the characters in your names." * lacking)

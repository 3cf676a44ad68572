"""A file or DataFrame as rows of raw cells."""

import csv
import io
import json
import math
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from mmbo_tune.errors import InputError
from mmbo_tune.text.words import listing

MOST_ROWS, MOST_COLUMNS, MOST_CELLS, MOST_BYTES = 1_000_000, 2_000, 20_000_000, 500_000_000
# Left to choose among all encodings, the detector misreads short files.
NARROW, WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# Likeliest first: a comma inside a field is far more common than any of the others.
DELIMITERS = "\t;|,"
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
JSON_LAYOUTS = (
    "The layouts that are read are an array of objects, and JSON Lines: one object for each result."
)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>')
_VISIBLE = re.compile(r"\S")


@dataclass
class Sheet:
    """Rows that are not empty, each with its number in a spreadsheet, or its index in a frame.

    ``headed`` says that the first row is known to be the header.
    """

    rows: list[list[Any]]
    numbers: list[int]
    headed: bool = False
    notes: list[str] = field(default_factory=list)
    delimiter: str = ","


def is_blank(cell: object) -> bool:
    """Whether a cell holds nothing."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def load_sheet(source: Any, encoding: str | None = None, worksheet: str | None = None) -> Sheet:
    """Read a DataFrame, a dict of columns, or a file whose kind is told by its content."""
    if isinstance(source, Mapping):
        source = _frame_of(source)
    if hasattr(source, "columns") and hasattr(source, "index"):
        return _from_frame(source)
    if not isinstance(source, str | Path):
        raise InputError(
            "A table must be a path, a DataFrame or a dict of columns such as a search's "
            f"cv_results_, not {type(source).__name__}."
        )
    path = Path(source)
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB.")
    data = path.read_bytes()
    if data.startswith(WORKBOOK_MARKS):
        return _from_workbook(data, worksheet)
    text, notes = _decode(data, encoding)
    _check_size(max(text.count("\n"), text.count("\r")) - 1)
    start = r"\s*[\[{]" if path.suffix.lower() == ".json" else r'\s*(\[\s*)*\{\s*"|\s*\[\s*\['
    is_json = path.suffix.lower() in (".jsonl", ".ndjson") or re.match(start, text)
    sheet = _from_json(text) if is_json else _from_delimited(text)
    sheet.notes += notes
    return sheet


def _check_size(rows: int, columns: int = 1, cause: str = "") -> None:
    """Refuse a table that is past a limit, before it is laid out in memory."""
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(f"The table has {count:,} {what}, and the limit is {most:,}.{cause}")


def _numbered(rows: Iterator[tuple[int, list[Any]]], headed: bool = False) -> Sheet:
    kept = [(number, row) for number, row in rows if not all(map(is_blank, row))]
    if not kept:
        raise InputError("The table is empty.")
    _check_size(len(kept) - 1, max(len(row) for _, row in kept))
    return Sheet([row for _, row in kept], [number for number, _ in kept], headed)


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding is a guess."""
    if encoding is None:
        # Digits are half NULs in a wide encoding. What is valid UTF-8 was meant as that.
        family = WIDE if data.rstrip(b"\0").count(0) > len(data) / 10 else NARROW
        matches = from_bytes(data, cp_isolation=family, threshold=math.inf)
        found = min(matches, key=lambda own: "utf_8" not in own.could_be_from_charset, default=None)
        if found is None:
            raise InputError(
                "The file is not a workbook, nor text in Unicode or Windows-1252. If it is text, "
                "name its encoding with --encoding."
            )
        text, guessed = str(found), found.encoding == "cp1252" and not data.isascii()
    else:
        try:
            text, guessed = data.decode(encoding), False
        except LookupError:
            raise InputError(f"There is no encoding called {encoding!r}.") from None
        except UnicodeError:
            raise InputError(f"The file is not a workbook, nor text in {encoding}.") from None
    if "\0" in (text := text.lstrip("\ufeff").rstrip("\x1a\0")):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"The file is not a workbook, nor text: line {line} has a NUL byte.")
    note = "Not UTF-8, so read as Windows-1252; --encoding names another."
    return text, [note] if guessed else []


def _from_delimited(text: str) -> Sheet:
    def reader(delimiter: str) -> Any:
        lines = io.StringIO(text, newline="")
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def regularity(delimiter: str) -> int:
        widths = Counter(len(row) for row in islice(reader(delimiter), 200) if len(row) > 1)
        return max(widths.values(), default=0)

    def records(rows: Any) -> Iterator[tuple[int, list[Any]]]:
        start = 1
        # A spreadsheet counts a cell with line breaks as one row.
        for number, row in enumerate(rows, start=1):
            if rows.line_num > start and any(
                cell.count(rows.dialect.delimiter) > 1 for cell in row
            ):
                _check_quotes(text, rows.dialect.delimiter, start)
            yield number, row
            start = rows.line_num + 1

    try:
        if declared := re.match(r'"?sep=(.)"?(\r\n?|\n)', text):
            text = text[declared.end() :]
        delimiter = declared[1] if declared else max(DELIMITERS, key=regularity)
        _check_size(text.count("\n") - 1, max(map(len, islice(reader(delimiter), 200)), default=1))
        return replace(_numbered(records(reader(delimiter))), delimiter=delimiter)
    except csv.Error as error:
        raise InputError(f"The file is not a readable table: {error}.") from None


def _check_quotes(text: str, delimiter: str, line: int) -> None:
    """Refuse a quote that is never closed, which would swallow the rows after it."""
    rest = islice(io.StringIO(text, newline=""), line - 1, None)
    try:
        next(csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(f"Row {line} opens a quote that is never closed.") from None


def _from_workbook(data: bytes, worksheet: str | None) -> Sheet:
    try:
        if data.startswith(WORKBOOK_MARKS[0]):
            _check_extent(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        cells_of = partial(book.get_sheet_by_name, load_merged_cells=False)
        filled = [name for name in book.sheet_names if cells_of(name).height]
        if worksheet is not None and worksheet not in filled:
            raise InputError(f"There is no sheet {worksheet!r}. Sheets: {listing(filled)}.")
        shown = {s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible}
        visible = [name for name in filled if name in shown] or filled
        tables = (name for name in visible if _could_be_results(cells_of(name)))
        name = worksheet or next(tables, (visible or book.sheet_names)[0])
        cells = cells_of(name)
        _check_size(cells.height - 1, cells.width)
        sheet = _numbered(enumerate(cells.to_python(skip_empty_area=False), start=1))
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"The file is not a readable workbook: {error}.") from None
    if len(filled) > 1 and worksheet is None:
        sheet.notes.append(f"Read sheet {name!r}; --sheet chooses among {listing(filled)}.")
    return sheet


def _check_extent(data: bytes) -> None:
    """Refuse an xlsx file with a far cell. The reader would lay out all the empty ones up to it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
            raise InputError(
                f"Unpacked, the workbook is over the limit of {MOST_BYTES // 10**6} MB."
            )
        for name in (n for n in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$", n)):
            if cells := _FILLED_CELL.findall(archive.read(name)):
                letters = max({own for own, _ in cells}, key=lambda s: (len(s), s))
                row = cells[-1][1]
                width = sum((c - ord("A") + 1) * 26**i for i, c in enumerate(reversed(letters)))
                cause = f" A sheet reaches to {(letters + row).decode()}. Delete any stray cell."
                _check_size(int(row) - 1, width, cause)


def _could_be_results(cells: CalamineSheet) -> bool:
    """A cover sheet has one column, or no cell that starts with a number."""
    top = (str(cell) for row in cells.to_python(nrows=200) for cell in row)
    return cells.width > 1 and any(re.match(r"\W*\d", cell) for cell in top)


def flattened(record: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested dicts, each named by its keys with slashes between."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}/")
        else:
            yield f"{prefix}{key}", value


def _documents(text: str) -> Iterator[tuple[int, Any]]:
    """Each JSON value in the text, with the line on which it starts."""
    decoder, start, end, line = json.JSONDecoder(), 0, 0, 1
    while found := _VISIBLE.search(text, end):
        line, start = line + text.count("\n", start, found.start()), found.start()
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            line = error.lineno if text[start] == "[" else line
            raise InputError(f"Line {line} is not valid JSON: {error}.") from None
        except (ValueError, RecursionError):
            raise InputError(f"Line {line} has too long a number, or nests too deeply.") from None
        yield line, value


def _from_json(text: str) -> Sheet:
    records = list(_documents(re.sub(r"\r\n?", "\n", text)))
    if len(records) == 1:
        if not isinstance(records[0][1], list):
            raise InputError(f"The file holds a single JSON object. {JSON_LAYOUTS}")
        records = list(enumerate(records[0][1], start=1))
    for number, record in records:
        if not isinstance(record, dict):
            raise InputError(f"Record {number} is not a JSON object. {JSON_LAYOUTS}")
    flat = [(number, dict(flattened(record))) for number, record in records]
    names = list(dict.fromkeys(name for _, record in flat for name in record))
    _check_size(len(flat), len(names), " Each distinct key of the records is a column.")
    rows = [(number, [record.get(name) for name in names]) for number, record in flat]
    return _numbered(iter([(0, names), *rows]), headed=True)


def _frame_of(columns: Mapping[Any, Any]) -> Any:
    import pandas as pd

    if "mean_test_score" in columns and not any(str(n).startswith("param") for n in columns):
        raise InputError(
            "These cv_results_ have no parameters. For OptunaSearchCV, use report(search.study_)."
        )
    try:
        return pd.DataFrame(dict(columns))
    except (ValueError, TypeError) as error:
        raise InputError(f"A dict must hold columns of one length: {error}.") from None


def _from_frame(frame: Any) -> Sheet:
    _check_size(*frame.shape)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    names = [
        "_".join(filter(None, map(str, c))) if isinstance(c, tuple) else c for c in frame.columns
    ]
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    labels = frame.index.tolist()
    own = frame.index.is_unique and all(type(label) is int and label >= 0 for label in labels)
    numbers = labels if own else range(len(rows))
    return _numbered(zip([0, *numbers], [names, *rows], strict=True), headed=True)

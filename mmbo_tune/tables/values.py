"""Raw cells as numbers, booleans, None or text, however they were written or spelt."""

import math
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import time, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np

from mmbo_tune.errors import InputError
from mmbo_tune.tables.exports import sounds_like_cost
from mmbo_tune.text.numbers import PATTERNS, parse_number, parse_seconds
from mmbo_tune.text.words import ONE_AS_COUNT, key_of, listing

MISSING = {"", "none", "null", "nan", "na", "n/a", "#n/a", "<na>", "-", "--", "–", "—"}
ALSO_WORDS = {"none", "NONE", "na", "Na"}
WORDS = {"true": True, "false": False, "inf": math.inf, "-inf": -math.inf}
WORDS |= {"infinity": math.inf, "-infinity": -math.inf}
# In scikit-learn, 1 is one feature or sample, and 1.0 is all of them.
COUNT_OR_SHARE = (
    r"(.*[ _./])?(max_features|max_samples|min_samples_\w+|m(in|ax)_df|n_features_to_select)"
)


def is_numeric(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return any(parse_number(cell, mark) is not None for mark in PATTERNS)
    return isinstance(cell, Real) and not isinstance(cell, bool)


def decimal_mark(cells: Iterable[object]) -> str | None:
    """The mark that most of the cells can only be read with; None if none of them tells."""
    votes = dict.fromkeys(PATTERNS, 0)
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            fitting = [mark for mark in PATTERNS if parse_number(cell, mark) is not None]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
                if votes[fitting[0]] == 200:
                    break
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def parse_column(name: str, cells: Sequence[Any], mark: str | None) -> list[Any]:
    """Typed values. ``mark`` is the table's decimal mark, if that is known."""
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    if mark == "," and decimal_mark(texts) == ".":
        mark = "."
    if mark is None:
        _refuse_ambiguous(name, texts)
    parsed = {text: _parse_text(text, mark or ".") for text in texts}
    if any(isinstance(value, str) for value in parsed.values()) and "None" not in texts:
        # Among words, "none" and "Na" are words too.
        parsed |= {text: text.strip() for text in texts if text.strip() in ALSO_WORDS}
    if sounds_like_cost(key_of(name)):
        parsed = {t: v if (time := parse_seconds(t)) is None else time for t, v in parsed.items()}
    values = [parsed[cell] if isinstance(cell, str) else _native(cell) for cell in cells]
    floats = [value for value in values if isinstance(value, float)]
    if all(value.is_integer() and abs(value) < 2**53 for value in floats):
        return [int(value) if isinstance(value, float) else value for value in values]
    return [float(value) if type(value) is int else value for value in values]


def as_codes(cells: Sequence[Any]) -> list[Any] | None:
    """The cells as text if one has leading zeros, as 007 has, which no quantity is written with."""
    if not any(re.fullmatch(r"\s*0\d+\s*", t) for t in {c for c in cells if isinstance(c, str)}):
        return None
    texts = ("" if cell is None else str(cell).strip() for cell in cells)
    return [None if text.casefold() in MISSING else text for text in texts]


def _refuse_ambiguous(name: str, texts: Iterable[str]) -> None:
    """1,024 beside 512 is a thousand; with nothing to go by it could be either."""
    numbers = {text: parse_number(text) for text in texts}
    unclear = [text for text, number in numbers.items() if number is not None and "," in text]
    if unclear and not any(n is not None and 16 <= abs(n) < 1000 for n in numbers.values()):
        raise InputError(
            f"{unclear[0]!r} in column {name!r} could have a decimal comma or a thousands "
            "separator. Say which mark is the decimal one with --decimal."
        )


def _parse_text(text: str, mark: str) -> Any:
    number = parse_number(text, mark)
    if number is None and mark == ",":
        number = parse_number(text)
    if number is not None:
        return number
    if re.match(r"'[=+@-]", text):  # how a spreadsheet keeps text from being a formula
        return text[1:].strip()
    word = text.strip().casefold()
    return None if word in MISSING else WORDS.get(word, text.strip())


def _native(cell: Any) -> Any:
    if cell is None or isinstance(cell, bool | np.bool_):
        return None if cell is None else bool(cell)
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, time):  # how a workbook gives a duration of less than a day
        return parse_seconds(cell.strftime("%H:%M:%S.%f"))
    if isinstance(cell, Integral) and abs(int(cell)) > sys.float_info.max:
        return math.inf if int(cell) > 0 else -math.inf
    if isinstance(cell, Real):
        return int(cell) if isinstance(cell, Integral) else None if cell != cell else float(cell)
    return str(cell)


def with_spellings(
    name: str,
    cells: Sequence[Any],
    column: list[Any],
    settings: Callable[[], list[Any]],
    notes: list[str],
) -> list[Any]:
    """The typed column, in which two spellings are one value unless they meet at one setting.

    ``settings`` gives each row's other settings. Words may differ in their letter case, spaces or
    composed accents, and numbers in trailing zeros, as the versions 1.1 and 1.10 do.
    """
    groups: dict[Any, Counter[str]] = {}
    for (cell, value), count in Counter(zip(map(_text, cells), column, strict=True)).items():
        if isinstance(value, str):
            groups.setdefault(key_of(value), Counter())[value] += count
        elif isinstance(value, float) and re.fullmatch(r"\d+\.\d+", cell):
            groups.setdefault(value, Counter())[cell] += count
    if not (groups := {key: own for key, own in groups.items() if len(own) > 1}):
        return column
    keys = [key_of(value) if isinstance(value, str) else value for value in column]
    texts = [v if isinstance(v, str) else _text(c) for c, v in zip(cells, column, strict=True)]
    places: dict[tuple[Any, Any], list[str]] = {}
    for key, setting, text in zip(keys, settings(), texts, strict=True):
        places.setdefault((key, setting), []).append(text)
    # Repeats of one setting may be pasted from two sources, so numbers must meet as no others do.
    repeats = max((len(own) for (key, _), own in places.items() if key not in groups), default=1)
    apart = {
        key
        for (key, _), own in places.items()
        if key in groups and len(set(own)) > 1 and (isinstance(key, str) or len(own) > repeats)
    }
    for keep, verb, sign in (
        (True, "kept apart, as they meet at one setting", " and "),
        (False, "read as one category", " = "),
    ):
        said = [
            sign.join(map(repr, own))
            for key, own in groups.items()
            if (key in apart) == keep and (keep or isinstance(key, str))
        ]
        if said:
            notes.append(f"In {name!r}, {verb}: {listing(said)}.")
    if not all(isinstance(key, str) for key in apart):
        return [None if value is None else text for value, text in zip(column, texts, strict=True)]
    usual = {
        key: unicodedata.normalize("NFC", own.most_common(1)[0][0])
        for key, own in groups.items()
        if isinstance(key, str) and key not in apart
    }
    return [usual.get(key, value) for key, value in zip(keys, column, strict=True)]


def _text(cell: Any) -> str:
    return cell.strip() if isinstance(cell, str) else ""


def ones_apart(
    name: str, cells: Sequence[Any], column: list[Any], written: Sequence[Any] | None
) -> list[Any]:
    """Keep 1 and 1.0 as two categories where they mean two things.

    ``written`` is the ``params`` column of ``cv_results_``, which keeps what a spreadsheet loses.
    """
    own = name.removeprefix("param_")
    if 1 not in column or not (written or re.fullmatch(COUNT_OR_SHARE, key_of(own))):
        return column
    texts = [str(cell).strip() for cell in cells]
    if written:
        found = (
            re.search(rf"""['"]{re.escape(own)}['"]: (1(?:\.0)?)[,}}]""", str(w)) for w in written
        )
        texts = [match[1] if match else "" for match in found]
    if not {"1", "1.0"} <= set(texts):
        return column
    # Python holds 1 and 1.0 equal, so the count becomes a word.
    return [
        ONE_AS_COUNT if text == "1" else value for text, value in zip(texts, column, strict=True)
    ]

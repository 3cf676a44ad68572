"""Values that are spelt differently and are the same, or spelt alike and are not."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from mmbo_tune.text.words import ONE_AS_COUNT, key_of, listing

# In scikit-learn, 1 is one feature or sample, and 1.0 is all of them.
COUNT_OR_SHARE = (
    r"(.*[ _./])?(max_features|max_samples|min_samples_\w+|m(in|ax)_df|n_features_to_select)"
)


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

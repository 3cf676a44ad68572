"""Values that are spelt differently and are the same, or spelt alike and are not."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

from mmbo_tune.text import ONE_AS_COUNT, key_of, listing

# In scikit-learn, 1 is one feature or sample, and 1.0 is all of them.
COUNT_OR_SHARE = (
    r"(.*[ _./])?(max_features|max_samples|min_samples_\w+|m(in|ax)_df|n_features_to_select)"
)


def unified(name: str, column: list[Any], notes: list[str]) -> list[Any]:
    """One spelling for categories that differ only in letter case, spaces or composed accents."""
    groups: dict[str, list[str]] = {}
    for text, _ in Counter(cell for cell in column if isinstance(cell, str)).most_common():
        groups.setdefault(key_of(text), []).append(text)
    usual = {
        text: unicodedata.normalize("NFC", g[0]) for g in groups.values() if g[1:] for text in g
    }
    if usual:
        merged = (" = ".join(map(repr, group)) for group in groups.values() if group[1:])
        notes.append(f"In {name!r}, read as one category: {listing(merged)}.")
    return [usual.get(cell, cell) if isinstance(cell, str) else cell for cell in column]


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

"""Which of a trial's attributes a report may show.

No list of patterns finds every secret in a command, a header or a configuration. So a report that
is sent on shows no text unless that is plainly a file's path.
"""

import re
from collections.abc import Mapping
from numbers import Number
from pathlib import PurePath
from typing import Any

import numpy as np

from mmbo_tune.text.passwords import MASK, hidden, without_passwords

#: A longer text than this is no name or path.
LONGEST_TEXT = 500
# A path has no space, quote, colon, @ or ? beyond its root, which is no web address. It may have
# assignments, as in "epoch=3.ckpt", and it is more than one word: it has a folder or an extension.
_ROOT = r"[A-Za-z]:[/\\]|(?:s3|gs|gcs|az|hdfs|file)://"
_PATH = re.compile(rf"(?:{_ROOT})?[\w./\\~=,+()\[\]-]+")
_HAS_FOLDER, _HAS_EXTENSION = re.compile(r"[^=]*[/\\].*"), re.compile(r".*\w\.[a-z][a-z0-9]{0,10}")
# A key in base 64 may have slashes too.
_KEY = re.compile(r"(?=.*[a-z])(?=(?:.*[A-Z]){4})[A-Za-z0-9+/]{20,}=*")


def is_path(value: object) -> bool:
    """Whether a value is plainly the path of a file or a folder, with no known secret in it."""
    if not isinstance(value, str | PurePath) or len(text := str(value)) > LONGEST_TEXT:
        return False
    named = _HAS_FOLDER.fullmatch(text) or _HAS_EXTENSION.fullmatch(text)
    plain = isinstance(value, PurePath) or (named and _PATH.fullmatch(text))
    return bool(plain and not _KEY.fullmatch(text) and without_passwords(text) == text)


def shareable(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes with a mask in place of all but their numbers and paths."""

    def kept(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {key: kept(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(kept, value))
        return value if isinstance(value, Number | None) or is_path(value) else MASK

    return dict(kept(hidden("", attributes)))

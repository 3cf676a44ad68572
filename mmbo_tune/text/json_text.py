"""The one writer of the JSON that people get. Secrets are masked in all that is not ``exact``."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmbo_tune.text.passwords import hidden, without_passwords
from mmbo_tune.text.words import ONE_AS_COUNT

#: The version of the commands' JSON objects and CSV files.
FORMAT_VERSION = 1
_STRING_OR_NOT_FINITE = re.compile(r'"(?:\\.|[^"\\])*"|-?Infinity|NaN')


def _plain(value: Any, exact: bool) -> Any:
    """The value in the types that JSON has."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        items = (value if exact else hidden("", value)).items()
        return {_plain(str(key), exact): _plain(item, exact) for key, item in items}
    if isinstance(value, list | tuple):
        return [_plain(item, exact) for item in value]
    if isinstance(value, int | float | None):
        return value
    text = str(value) if exact else without_passwords(str(value))
    return 1 if text == ONE_AS_COUNT else text


def _written(plain: Any, words: Mapping[str, str], **layout: Any) -> str:
    """JSON has no numbers that are not finite, so these ``words`` stand for them."""
    return _STRING_OR_NOT_FINITE.sub(lambda m: words.get(m[0], m[0]), json.dumps(plain, **layout))


def literal(value: Any, *, exact: bool = False) -> str:
    """A setting or a value on one line, which reads back as it was: infinity is 1e999."""
    words = {"Infinity": "1e999", "-Infinity": "-1e999", "NaN": "NaN" if exact else "null"}
    return _written(_plain(value, exact), words, ensure_ascii=False)


def to_json(content: Mapping[str, Any], exact: Mapping[str, Any] | None = None) -> str:
    """A command's object, with the format's version. A number that is not finite is null."""
    whole = _plain({"format_version": FORMAT_VERSION, **content}, False) | _plain(exact or {}, True)
    return _written(whole, dict.fromkeys(("Infinity", "-Infinity", "NaN"), "null"), indent=2)

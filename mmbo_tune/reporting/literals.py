"""Parameters as strict JSON, which reads back as the trial's own values."""

import json
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mmbo_tune.passwords import hidden, without_passwords
from mmbo_tune.text import ONE_AS_COUNT


def literal(value: Any, *, exact: bool = False) -> str:
    """One value. JSON has no word for infinity, but 1e999 reads as it.

    Unless it is to be ``exact``, a password is masked and NaN is null.
    """
    inner = partial(literal, exact=exact)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        value = value if exact else hidden("", value)
        pairs = (f"{inner(str(key))}: {inner(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inner, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        if math.isnan(value):
            return "NaN" if exact else "null"
        return "1e999" if value > 0 else "-1e999"
    if value is None or isinstance(value, int | float):
        return json.dumps(value)
    text = str(value) if exact else without_passwords(str(value))
    return "1" if text == ONE_AS_COUNT else json.dumps(text, ensure_ascii=False)

"""Resource limits such as ``num_param<=5e6``. They are parsed, never run as code."""

import math
import operator
import re
from dataclasses import dataclass
from typing import Any

from mmbo_tune.errors import InputError
from mmbo_tune.numerals import parse_number
from mmbo_tune.study.parameter import is_number

COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


@dataclass(frozen=True)
class Limit:
    """A bound on one column."""

    column: str
    comparison: str
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Limit":
        """Read COLUMN, then one of <=, <, >= and >, then a number."""
        match = re.fullmatch(r"(.+)([<>]=?)([^<>=]+)", text, re.DOTALL)
        bound = parse_number(match[3]) if match else None
        if match is None or bound is None or not match[1].strip():
            raise InputError(
                f"The limit {text!r} is not a column, one of <=, <, >= and >, and a number, "
                'as in "num_param<=5e6".'
            )
        return cls(match[1].strip(), match[2], bound)

    def excess(self, value: Any) -> float:
        """By how much a value breaks the limit: at most 0 if it keeps it, ∞ if it is no number."""
        if not is_number(value):
            return math.inf
        gap = abs(float(value) - self.bound)
        return (
            -gap if COMPARISONS[self.comparison](value, self.bound) else gap or math.ulp(self.bound)
        )

    def __str__(self) -> str:
        return f"{self.column}{self.comparison}{self.bound:g}"

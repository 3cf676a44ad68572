"""The one formatter of the numbers that people read, and the parser of those that they write."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

#: The significant digits of a result, of a parameter or a cost, and of the least in any column.
RESULT_DIGITS, DIGITS, FEWEST_DIGITS = 5, 4, 3
#: Numbers that agree to this many significant digits differ only by the errors of arithmetic.
MOST_DIGITS = 13
# Outside this range of sizes, a column has exponents.
SMALLEST, LARGEST = 1e-4, 1e12
#: A loss ends at 0, a share or R² at 1, and a percentage at 100. No other number may look like one.
METRIC_ENDS = (0.0, 1.0, 100.0)
FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋％−", "0123456789.,-+%-")
SECONDS = {"ms": 1e-3, "sec": 1, "s": 1, "min": 60, "m": 60, "h": 3600, "d": 86400}


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else 0


def _cleaned(value: float) -> str:
    return f"{value:.{MOST_DIGITS}g}"


@dataclass(frozen=True)
class Figures:
    """Writes a column of numbers alike: with fixed ``decimals``, and perhaps an ``exponent``.

    Thousands are ``grouped`` by commas. ``towards`` is 1 to round up, and −1 to round down.
    """

    decimals: int
    exponent: bool = False
    grouped: bool = True
    towards: float = 0

    @classmethod
    def exact(
        cls, values: Iterable[float], digits: int = DIGITS, *, exponent: bool = False
    ) -> "Figures":
        """``digits`` significant digits, and more if two values look alike. No needless 0."""
        distinct = {float(_cleaned(value)) for value in values if math.isfinite(value)}
        sizes = [abs(value) for value in distinct if value] or [1.0]
        decimals = max(digits - 1 - _magnitude(max(sizes)), 0)
        decimals = max(decimals, FEWEST_DIGITS - 1 - _magnitude(min(sizes)))
        is_long = _magnitude(max(sizes)) + decimals >= MOST_DIGITS
        figures = cls(decimals)
        if exponent or min(sizes) < SMALLEST or max(sizes) >= LARGEST or is_long:
            figures = cls(digits - 1, exponent=True)
        apart = distinct.union(side * end for end in METRIC_ENDS[1:] for side in (-1, 1))
        figures = next(f for f in figures._longer() if len(set(map(f, apart))) == len(apart))
        shorter = (replace(figures, decimals=count) for count in range(figures.decimals + 1))
        return next(f for f in shorter if all(f.rounded(v) == figures.rounded(v) for v in distinct))

    @classmethod
    def noisy(cls, value: float, width: float, largest: float) -> "Figures":
        """Two digits of the ``width`` of this value's interval, and at least three of the value."""
        size = max(abs(value), width)
        digits = min(max(_magnitude(size) - _magnitude(width) + 2, FEWEST_DIGITS), MOST_DIGITS)
        decimals = max(digits - 1 - _magnitude(size), 0)
        is_long = _magnitude(largest) + decimals >= MOST_DIGITS
        if size < SMALLEST or largest >= LARGEST or is_long:
            return cls(digits - 1, exponent=True)
        return cls(decimals)

    @classmethod
    def of_results(cls, results: Sequence[Any]) -> "Figures":
        """For objects with a ``value`` and an ``interval``: enough for the first real interval."""
        values = [result.value for result in results]
        for result in results:
            if (width := result.interval[1] - result.interval[0]) > 0:
                return cls.noisy(result.value, width, max(map(abs, values)))
        return cls.exact(values, RESULT_DIGITS)

    def interval(self, ends: tuple[float, float]) -> str:
        """The text of an interval."""
        return f"{self(ends[0])} to {self(ends[1])}"

    def estimate(self, value: float, ends: tuple[float, float]) -> str:
        """A value with its 90% interval, unless it is exact."""
        return (
            f"about {self(value)} (90% interval {self.interval(ends)})"
            if ends[1] > ends[0]
            else self(value)
        )

    def _longer(self) -> Iterator["Figures"]:
        return (replace(self, decimals=self.decimals + more) for more in range(2 * MOST_DIGITS))

    def rounded(self, value: float) -> float:
        """The number that is shown for this one."""
        if not math.isfinite(value):
            return value
        if not self.towards:
            return float(f"{value:.{self.decimals}{'e' if self.exponent else 'f'}}") + 0.0
        number, mode = Decimal(_cleaned(value)), ROUND_CEILING if self.towards > 0 else ROUND_FLOOR
        last = (number.adjusted() if self.exponent else 0) - self.decimals
        return float(number.quantize(Decimal(1).scaleb(last), mode, Context(prec=400))) + 0.0

    def __call__(self, value: float) -> str:
        """The text of a value; nothing for NaN."""
        if math.isnan(value):
            return ""
        is_long = abs(value) >= 1 and _magnitude(value) + min(self.decimals, 6) >= MOST_DIGITS
        if self.exponent or is_long:
            return f"{self.rounded(value):.{self.decimals if self.exponent else DIGITS}e}"
        return f"{self.rounded(value):{',' if self.grouped else ''}.{self.decimals}f}"


def amount(value: float, towards: float = 0) -> str:
    """One cost, or another quantity that stands alone."""
    return replace(Figures.exact([value]), towards=towards)(value)


def bound_between(own: float, rival: float) -> str:
    """A bound that ``own`` keeps and ``rival`` breaks, in few digits and close to ``own``."""
    side = 1 if own < rival else -1
    for digits in range(2, 18):
        rounded = Context(digits, ROUND_CEILING).create_decimal(Decimal(repr(float(side * own))))
        if float(rounded) < side * rival:
            break
    bound = side * rounded.normalize()
    text = format(bound, "f" if not bound or SMALLEST <= abs(bound) < 1e5 else "e").replace(
        "e+", "e"
    )
    return f"{'≤' if side > 0 else '≥'} {text}"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '’\u00a0\u202f\u2009]\d{{3}})+"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}" if other == "," else grouped
    return re.compile(
        rf"([+-]?)({grouped}|{lakhs}|\d*)(?:[{mark}](\d*))?"
        rf"([eE][+-]?\d{{1,3}})?[ \u00a0\u202f]*(%?)"
    )


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(text: str, mark: str = ".") -> float | None:
    """The number that a text spells with this decimal mark, or None. 85% is 0.85."""
    whole, point, fraction = text.partition(mark)
    if text.isascii() and whole.isdigit() and len(text) < 100 and (fraction.isdigit() or not point):
        return float(f"{whole}.{fraction}") if point else int(whole)  # most are as plain as this
    match = PATTERNS[mark].fullmatch(text.translate(FULL_WIDTH).strip().lstrip("'"))
    if match is None or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    whole = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    if not (fraction or exponent or percent) and len(whole) < 100:
        return int(sign + whole)
    plain = f"{sign}{whole or 0}.{fraction or 0}{exponent}"
    return float(Decimal(plain) / 100) if percent else float(plain)


def parse_seconds(text: str) -> float | None:
    """The seconds that "44.8s", "1h 3min" or "0 days 00:01:30" spell, or None."""
    number = r"\d+(?:[.,]\d+)?"
    if clock := re.fullmatch(rf"(?:(\d+) days?,? )?(\d+):(\d\d):({number})", text.strip()):
        parts = list(zip(clock.groups("0"), "dhms", strict=True))
    elif re.fullmatch(rf"(?:\s*{number} ?(?:{'|'.join(SECONDS)}))+\s*", text):
        parts = re.findall(rf"({number}) ?([a-z]+)", text)
    else:
        return None
    return sum(float(amount.replace(",", ".")) * SECONDS[unit] for amount, unit in parts)

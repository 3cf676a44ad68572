"""Numbers as a report writes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mmbo_tune.results.rows import Alternative, Estimate, Optimum
from mmbo_tune.text import printable

# An exact result gets at most the first number of significant digits, and a noisy one at least the
# second. Beyond the third number of digits, a figure has an exponent.
EXACT_DIGITS, NOISY_DIGITS, LONGEST = 5, 3, 10


def amount(value: float) -> str:
    """A cost for people to read; nothing if it is not known."""
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e12 else f"{value:.4g}"


def choice(value: object) -> str:
    """A parameter's value for people to read."""
    if isinstance(value, float):
        return f"{value:.0f}" if 9999.5 <= abs(value) < 1e12 else f"{value:.4g}"
    return printable(value)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(value)) if 0 < value < math.inf else 0


@dataclass(frozen=True)
class Figures:
    """Writes every value of the objective with the same number of ``decimals``."""

    decimals: int

    @classmethod
    def of(cls, rows: Sequence[Alternative | Optimum | Estimate]) -> "Figures":
        """Enough decimals for two digits of the first row's interval, or for an exact result."""
        if not rows:
            return cls(0)
        sizes = [abs(row.value) for row in rows]
        # A best value near zero must not give the others a long tail of digits.
        size = _magnitude(max(sizes[0], max(sizes) / 100))
        if widths := [high - low for low, high in (row.interval for row in rows) if high > low]:
            needed = max(1 - _magnitude(widths[0]), NOISY_DIGITS - 1 - size)
            return cls(max(min(needed, LONGEST - 3 - size), 0))
        most = max(EXACT_DIGITS - 1 - size, 0)
        enough = (d for d in range(most) if all(round(s, d) == round(s, most) for s in sizes))
        return cls(next(enough, most))

    def __call__(self, value: float) -> str:
        if self.decimals > LONGEST or abs(value) >= 10**LONGEST:
            return f"{value:.{EXACT_DIGITS - 1}e}"
        return f"{round(value, self.decimals) + 0.0:,.{self.decimals}f}"  # the sum has no sign at 0

    def interval(self, row: Alternative | Optimum | Estimate) -> str:
        """The ends of a row's interval."""
        return "{} to {}".format(*map(self, row.interval))

    def estimate(self, row: Alternative | Optimum) -> str:
        """A row's estimate with its interval, or its value if that is exact."""
        exact = not row.interval[1] > row.interval[0]
        return self.of_estimate(Estimate(row.value if exact else row.predicted_value, row.interval))

    def of_estimate(self, estimate: Estimate) -> str:
        """A value with its interval, unless it is exact."""
        if not estimate.interval[1] > estimate.interval[0]:
            return self(estimate.value)
        return f"about {self(estimate.value)} (90% interval {self.interval(estimate)})"

"""The objective's values and intervals, as a report writes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from mmbo_tune.analysis.rows import Alternative, Estimate, Optimum
from mmbo_tune.text.figures import RESULT_DIGITS, Figures

Result: TypeAlias = Alternative | Optimum | Estimate


@dataclass(frozen=True)
class ResultFigures:
    """Writes every value of the objective with the same ``figures``."""

    figures: Figures

    @classmethod
    def of(cls, rows: Sequence[Result]) -> "ResultFigures":
        """Enough digits for the first interval among these rows, or to tell exact ones apart."""
        values = [row.value for row in rows]
        for row in rows:
            if (width := row.interval[1] - row.interval[0]) > 0:
                return cls(Figures.noisy(row.value, width, max(map(abs, values))))
        return cls(Figures.exact(values, RESULT_DIGITS))

    def __call__(self, value: float) -> str:
        return self.figures(value)

    def interval(self, row: Result) -> str:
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

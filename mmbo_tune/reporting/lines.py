"""The words and figures of a report's rows, which every format shows alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmbo_tune.results.analysis import Analysis
from mmbo_tune.results.rows import Alternative, Optimum
from mmbo_tune.text import brief, counted, printable

# A row names so many of its differences from the best.
MOST_DIFFERENCES = 5


class Line(NamedTuple):
    """A row as text. ``figures`` go under the listing's ``headings``."""

    figures: list[str]
    reason: str
    setting: str


def amount(value: float) -> str:
    """A cost for people to read; nothing if it is not known."""
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def with_interval(row: Alternative | Optimum) -> str:
    """The value and, unless it is exact, its interval, to the digits that this supports."""
    low, high = row.interval
    if not high > low:
        return brief(row.value)
    size = max(abs(low), abs(high), abs(row.value))
    digits = int(np.clip(2 + np.floor(np.log10(size)) - np.floor(np.log10(high - low)), 3, 8))
    figures = (f"{figure:#.{digits}g}".rstrip(".") for figure in (row.value, low, high))
    return "{} ({} to {})".format(*figures)


def assignment(name: str, params: Mapping[str, Any]) -> str:
    """One parameter's value, or its absence."""
    if name not in params:
        return f"no {printable(name)}"
    value = params[name]
    return f"{printable(name)}={f'{value:.4g}' if isinstance(value, float) else printable(value)}"


@dataclass(frozen=True, eq=False)
class Listing:
    """The alternatives of an analysis, whose objective is called ``metric``."""

    analysis: Analysis
    metric: str
    rows: Sequence[Alternative]

    @property
    def title(self) -> str:
        """What the rows come from, and how to read them."""
        trials, better = len(self.analysis.history.trials), self.analysis.sign > 0
        return f"{counted(trials, 'trial')}; {'higher' if better else 'lower'} is better."

    @cached_property
    def _repeated(self) -> bool:
        return any(row.runs > 1 for row in self.rows)

    @property
    def headings(self) -> list[str]:
        """Those of the columns of figures."""
        unsure = any(row.interval[1] > row.interval[0] for row in self.rows)
        value = printable(self.metric) + " (90% interval)" * unsure
        costs = [printable(cost.name) for cost in self.analysis.history.costs]
        return [value, *["runs"] * self._repeated, *costs]

    @cached_property
    def lines(self) -> list[Line]:
        """The first names all its parameters, and the others how they differ from it."""
        return [
            Line(
                [
                    with_interval(row),
                    *[str(row.runs)] * self._repeated,
                    *map(amount, row.costs.values()),
                ],
                printable(row.reason),
                self.differences(row.params, row.reason),
            )
            for row in self.rows
        ]

    @cached_property
    def _weights(self) -> dict[str, float]:
        model, columns = self.analysis.model, self.analysis.history.space.columns
        return {
            n: float(model.geometry.relevance[c].max()) if model else 1.0
            for n, c in columns.items()
        }

    def differences(self, params: Mapping[str, Any], reason: str = "") -> str:
        """How a setting differs from the best, with what matters most first."""
        best, space = self.rows[0].params, self.analysis.history.space
        names = [n for n in {**best, **params} if assignment(n, params) != assignment(n, best)]
        if not names:
            return ", ".join(assignment(name, params) for name in params)
        if len(names) > MOST_DIFFERENCES:
            gaps = np.nan_to_num(np.abs(np.subtract(*space.encode([dict(params), best]))), nan=0.5)
            sizes = {n: w * gaps[space.columns[n]].max() for n, w in self._weights.items()}
            names.sort(key=lambda name: (f" {name}" not in reason, -sizes.get(name, 0.0)))
        shown = ", ".join(assignment(name, params) for name in names[:MOST_DIFFERENCES])
        rest = len(names) - MOST_DIFFERENCES
        return f"{shown}, and {rest} more" if rest > 0 else shown

"""The words and figures of a report's rows, which every format shows alike."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmbo_tune.analysis.alternatives import alternatives_of
from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.comparisons import Comparison, compare_rows
from mmbo_tune.analysis.completeness import unlisted_in
from mmbo_tune.analysis.outlook import Outlook, outlook_of
from mmbo_tune.analysis.predictions import Finding, changes_of
from mmbo_tune.analysis.rows import Alternative, Estimate, Optimum
from mmbo_tune.history.limits import Limit
from mmbo_tune.text.numbers import Figures
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import counted, joined, printable, shown

# A baseline has diverged if it is this many times the usual result, and this many spans below that.
DIVERGED, FAR_BELOW = 1000, 5


class Line(NamedTuple):
    """A row as text. ``label`` is its rank, and ``figures`` go under the listing's ``headings``."""

    label: str
    row: Alternative
    figures: list[str]
    is_baseline: bool

    @property
    def title(self) -> str:
        """The row's name in a heading."""
        return f"Row {self.label}" if self.label.isdigit() else "Baseline"

    @property
    def reason(self) -> str:
        """Why it is listed, and whether it is the baseline too."""
        reason = printable(self.row.reason)
        return f"{reason}; baseline" if self.is_baseline and self.label.isdigit() else reason


def assignment(name: str, params: Mapping[str, Any]) -> str:
    """One parameter's value, or its absence."""
    return f"{printable(name)}={shown(params[name])}" if name in params else f"no {printable(name)}"


def setting(params: Mapping[str, Any]) -> str:
    """All of a setting."""
    return ", ".join(assignment(name, params) for name in params)


@dataclass(frozen=True, eq=False)
class Listing:
    """The alternatives of an analysis, and what is said of them. Each part is found when asked."""

    analysis: Analysis

    @property
    def metric(self) -> str:
        """The name of the first objective."""
        return self.analysis.history.metric

    @cached_property
    def rows(self) -> list[Alternative]:
        """The alternatives."""
        return alternatives_of(self.analysis)

    @property
    def limits(self) -> list[str]:
        """The user's limits, in their plain form."""
        return [str(Limit.parse(text)) for text in self.analysis.options.limits]

    @property
    def title(self) -> str:
        """What the rows come from, and how to read them."""
        source = self.analysis.history.source
        trials = counted((source.table and source.table.size) or len(source.trials), "trial")
        ways = [("lower" if o.sign > 0 else "higher", printable(o.name)) for o in source.objectives]
        better = (
            f"{ways[0][0]} is" if len(ways) == 1 else f"{joined(list(map(' '.join, ways)))} are"
        )
        limits = f" Limits: {printable(', '.join(self.limits))}." if self.limits else ""
        return f"{trials}; {better} better.{limits}"

    @cached_property
    def comparison(self) -> Comparison:
        """The ties and the choice."""
        return compare_rows(self.analysis, self.rows)

    @cached_property
    def outlook(self) -> Outlook:
        """Whether to go on, and what mattered."""
        return outlook_of(
            self.analysis, [self.rows[r - 1] for r in self.comparison.tied if self.rows]
        )

    @cached_property
    def findings(self) -> list[Finding]:
        """The choice's changes to the baseline."""
        return changes_of(self.analysis, self.comparison.choice)

    @property
    def keeps_baseline(self) -> bool:
        """Whether the choice is the baseline's setting."""
        base, choice = self.analysis.baseline, self.comparison.choice
        return bool(base and choice and choice.params == base.params)

    @cached_property
    def has_diverged(self) -> bool:
        """Whether the baseline is many spans below the typical value, and far larger in size."""
        posterior, base = self.analysis.posterior, self.analysis.baseline
        if not (posterior and base) or self.keeps_baseline:
            return False
        warping, value = posterior.mode.warping, self.analysis.sign * base.value
        usual = max(abs(warping.typical), abs(warping.best))
        return -value > DIVERGED * usual and value < posterior.above(warping.typical, -FAR_BELOW)

    @cached_property
    def unlisted(self) -> Estimate | None:
        """How many good optima are not listed."""
        return unlisted_in(self.analysis)

    @property
    def covers(self) -> str:
        """What the intervals are for; nothing if there are none."""
        if not self.is_noisy:
            return ""
        if self.analysis.posterior and self.analysis.posterior.folds is not None:
            return (
                "Each interval is for the score on new data like yours, as judged from the "
                "cross-validation folds. Rows are compared fold by fold, so a difference can be "
                "surer than their intervals suggest."
            )
        return (
            "The estimate is the measured value with luck removed. Its interval is for the mean "
            "over reruns of your objective as written, and not for other data."
        )

    @property
    def advice(self) -> str:
        """How to pick a row, in agreement with the verdict."""
        if self.analysis.history.further_objectives and len(self.rows) > 1:
            return f"Take row {self.comparison.rank}, or the row whose trade-off suits you better."
        if (rank := self.comparison.rank) == 1:
            return "Take the first row that you can use."
        first = f"Take row {rank}" if rank else "Keep the baseline"
        return f"{first} or, failing that, the highest row that you can use."

    @cached_property
    def figure(self) -> Figures:
        """How values of the objective are written. A baseline that diverged has no say in that."""
        return Figures.of_results(self.rows if self.has_diverged else list(self._labelled.values()))

    def result_of(self, row: Alternative | Optimum) -> str:
        """The first objective's name, and a row's estimate with its interval unless it is exact."""
        return f"{self.metric} {self.figure.estimate(row.predicted_value, row.interval)}"

    @cached_property
    def cost_figures(self) -> dict[str, Figures]:
        """How each cost is written. It is rounded to the dearer side, so it is a cap that holds."""
        rows = self._labelled.values()
        return {
            cost.name: replace(Figures.exact(r.costs[cost.name] for r in rows), towards=cost.sign)
            for cost in self.analysis.history.costs
        }

    def costs_of(self, row: Alternative) -> dict[str, str]:
        """A row's costs as text, which is empty for one that is not known."""
        return {name: figures(row.costs[name]) for name, figures in self.cost_figures.items()}

    @cached_property
    def _labelled(self) -> dict[str, Alternative]:
        """The rows by their rank, and then the baseline unless it is one of them."""
        rows = {str(i + 1): row for i, row in enumerate(self.rows)}
        baseline = self.analysis.baseline
        apart = rows and baseline and all(baseline.params != row.params for row in self.rows)
        return rows | ({"-": baseline} if baseline and apart else {})

    @cached_property
    def is_noisy(self) -> bool:
        """Whether any row has an interval."""
        return any(row.interval[1] > row.interval[0] for row in self._labelled.values())

    @cached_property
    def _repeated(self) -> bool:
        return any(row.runs > 1 for row in self._labelled.values())

    @property
    def headings(self) -> list[str]:
        """Those of the columns of figures."""
        costs = [printable(cost.name) for cost in self.analysis.history.costs]
        estimates = ["estimate", "90% interval"] if self.is_noisy else []
        return [printable(self.metric), *estimates, *(["runs"] if self._repeated else []), *costs]

    @cached_property
    def lines(self) -> list[Line]:
        """One for each row, and one for the baseline."""
        base = self.analysis.baseline
        return [
            Line(label, row, self._figures(row), bool(base and base.params == row.params))
            for label, row in self._labelled.items()
        ]

    def _figures(self, row: Alternative) -> list[str]:
        figures = [self.figure(row.value)]
        if self.is_noisy:
            figures += [self.figure(row.predicted_value), self.figure.interval(row.interval)]
        if self._repeated:
            figures.append(str(row.runs))
        return [*figures, *self.costs_of(row).values()]

    def differences(self, row: Alternative, most: int) -> str:
        """A row's whole setting or, in ``most`` words, how it differs from the first.

        One that is nearer to the baseline is told from that. Of more than ``most`` differences,
        those that matter most are named.
        """
        params, space, base = (
            hidden("", row.params),
            self.analysis.history.space,
            self.analysis.baseline,
        )
        anchors = {"row 1": hidden("", self.rows[0].params)}
        if base and base.params != row.params:
            anchors["the baseline"] = hidden("", base.params)
        apart = {
            label: [n for n in {**other, **params} if assignment(n, params) != assignment(n, other)]
            for label, other in anchors.items()
        }
        label = min(apart, key=lambda label: len(apart[label]))
        names, lead = apart[label], f"as {label}, but"
        if not names or len(params) <= min(len(names) + 1, most):
            return setting(params)
        if len(names) <= most:
            return f"{lead} " + ", ".join(assignment(name, params) for name in names)
        gaps = np.nan_to_num(np.abs(np.subtract(*space.encode([params, anchors[label]]))), nan=0.5)
        gaps *= self.analysis.model.geometry.relevance if self.analysis.model else 1.0
        sizes = {name: gaps[columns].max() for name, columns in space.columns.items()}
        words = f"{row.reason.replace('=', ' ')} "
        names.sort(key=lambda name: (f" {name} " not in words, -sizes.get(name, 0.0)))
        named = ", ".join(assignment(name, params) for name in names[:most])
        return f"{lead} {named} and {len(names) - most} more"

"""The geometry of the page's charts: the estimate against a cost, and the study's progress."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.charts import View, spread_apart
from mmbo_tune.reporting.figures import amount
from mmbo_tune.results.analysis import Analysis
from mmbo_tune.results.rows import Alternative

#: The plot's edges in the picture's units, and the radius of a numbered disc.
LEFT, RIGHT, TOP, BOTTOM, DISC = 62, 372, 12, 212, 9
#: More dots than this only hide each other.
MOST_DOTS = 1000
# An axis has about so many ticks.
TICKS = 4


@dataclass(frozen=True)
class Axis:
    """Values from ``low`` to ``high`` lie between ``start`` and ``end`` in the picture."""

    low: float
    high: float
    log: bool
    start: float
    end: float

    def __call__(self, values: ArrayLike) -> Array:
        """The places of these values. Those beyond an end are at it."""
        scale = np.log if self.log else np.asarray
        own, low = scale(np.clip(values, self.low, self.high)), scale(self.low)
        share = (own - low) / (scale(self.high) - low or 1.0)
        return np.round(self.start + share * (self.end - self.start), 1)

    def ticks(self, *, whole: bool = False) -> list[tuple[float, str]]:
        """The place and the label of some round values."""
        locator: LogLocator | MaxNLocator = MaxNLocator(TICKS, integer=whole)
        if self.log:
            subs = (1, 3) if self.high / self.low < 10 ** (TICKS - 1) else (1,)
            locator = LogLocator(subs=subs, numticks=TICKS + 2)
        found = map(float, locator.tick_values(self.low, self.high))
        ticks = [tick for tick in found if self.low <= tick <= self.high] or [self.low]
        labels = list(map(amount, ticks))
        if len(set(labels)) < len(labels):
            labels = [f"{tick:,.8g}" for tick in ticks]
        return list(zip(self(ticks).tolist(), labels, strict=True))


@dataclass(frozen=True)
class Chart:
    """Ticks, and the place of each trial. One that is not ``inside`` stands at the edge.

    A mark is a rank, x, y, an interval's ends, and a label's place. The ``line`` is an SVG path.
    """

    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    xs: list[float | None]
    ys: list[float]
    inside: list[bool]
    marks: Sequence[tuple[float, ...]] = ()
    line: str = ""


def _axes(view: View, *, log: bool) -> tuple[Axis, Axis]:
    x = Axis(view.left, view.right, log, LEFT + DISC, RIGHT - DISC)
    return x, Axis(view.bottom, view.top, view.log_values, BOTTOM, TOP)


def cost_chart(name: str, costs: Array, values: Array, rows: Sequence[Alternative]) -> Chart | None:
    """The chart of all the settings and the listed rows, or None if no cost is known."""
    listed = [*(row.predicted_value for row in rows), *rows[0].interval]
    if (view := View.of(costs, values, listed)) is None:
        return None
    x, y = _axes(view, log=view.log)
    known = {rank: row for rank, row in enumerate(rows, start=1) if np.isfinite(row.costs[name])}
    places = np.c_[
        x([row.costs[name] for row in known.values()]),
        y([row.predicted_value for row in known.values()]),
    ]
    labels = spread_apart(places, 2 * DISC + 1, (LEFT, TOP), (RIGHT, BOTTOM)).round(1)
    return Chart(
        x.ticks(),
        y.ticks(),
        [place if np.isfinite(place) else None for place in x(costs).tolist()],
        y(values).tolist(),
        ((view.bottom <= values) & (values <= view.top) & np.isfinite(costs)).tolist(),
        [
            (rank, *place, *y(row.interval), *label)
            for (rank, row), place, label in zip(known.items(), places, labels, strict=True)
        ],
    )


def progress_chart(analysis: Analysis) -> Chart | None:
    """Each result by its trial's number, and the best so far. None with fewer than two."""
    observations, sign = analysis.history.observations, analysis.sign
    rows = np.flatnonzero(observations.eligible)
    if len(rows) < 2:
        return None
    numbers = np.array([analysis.history.trials[row].number for row in rows.tolist()], dtype=float)
    numbers, signed = np.sort(numbers), observations.values[rows[numbers.argsort()]]
    values, best = sign * signed, sign * np.maximum.accumulate(signed)
    # The poorest quarter would press the rest into a line.
    view = View.of(numbers, values, [best[-1], sign * np.quantile(signed, 0.25, method="lower")])
    assert view is not None
    x, y = _axes(replace(view, left=numbers[0], right=numbers[-1]), log=False)
    steps, dots = np.r_[np.flatnonzero(np.diff(best)) + 1, -1], evenly_spaced(len(rows), MOST_DOTS)
    path = "".join(f"H{a}V{b}" for a, b in zip(x(numbers[steps]), y(best[steps]), strict=True))
    return Chart(
        x.ticks(whole=True),
        y.ticks(),
        x(numbers[dots]).tolist(),
        y(values[dots]).tolist(),
        ((view.bottom <= values) & (values <= view.top))[dots].tolist(),
        line=f"M{x(numbers[0])} {y(best[0])}{path}",
    )

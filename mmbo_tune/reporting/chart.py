"""The geometry of the page's charts of value against a cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from mmbo_tune.arrays import Array
from mmbo_tune.charts import View, spread_apart
from mmbo_tune.reporting.lines import amount
from mmbo_tune.results.rows import Alternative

#: The plot's edges in the picture's units, and the radius of a numbered disc.
LEFT, RIGHT, TOP, BOTTOM, DISC = 62, 462, 14, 254, 10


@dataclass(frozen=True)
class Chart:
    """Places in the picture. A mark is a rank, x, y, an interval's ends, and a label's place."""

    xs: list[float | None]
    ys: list[float | None]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    marks: list[tuple[float, ...]]


def chart_of(name: str, costs: Array, values: Array, rows: Sequence[Alternative]) -> Chart | None:
    """The chart of all the settings and the listed rows, or None if no cost is known."""
    view = View.of(costs, values, [end for row in rows for end in (row.value, *row.interval)])
    if view is None:
        return None
    bottom, top, low, high, log = view.bottom, view.top, view.left, view.right, view.log

    def x_of(cost: Sequence[float] | Array) -> Array:
        scale = np.log if log else np.asarray
        share = (scale(np.clip(cost, low, high)) - scale(low)) / (scale(high) - scale(low) or 1.0)
        return np.round(LEFT + DISC + share * (RIGHT - LEFT - 2 * DISC), 1)

    def y_of(value: Sequence[float] | Array) -> Array:
        return np.round(BOTTOM - (np.asarray(value) - bottom) / (top - bottom) * (BOTTOM - TOP), 1)

    locator = LogLocator(numticks=5) if log else MaxNLocator(4)
    x_ticks = [float(t) for t in locator.tick_values(low, high) if low <= t <= high]
    y_ticks = [float(t) for t in MaxNLocator(5).tick_values(bottom, top) if bottom <= t <= top]
    ranks = [rank for rank, row in enumerate(rows) if np.isfinite(row.costs[name])]
    places = np.c_[x_of([rows[r].costs[name] for r in ranks]), y_of([rows[r].value for r in ranks])]
    labels = spread_apart(places, 2 * DISC + 1, (LEFT, TOP), (RIGHT, BOTTOM)).round(1)
    return Chart(
        [x if np.isfinite(x) else None for x in x_of(costs).tolist()],
        [y if TOP <= y <= BOTTOM else None for y in y_of(values).tolist()],
        list(zip(x_of(x_ticks).tolist(), map(amount, x_ticks), strict=True)),
        list(zip(y_of(y_ticks).tolist(), (f"{tick:.6g}" for tick in y_ticks), strict=True)),
        [
            (r + 1, *place, *y_of(rows[r].interval), *label)
            for r, place, label in zip(ranks, places, labels, strict=True)
        ],
    )

"""The geometry of charts: their limits and labels, which pictures share, and the page's paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.rows import Alternative
from mmbo_tune.arrays import Array, evenly_spaced, squared_distances
from mmbo_tune.text.numbers import Figures

# The share of the listed rows' range of values that is shown above and below them.
MARGIN = 0.12
# Costs or values that differ by more than this factor get a log axis.
LOG_RATIO = 10
# No axis goes further, or its margins and ticks would overflow.
FARTHEST = 1e100
#: The picture's width, three edges of the plot in it, and the radius of a numbered disc.
WIDTH, RIGHT, TOP, BOTTOM, DISC = 384, 376, 12, 212, 9
#: More dots than this only hide each other.
MOST_DOTS = 1000
# An axis has about this many ticks.
TICKS = 4
# The most room that a label's character takes, and the least between two labels.
CHARACTER, SPACE = 7.8, 8
# Labels that are longer than this get exponents, if that makes them shorter.
LONGEST_LABEL = 7


def value_limits(low: float, high: float, spread: float) -> tuple[float, float, bool]:
    """An axis's ends around these values, and whether it is logarithmic.

    If the two are equal, the margin is that of the ``spread``. Negative values, such as a negated
    loss, get the mirror image of a log axis.
    """
    low, high = np.clip([low, high], -FARTHEST, FARTHEST).tolist()
    if high < 0:
        bottom, top, log = value_limits(-high, -low, spread)
        return -top, -bottom, log
    if low > 0 and high > LOG_RATIO * max(low, 1 / FARTHEST):
        margin = high**MARGIN / (low := max(low, 1 / FARTHEST)) ** MARGIN
        return low / margin, high * margin, True
    margin = MARGIN * float(high - low or spread)
    return low - margin, high + margin, False


@dataclass(frozen=True)
class View:
    """A chart's limits: values from ``bottom`` to ``top``, costs from ``left`` to ``right``."""

    bottom: float
    top: float
    left: float
    right: float
    log_values: bool = False

    @classmethod
    def of(cls, costs: Array, values: Array, listed: Sequence[float]) -> "View | None":
        """The view of some trials around the ``listed`` values, or None if no cost is known.

        Far poorer trials are left out. They would press the listed ones into a line, and the
        cheapest of them would leave one side empty.
        """
        known = np.isfinite(costs)
        if not known.any():
            return None
        bottom, top, log_values = value_limits(min(listed), max(listed), np.ptp(values) or 1.0)
        inside = known & (bottom <= values) & (values <= top)
        shown = costs[inside if inside.any() else known].clip(-FARTHEST, FARTHEST)
        return cls(bottom, top, float(shown.min()), float(shown.max()), log_values)

    @property
    def log(self) -> bool:
        """Whether the costs need a log axis."""
        return self.left > 0 and self.right > LOG_RATIO * self.left


def span_of(rows: Sequence[Any]) -> list[float]:
    """The values that a chart of these listed rows must show."""
    return [*(row.predicted_value for row in rows), *rows[0].interval]


def spread_apart(places: Array, gap: float, low: ArrayLike, high: ArrayLike) -> Array:
    """For each place in the plane, a spot near it, within the bounds and clear of earlier ones."""
    turns = np.arange(120) * 2.4  # a sunflower's spiral, which starts at the place itself
    spiral = gap * np.sqrt(np.arange(120) / 3)[:, None] * np.c_[np.sin(turns), np.cos(turns)]
    spots = np.empty((0, 2))
    for place in places:
        near = np.clip(place + spiral, low, high)
        spots = np.vstack(
            [spots, near[(squared_distances(near, spots) >= gap**2).all(axis=1).argmax()]]
        )
    return spots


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
        own = np.r_[self.low, self.high, np.clip(values, self.low, self.high)]
        low, high, *rest = np.log(np.abs(own)) if self.log else own
        share = (np.array(rest) - low) / (high - low or 1.0)
        return np.round(self.start + share * (self.end - self.start), 1)

    def holds(self, values: Array) -> Array:
        """Which of these values lie on the axis."""
        return (self.low <= values) & (values <= self.high)

    def ticks(self, *, whole: bool = False) -> list[tuple[float, str]]:
        """The place and the label of some round values."""
        found = np.asarray(MaxNLocator(TICKS, integer=whole).tick_values(self.low, self.high))
        if self.log:
            near, far = sorted([abs(self.low), abs(self.high)])
            subs = (1, 3) if far / near < 10 ** (TICKS - 1) else (1,)
            sizes = LogLocator(subs=subs, numticks=TICKS + 2).tick_values(near, far)
            found = np.sort(np.copysign(sizes, self.low))
        ticks = found[self.holds(found)].tolist() or [self.low]
        plain, powers = Figures.exact(ticks), Figures.exact(ticks, exponent=True)
        if (longest := max(len(plain(tick)) for tick in ticks)) > LONGEST_LABEL:
            plain = powers if max(len(powers(tick)) for tick in ticks) < longest else plain
        return list(zip(self(ticks).tolist(), map(plain, ticks), strict=True))


@dataclass(frozen=True)
class Dots:
    """The place of each trial. One that lies outside the plot has no x."""

    xs: list[float | None]
    ys: list[float]


@dataclass(frozen=True)
class Chart:
    """A plot that starts at ``left``. A tick across has a place, a label's place, and a label.

    A mark is a rank, x, y, an interval's ends, and a label's place. The ``line`` is an SVG path.
    """

    left: float
    x_ticks: list[tuple[float, float, str]]
    y_ticks: list[tuple[float, str]]
    dots: Dots
    marks: Sequence[tuple[float, ...]] = ()
    line: str = ""


def _clear_of_each_other(ticks: list[tuple[float, str]]) -> list[tuple[float, float, str]]:
    """Every tick across, or every second and so on, with its label moved into the picture."""
    halves = CHARACTER / 2 * np.array([len(label) for _, label in ticks])
    centres = np.clip([place for place, _ in ticks], halves, WIDTH - halves)
    for step in range(1, len(ticks) + 1):
        if ((centres - halves)[step::step] > (centres + halves + SPACE)[:-step:step]).all():
            break
    return [
        (x, at, label) for (x, label), at in zip(ticks, centres.round(1).tolist(), strict=True)
    ][::step]


def _chart(view: View, xs: Array, ys: Array, *, counting: bool) -> tuple[Chart, Axis, Axis]:
    """The chart of these points, and its axes. The labels at its side get the room they need."""
    y = Axis(view.bottom, view.top, view.log_values, BOTTOM, TOP)
    left = round(SPACE + CHARACTER * max(len(label) for _, label in y.ticks()))
    x = Axis(view.left, view.right, view.log and not counting, left + DISC, RIGHT - DISC)
    places = zip(x(xs).tolist(), x.holds(xs) & y.holds(ys), strict=True)
    dots = Dots([place if inside else None for place, inside in places], y(ys).tolist())
    return Chart(left, _clear_of_each_other(x.ticks(whole=counting)), y.ticks(), dots), x, y


def cost_chart(name: str, costs: Array, values: Array, rows: Sequence[Alternative]) -> Chart | None:
    """The chart of all the settings and the listed rows, or None if no cost is known."""
    if (view := View.of(costs, values, span_of(rows))) is None:
        return None
    chart, x, y = _chart(view, costs, values, counting=False)
    known = {rank: row for rank, row in enumerate(rows, start=1) if np.isfinite(row.costs[name])}
    places = np.c_[
        x([row.costs[name] for row in known.values()]),
        y([row.predicted_value for row in known.values()]),
    ]
    corners = (x.start, TOP), (x.end, BOTTOM - DISC)
    labels = spread_apart(places, 2 * DISC + 1, *corners).round(1)
    marks = [
        (rank, *place, *y(row.interval), *label)
        for (rank, row), place, label in zip(known.items(), places, labels, strict=True)
    ]
    return replace(chart, marks=marks)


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
    view = replace(view, left=numbers[0], right=numbers[-1])
    dots = evenly_spaced(len(rows), MOST_DOTS)
    chart, x, y = _chart(view, numbers[dots], values[dots], counting=True)
    # The line starts with the first result that the axis reaches.
    reached = y.holds(best) | (best == best[-1])
    numbers, best = numbers[reached], best[reached]
    steps = np.r_[np.flatnonzero(np.diff(best)) + 1, -1]
    path = "".join(f"H{a}V{b}" for a, b in zip(x(numbers[steps]), y(best[steps]), strict=True))
    return replace(chart, line=f"M{x(numbers)[0]} {y(best)[0]}{path}")

"""What the picture and the page share in charting value against a cost: limits, and labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmbo_tune.arrays import Array, squared_distances

# The share of the listed rows' range of values that is shown above and below them.
MARGIN = 0.12
# Costs or values that differ by more than this factor get a log axis.
LOG_RATIO = 10
# No axis goes further, or its margins and ticks would overflow.
FARTHEST = 1e100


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
        shown = costs[inside if inside.any() else known]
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

"""How far each parameter of an optimum can move, alone, at little loss."""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.search.climb import merit
from mmbo_tune.search.domain import Ordered, Unordered
from mmbo_tune.search.pool import Pool
from mmbo_tune.search.surrogate import Surrogate

# A little loss, as a share of the span (best − typical).
LITTLE_LOSS = 0.05
STRIDE = 0.01


class Ranges:
    """Ranges around some points, one axis at a time."""

    def __init__(self, model: Surrogate, points: Array) -> None:
        self._model, self._points = model, points
        self._values = np.full(len(model.evidence.points), -np.inf)
        eligible = model.evidence.eligible
        self._values[eligible] = model.scale.to_model(model.evidence.values[eligible])
        heights = self._height(points)
        self._floor = heights - LITTLE_LOSS * model.scale.span_at(heights)

    def _height(self, x: Array) -> Array:
        model = self._model
        if not model.exact or len(model.domain.smooth):
            height = merit(model, x)
        else:
            rows = model.row_of(x)
            height = self._values[rows]
            if not isinstance(model.domain, Pool) or model.domain.size > len(self._values):
                height[rows < 0] = merit(model, x[rows < 0])
        if isinstance(model.domain, Pool):
            height[model.domain.row_of(x) < 0] = -np.inf
        return height

    def categories(self, index: int) -> Array:
        """Which categories of an unordered axis cost little, shape (m, size)."""
        part = self._model.domain.slices[index]
        size = part.stop - part.start
        x = np.repeat(self._points[:, None], size, axis=1)
        x[:, :, part] = Unordered(size).columns(np.arange(size))
        return self._height(x) >= self._floor[:, None]

    def interval(self, index: int) -> Array:
        """The lowest and highest position along an ordered or continuous axis, shape (m, 2)."""
        return np.c_[self._walk(index, -1), self._walk(index, 1)]

    def _walk(self, index: int, side: int) -> Array:
        domain = self._model.domain
        axis, column = domain.axes[index], domain.slices[index].start
        ends, active = self._points[:, column].copy(), np.arange(len(self._points))
        while len(active):
            x = self._points[active]
            if isinstance(axis, Ordered) and column not in domain.smooth:
                x[:, column] = axis.moves(ends[active, None])[0][:, max(side, 0), 0]
            else:
                x[:, column] = np.clip(ends[active] + side * STRIDE, 0.0, 1.0)
            going = (x[:, column] != ends[active]) & (self._height(x) >= self._floor[active])
            active = active[going]
            ends[active] = x[going, column]
        return ends

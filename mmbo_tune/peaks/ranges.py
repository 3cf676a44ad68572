"""How far each parameter of an optimum can move, alone, at little loss."""

import numpy as np
from scipy.special import ndtri

from mmbo_tune.arrays import Array
from mmbo_tune.domain.axes import Ordered
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import LITTLE, SURE
from mmbo_tune.peaks.moves import heights_at

# A range along a smooth column is found to this share of the column.
STEP = 0.01
# So many steps are judged together.
STRIDE = 8


class Ranges:
    """Ranges around some points, one axis at a time.

    A move is harmless if it loses little with a chance of nine in ten, and if the trial that is
    nearest to its end is neither worse than the typical one nor a failure. A cliff gives no
    warning, so a range also ends at the furthest good trial that shares each of the categories.
    """

    def __init__(self, model: Surrogate, points: Array) -> None:
        self._model, self._points = model, model.domain.opened(points)
        heights = heights_at(model, points)
        self._floor = heights - LITTLE * model.warping.span_at(heights)
        self._origins = points
        status = model.observations.status
        ended = np.isin(status, (Status.COMPLETE, Status.FAILED))
        self._ended = ended & ~model.feasibility.transient

    def _harmless(self, x: Array, origins: Array) -> Array:
        """Whether the move to each x, from the point of that index, is harmless."""
        model, observations = self._model, self._model.observations
        _, variance, shared = model.objective.star(np.stack([self._origins[origins], x], axis=1))
        sd = np.sqrt(np.maximum(variance.sum(axis=1) - 2 * shared[:, 1], 0.0))
        known = model.at_face_value & (model.observations.row_of(x) >= 0)
        good = heights_at(model, x) - ndtri(SURE) * sd * ~known >= self._floor[origins]
        if model.at_face_value:
            return good
        nearest = model.geometry.lengths_apart(x, observations.points[self._ended]).argmin(axis=1)
        heights = model.warping.to_model(observations.values[self._ended][nearest])
        return good & (heights >= np.minimum(self._floor[origins], model.warping.typical_height))

    def categories(self, index: int) -> Array:
        """Which categories of an unordered axis cost little, shape (m, size)."""
        part, found = self._model.domain.slices[index], []
        for origin, point in enumerate(self._points):
            x = np.tile(point, (part.stop - part.start, 1))
            x[:, part] = np.eye(len(x))
            harmless = self._harmless(self._model.domain.ruled(x), np.full(len(x), origin))
            found.append(harmless | (x == point).all(axis=1))
        return np.array(found)

    def interval(self, index: int) -> Array:
        """The lowest and highest position along an ordered or continuous axis, shape (m, 2)."""
        return np.c_[self._walk(index, -1), self._walk(index, 1)]

    def _furthest(self, column: int, side: int) -> Array:
        """For each point, the furthest position of a good trial in this column, times ``side``."""
        model, observations = self._model, self._model.observations
        if model.at_face_value:
            return np.full(len(self._points), np.inf)
        points = observations.points[observations.values >= model.warping.typical]
        points = points[model.domain.active(points)[:, column]]
        reach = np.full(len(self._points), (side * points[:, column]).max(initial=-np.inf))
        domain, places = model.domain, side * points[:, column]
        for other in np.flatnonzero(~domain.ordered & (domain.axis_of != domain.axis_of[column])):
            alike = self._origins[:, other, None] == points[:, other]
            reach = np.minimum(reach, np.where(alike, places, -np.inf).max(axis=1, initial=-np.inf))
        return reach

    def _walk(self, index: int, side: int) -> Array:
        """Steps are judged ``STRIDE`` at a time, since each judgement passes over all trials."""
        domain = self._model.domain
        axis, column = domain.axes[index], domain.slices[index].start
        ends, active = self._points[:, column].copy(), np.arange(len(self._points))
        furthest = self._furthest(column, side) + 1e-9
        while len(active):
            path = [ends[active]]
            for _ in range(STRIDE):
                if isinstance(axis, Ordered) and column not in domain.smooth:
                    path.append(axis.moves(path[-1][:, None])[0][:, max(side, 0), 0])
                else:
                    path.append(np.clip(path[-1] + side * STEP, 0.0, 1.0))
            places, origins = np.transpose(path), active.repeat(STRIDE)
            x = self._points[origins]
            x[:, column] = places[:, 1:].ravel()
            ruled = domain.ruled(x)
            going = (np.diff(places).ravel() != 0) & (x[:, column] == ruled[:, column])
            going &= side * x[:, column] <= furthest[origins]
            if going.any():
                going[going] = self._harmless(ruled[going], origins[going])
            taken = going.reshape(-1, STRIDE).cumprod(axis=1).sum(axis=1)
            ends[active] = places[np.arange(len(active)), taken]
            active = active[taken == STRIDE]
        return ends

"""The paper's search: the highest joint acquisition on a grid, away from earlier points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import khatri_rao, solve_triangular

from mmbo_tune.arrays import Array, batches
from mmbo_tune.errors import InputError
from mmbo_tune.gp.posterior import GaussianProcess, Joint
from mmbo_tune.kernels import SquaredExponential
from mmbo_tune.search.acquisition import Acquisition, log_joint_acquisition

# Each cell keeps a covariance of (1 + d)² numbers; this many take 320 MB.
MOST_NUMBERS = 40_000_000
# An update smaller than this share of the prior's standard deviation is skipped.
NEGLIGIBLE = 1e-9


def check_grid(sizes: Sequence[int]) -> None:
    """Refuse a grid that is too large for memory, before any of it is built."""
    most = MOST_NUMBERS // (1 + len(sizes)) ** 2
    if math.prod(sizes) > most:
        raise InputError(
            f"A candidate grid of {math.prod(sizes):,} points is too large: with {len(sizes)} "
            f"parameters the limit is {most:,}. Lower grid_size, or use MultimodalSampler."
        )


@dataclass(frozen=True)
class Criterion:
    """The paper's acquisition: its kind, ξ and ε."""

    kind: Acquisition
    threshold: float
    epsilon: float

    def __call__(self, joint: Joint) -> Array:
        """The logarithm of the acquisition at each point."""
        return log_joint_acquisition(self.kind, joint, self.threshold, self.epsilon)


class Grid:
    """The joint posterior and its score on every cell, kept current one observation at a time."""

    def __init__(self, ticks: Sequence[Array], criterion: Criterion) -> None:
        check_grid([len(axis) for axis in ticks])
        self.ticks, self.criterion = ticks, criterion
        self.points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))
        size, width = len(self.points), 1 + len(ticks)
        self._joint = Joint(np.empty((size, width)), np.empty((size, width, width)))
        self._scores = np.empty(size)
        self._model: GaussianProcess | None = None

    def scores(self, model: GaussianProcess) -> Array:
        """The log acquisition of every cell under ``model``."""
        last, self._model = self._model, model
        if last is not None and _continues(last, model):
            for count in range(len(last.points), len(model.points)):
                self._observe(model, count + 1)
        else:
            for part in batches(len(self.points), model.points.size + len(model.points)):
                self._keep(part, model.joint(self.points[part]))
        return self._scores

    def near(self, points: Array, distance: float) -> Array:
        """Which cells are one of the points, or are closer to one than ``distance``."""
        result = np.zeros([len(axis) for axis in self.ticks], dtype=bool)
        # The allowance keeps a cell at exactly the distance, whatever the rounding.
        limit = max(distance * (1 - 1e-9), 1e-9 * min(np.ptp(axis) for axis in self.ticks))
        for point in points:
            gaps = [np.abs(axis - x) for axis, x in zip(self.ticks, point, strict=True)]
            squares = reduce(np.add.outer, [gap[gap < limit] ** 2 for gap in gaps])
            result[np.ix_(*[gap < limit for gap in gaps])] |= squares < limit**2
        return result.ravel()

    def _observe(self, model: GaussianProcess, count: int) -> None:
        """Add observation number ``count``. With w = A L⁻ᵀ e, the covariance loses w wᵀ."""
        last = np.eye(1, count, count - 1)[0]
        weights = solve_triangular(model.factor[:count, :count], last, lower=True, trans="T")
        surprise = weights @ model.residuals[:count]
        w = self._combine(model, model.points[:count], weights)
        least = NEGLIGIBLE * np.sqrt(model.kernel.variance) / max(abs(surprise), 1.0)
        changed = np.flatnonzero((np.abs(w) > least).any(axis=0))
        for part in batches(len(changed), 8 * len(w) ** 2):
            cells = changed[part]
            v = w[:, cells].T
            covariance = self._joint.covariance[cells] - v[:, :, None] * v[:, None]
            self._keep(cells, Joint(self._joint.mean[cells] + surprise * v, covariance))

    def _keep(self, cells: Array | slice, joint: Joint) -> None:
        self._joint.mean[cells], self._joint.covariance[cells] = joint.mean, joint.covariance
        self._scores[cells] = self.criterion(joint)

    def _combine(self, model: GaussianProcess, data: Array, weights: Array) -> Array:
        """A @ weights on every cell, shape (1 + d, cells)."""
        kernel, dimensions = model.kernel, len(self.ticks)
        if not isinstance(kernel, SquaredExponential) or dimensions not in (2, 3):
            parts = batches(len(self.points), len(data))
            rows = [np.column_stack(kernel.combine(self.points[p], data, weights)) for p in parts]
            return np.vstack(rows).T
        # This kernel is a product over the axes, so one matrix product covers the whole grid.
        kernels = [SquaredExponential(length_scale=length) for length in kernel.lengths(dimensions)]
        factors = [k.cross(self.ticks[i][:, None], data[:, [i]]) for i, k in enumerate(kernels)]
        result = np.empty((1 + dimensions, len(self.points)))
        for row in range(1 + dimensions):
            *others, last = [f[:, int(row == 1 + axis)] for axis, f in enumerate(factors)]
            result[row].flat = reduce(khatri_rao, others) @ (kernel.variance * weights * last).T
        return result


def _continues(last: GaussianProcess, model: GaussianProcess) -> bool:
    """Whether ``model`` is ``last`` with more observations."""
    known = len(last.points)
    return (
        model.kernel is last.kernel
        and (model.noise, model.prior_mean.level) == (last.noise, last.prior_mean.level)
        and np.array_equal(model.points[:known], last.points)
        and np.array_equal(model.values[:known], last.values)
    )

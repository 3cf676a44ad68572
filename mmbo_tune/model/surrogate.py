"""The parts of one fitted model, and how far apart points are as it sees them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.model.blend import hill_lengths
from mmbo_tune.model.chain import Fit
from mmbo_tune.model.costs import Costs
from mmbo_tune.model.feasibility import Feasibility
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.observations import Observations
from mmbo_tune.model.tolerances import BATCH, LEVEL
from mmbo_tune.model.warping import Warping
from mmbo_tune.space.domain import Constraint, Domain

# A column with less than this share of the steepest one's slope counts for less in distances.
RELEVANT_SLOPE = 0.15
# A kernel fits a polynomial with lengths far beyond its hills, so none counts as more than this.
LONGEST = 0.3
#: Points within this many length scales stand on the same hill.
SAME_HILL = 0.6
#: The hill that a point is on is sought among this many of the nearest tops.
NEAREST = 3
# Where the hill-valley test looks along a path. A low hill's valley lies close to its start.
PATH = np.array([0, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
# Noise with an sd of 1 blurs differences as much as a span of this size would. So a fifth of the sd
# counts as level, and two thirds of it as good enough.
NOISE_SPAN = 70


@dataclass(frozen=True, eq=False)
class Geometry:
    """Distances under the ``objective``. A column also matters if a constraint reads it.

    ``relevance`` keeps the units of the cube, in which ``RADIUS`` is given. ``per_length`` gives
    length scales, which follow the hills' size.
    """

    domain: Domain
    objective: GaussianProcess
    constraints: tuple[Constraint, ...]

    @cached_property
    def lengths(self) -> Array:
        """Each column's length scale, at most 1: the prior sd of f over that of its slope."""
        return np.minimum(hill_lengths(self.objective.kernel, self.domain.width), 1.0)

    @cached_property
    def preconditioner(self) -> Array:
        """The factors that turn a gradient into a step along the smooth columns."""
        return self.lengths**2 * self.domain.smooth_mask

    @cached_property
    def relevance(self) -> Array:
        """A weight for each column: 1 if it matters, and near 0 if it does nothing."""
        points = self.objective.points[evenly_spaced(len(self.objective.points), BATCH)]
        weights = np.zeros(self.domain.width)
        for gp in (self.objective, *self.constraints):
            slope = np.sqrt(np.square(gp.mean_and_gradient(points)[1]).mean(axis=0)) + 1e-12
            weights = np.maximum(weights, slope / (RELEVANT_SLOPE * slope.max()))
        return np.minimum(weights, 1.0) ** 2

    @cached_property
    def per_length(self) -> Array:
        """A weight for each column that turns distances into length scales."""
        return self.relevance / np.minimum(self.lengths, LONGEST)

    def in_lengths(self, points: Array) -> Array:
        """The points in coordinates where Euclidean distances are in length scales."""
        return self.domain.embedded(points, self.per_length)

    def distances(self, a: Array, b: Array) -> Array:
        """The distances between all rows of ``a`` and of ``b``, in the units of the cube."""
        return np.sqrt(self.domain.squared_distances(a, b, self.relevance))

    def lengths_apart(self, a: Array, b: Array) -> Array:
        """The distances between all rows of ``a`` and of ``b``, in length scales."""
        return np.sqrt(self.domain.squared_distances(a, b, self.per_length))


def valley_depth(
    mean: Callable[[Array], Array], domain: Domain, warping: Warping, starts: Array, ends: Array
) -> Array:
    """The hill-valley test of Ursem (1999): the deepest dip between each start and end, in spans.

    A dip is how far the ``mean`` on the straight path lies below higher ground on both sides.
    """
    ways = domain.offsets(ends, starts)[..., None, :]
    path = mean(domain.ruled(starts[..., None, :] + PATH[:, None] * ways))
    behind, ahead = (np.maximum.accumulate(side, axis=-1) for side in (path, path[..., ::-1]))
    dips = np.minimum(behind, ahead[..., ::-1]) - path
    return dips.max(axis=-1) / warping.span_at(path[..., 0])


@dataclass(frozen=True, eq=False)
class Context:
    """What a warped value is judged in: its scale, and all that may rule its point out.

    ``bannable`` says whether the user may ban values of each parameter, and is None if not said.
    """

    domain: Domain
    warping: Warping
    feasibility: Feasibility
    costs: Costs
    bannable: Array | None


@dataclass(frozen=True, eq=False)
class Surrogate(Context):
    """Everything that is known of the objective.

    Attributes:
        objective: The process over the warped values of these ``rows`` of the ``observations``.
        threshold: The warped value below which an optimum is of no interest.
        exact: Whether the objective is known to have no noise.
        fit: The hyperparameters of the ``objective``, if the search has fitted them.
    """

    observations: Observations
    objective: GaussianProcess
    rows: Array
    threshold: float
    exact: bool
    fit: Fit | None = None

    @cached_property
    def geometry(self) -> Geometry:
        """The distances under this model."""
        return Geometry(self.domain, self.objective, self.feasibility.constraints)

    @cached_property
    def warped(self) -> Array:
        """The warped value of each of the ``rows`` without its noise; −∞ if it is infeasible."""
        warped = self.objective.values if self.exact else self.objective.smoothed()
        return np.where(self.observations.infeasible[self.rows], -np.inf, warped)

    def tolerance(self, warped: Array | float, spans: float = LEVEL) -> Array:
        """The warped size of ``spans`` at these warped values, or more if noise would hide that."""
        blur = NOISE_SPAN * np.sqrt(self.objective.noise)
        return spans * np.maximum(self.warping.span_at(warped), blur)

    @property
    def at_face_value(self) -> bool:
        """Whether this is a lattice of exact values, where trials are compared without a model."""
        return self.exact and not len(self.domain.smooth)

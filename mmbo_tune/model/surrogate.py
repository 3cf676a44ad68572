"""The parts of one fitted model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.domain.domain import Domain
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.model.costs import Costs
from mmbo_tune.model.feasibility import Feasibility
from mmbo_tune.model.geometry import Geometry
from mmbo_tune.model.observations import Observations
from mmbo_tune.model.tolerances import LEVEL
from mmbo_tune.model.warping import Warping


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Everything that is known of the objective.

    Attributes:
        objective: The process over the heights of these ``rows`` of the ``observations``.
        threshold: The height below which an optimum is of no interest.
        exact: Whether the objective is known to have no noise.
        detail: The share of the fitted noise that is really fine detail of the objective.
        bannable: Whether the user may rule out values of each parameter; None if not said.
    """

    domain: Domain
    observations: Observations
    objective: GaussianProcess
    rows: Array
    warping: Warping
    feasibility: Feasibility
    costs: Costs
    threshold: float
    exact: bool
    detail: float
    bannable: Array | None = None

    @cached_property
    def geometry(self) -> Geometry:
        """The distances under this model."""
        return Geometry(self.domain, self.objective, self.warping, self.feasibility.constraints)

    @cached_property
    def heights(self) -> Array:
        """The height of each of the ``rows`` without its noise; −∞ if it is infeasible."""
        mean, seen = self.objective.smoothed(), self.measured
        as_seen = self.exact | (np.abs(mean - seen) < LEVEL * self.warping.span_at(mean))
        return np.where(
            self.observations.infeasible[self.rows], -np.inf, np.where(as_seen, seen, mean)
        )

    @property
    def measured(self) -> Array:
        """The measured height of each of the ``rows``, as a mean over its repeats."""
        repeats = self.observations.repeats
        means = np.minimum(
            self.warping.to_model(repeats.means[self.rows]), self.warping.best_height
        )
        return np.where(repeats.runs[self.rows] > 1, means, self.objective.values)

    @property
    def at_face_value(self) -> bool:
        """Whether this is a lattice of exact values, where trials are compared without a model."""
        return self.exact and not len(self.domain.smooth)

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
from mmbo_tune.model.warping import Warping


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
    """

    observations: Observations
    objective: GaussianProcess
    rows: Array
    threshold: float
    exact: bool

    @cached_property
    def geometry(self) -> Geometry:
        """The distances under this model."""
        return Geometry(self.domain, self.objective, self.feasibility.constraints)

    @cached_property
    def warped(self) -> Array:
        """The warped value of each of the ``rows`` without its noise; −∞ if it is infeasible."""
        warped = self.objective.values if self.exact else self.objective.smoothed()
        return np.where(self.observations.infeasible[self.rows], -np.inf, warped)

    @property
    def at_face_value(self) -> bool:
        """Whether this is a lattice of exact values, where trials are compared without a model."""
        return self.exact and not len(self.domain.smooth)

"""The parts of one fitted model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.costs import Costs
from mmbo_tune.model.feasibility import Feasibility
from mmbo_tune.model.geometry import Geometry
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.observations import Observations
from mmbo_tune.model.tolerances import LEVEL
from mmbo_tune.model.warping import Warping
from mmbo_tune.space.domain import Domain

# Noise with an sd of 1 blurs differences as much as a span of this size would. So a fifth of the sd
# counts as level, and two thirds of it as good enough.
NOISE_SPAN = 70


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

    def tolerance(self, warped: Array | float, spans: float = LEVEL) -> Array:
        """The warped size of ``spans`` at these warped values, or more if noise would hide that."""
        blur = NOISE_SPAN * np.sqrt(self.objective.noise)
        return spans * np.maximum(self.warping.span_at(warped), blur)

    @property
    def at_face_value(self) -> bool:
        """Whether this is a lattice of exact values, where trials are compared without a model."""
        return self.exact and not len(self.domain.smooth)

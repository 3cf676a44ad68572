"""Models of what a trial costs, on a scale where costs add up: their logarithm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.model.curves import GENTLE, at_end
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.gp_fit import FIT_POINTS, Fitter
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.space.domain import Domain

#: This share of the costs is so low that no cap is expected below it.
CHEAPEST = 0.05


@dataclass(frozen=True)
class Scale:
    """The standardised logarithm, bent below the cheapest costs so as to take zero and less."""

    cheapest: float
    centre: float = 0.0
    deviation: float = 1.0

    @classmethod
    def of(cls, costs: Array) -> "Scale":
        """The scale on which these costs have a mean of 0 and an sd of 1."""
        cheapest = float(np.quantile(np.abs(costs[costs != 0]), CHEAPEST))
        logs = cls(cheapest)(costs)
        return cls(cheapest, float(logs.mean()), float(logs.std()) or 1.0)

    def __call__(self, costs: Array | float) -> Array:
        logs = np.arcsinh(np.clip(costs / np.float64(self.cheapest), -1e100, 1e100) * 4)
        return (logs - self.centre) / self.deviation

    def log_of(self, scaled: Array) -> Array:
        """The natural logarithm of the costs at these places on the scale."""
        logs = np.clip(scaled * self.deviation + self.centre, 1e-9, 500)
        return np.log(np.sinh(logs) * self.cheapest / 4)


@dataclass(frozen=True, eq=False)
class CostModel:
    """A process, and in its units the cost of each row of the observations; NaN where unknown.

    A pruned trial may have paid all of a cost, like its size, or a part, like its time. So where
    there are any, the process is ``by_progress`` too, as that of the learning curves is.
    """

    gp: GaussianProcess
    seen: Array
    by_progress: bool
    scale: Scale

    def mean(self, x: Array) -> Array:
        """The expected cost of a whole trial at each point."""
        return self.gp.mean(at_end(x) if self.by_progress else x)

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and sd of one whole trial's cost at each point."""
        mean, sd = self.gp.predict(at_end(x) if self.by_progress else x)
        return mean, np.sqrt(sd**2 + self.gp.noise)

    @property
    def usual(self) -> float:
        """The mean of the log costs that the process has seen."""
        return float(self.scale.log_of(np.zeros(1))[0])

    def log_cost(self, x: Array) -> tuple[Array, Array]:
        """The same as ``predict``, for the natural logarithm of a cost that is positive."""
        mean, sd = self.predict(x)
        return self.scale.log_of(mean), self.scale.deviation * sd


def fit_cost(
    fitter: Fitter, domain: Domain, observations: Observations, index: int
) -> CostModel | None:
    """The model of one cost, or None if that is the same in all trials."""
    costs = observations.costs[:, index]
    points = observations.points
    length_factors = domain.length_factors
    known, pruned = np.flatnonzero(np.isfinite(costs)), observations.status == Status.PRUNED
    if len(np.unique(costs[known])) < 2:
        return None
    if by_progress := bool(pruned[known].any()):
        progress = np.where(pruned, observations.progress(observations.curves.steps), 1.0)
        points, length_factors = np.c_[points, progress], np.r_[length_factors, 1.0]
    seen = (scale := Scale.of(costs[known]))(costs)
    rows = known[evenly_spaced(len(known), FIT_POINTS)]
    gp = fitter(points[rows], seen[rows], len(known), GENTLE * length_factors, domain.periodic)
    return CostModel(gp, np.where(pruned, np.nan, seen), by_progress, scale)


@dataclass(frozen=True, eq=False)
class Costs:
    """A model of each of the observations' costs; None for one that never varies."""

    observations: Observations
    models: Sequence[CostModel | None]

    def measured(self, rows: Array) -> Array:
        """The rows' costs in the units of their models, one column each; NaN where unknown."""
        seen = [np.zeros(len(rows)) if cost is None else cost.seen[rows] for cost in self.models]
        return np.reshape(seen, (len(seen), len(rows))).T

    def expected(self, rows: Array) -> Array:
        """The ``measured`` costs, with a prediction in place of each that is unknown."""
        costs = self.measured(rows)
        for column, model in zip(costs.T, self.models, strict=True):
            if model is not None:
                unknown = np.isnan(column)
                column[unknown] = model.mean(self.observations.points[rows[unknown]])
        return costs

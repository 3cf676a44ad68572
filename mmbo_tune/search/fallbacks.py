"""Expected improvement of the best allowed result, over the restrictions that may come."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.peaks.restrictions import Restrictions
from mmbo_tune.search.maximiser import CANDIDATES, Region
from mmbo_tune.search.state import SearchState


@dataclass(frozen=True, eq=False)
class ScenarioImprovement:
    """Σ weight · P(allowed) · EI(incumbent) over the restrictions, in spans.

    Restrictions with the same incumbent share a term. ``weights`` is (restrictions, incumbents).
    """

    model: Surrogate
    restrictions: Restrictions
    incumbents: Array
    weights: Array
    region: Region

    @classmethod
    def of(cls, state: SearchState) -> "ScenarioImprovement | None":
        """None while no trial is feasible."""
        model = state.model
        # A pruned trial informs the model, but nobody can ship it.
        pruned = model.observations.status[model.rows] == Status.PRUNED
        points, fitted = model.objective.points, np.where(pruned, -np.inf, model.heights)
        if not np.isfinite(fitted).any():
            return None
        costs = model.costs.expected(model.rows)
        restrictions = Restrictions.around(model, points[fitted.argmax()], costs[fitted.argmax()])
        allowed = np.where(restrictions.allow(points, costs), fitted[:, None], -np.inf)
        # A model that is worse than the typical one is no fallback, so it sets no standard.
        best = np.maximum(allowed.max(axis=0), min(model.warping.typical_height, fitted.max()))
        incumbents, first, term = np.unique(best, return_index=True, return_inverse=True)
        weights = restrictions.weights[:, None] * (term[:, None] == np.arange(len(incumbents)))
        weights /= model.warping.worth_at(incumbents)
        odds = weights.sum(axis=0) ** 0.5
        rows = state.rng.choice(allowed.argmax(axis=0)[first], CANDIDATES, p=odds / odds.sum())
        region = Region(points[rows], 1.2, CANDIDATES // 4, rounds=3)
        return cls(model, restrictions, incumbents, weights, region)

    def _terms(self, x: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The derivatives in the mean and in the sd, for each incumbent."""
        z = (mean[:, None] - self.incumbents) / sd[:, None]
        weights = self.restrictions.chances(x) @ self.weights
        if self.model.feasibility.constraints:
            weights *= np.exp(self.model.feasibility.log_probability(x))[:, None]
        return weights * ndtr(z), weights * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)

    def __call__(self, x: Array) -> Array:
        mean, sd = self.model.objective.predict(x)
        by_mean, by_sd = self._terms(x, mean, sd)
        gain = (by_mean * (mean[:, None] - self.incumbents)).sum(axis=1) + by_sd.sum(axis=1) * sd
        return np.log(np.maximum(gain, 1e-300))

    def gradient(self, x: Array) -> Array:
        """Of the improvement, not its logarithm: Cov(∇f, f) is σ ∇σ. The chances count as fixed."""
        joint = self.model.objective.joint(x)
        sd = np.sqrt(np.maximum(joint.covariance[:, 0, 0], 1e-12))
        by_mean, by_sd = (
            t.sum(axis=1, keepdims=True) for t in self._terms(x, joint.mean[:, 0], sd)
        )
        return by_mean * joint.mean[:, 1:] + by_sd * joint.covariance[:, 1:, 0] / sd[:, None]

"""Scenario EI: the expected improvement of the best allowed result, over the restrictions."""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.costs import Allowance
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.search.maximiser import Region, way_back
from mmbo_tune.search.scenarios import Scenarios
from mmbo_tune.search.state import CANDIDATES, SearchState


@dataclass(frozen=True, eq=False)
class ScenarioImprovement:
    """The sum of ``Scenarios.gains``, times the probability that the trial is feasible.

    It is the mean over some ``processes``, which differ in their hyperparameters. Each gives the
    augmented EI of Huang et al. (2006), which discounts a trial whose noise would drown what is
    left to learn there. Plain EI is always highest beside the best trial of a rough objective, and
    the search then sticks. Under a budget, it is weighted by the ``allowance``.
    """

    model: Surrogate
    processes: list[GaussianProcess]
    scenarios: Scenarios
    region: Region
    allowance: Allowance | None = None

    @classmethod
    def of(cls, state: SearchState) -> "ScenarioImprovement | None":
        """The acquisition around the scenarios' incumbents, or None while no trial is feasible."""
        model = state.model
        # A pruned trial informs the model, but nobody can ship it.
        pruned = model.observations.status[model.rows] == Status.PRUNED
        smoothed = np.mean([member.warped for member in state.members], axis=0)
        points, warped = model.objective.points, np.where(pruned, -np.inf, smoothed)
        if not np.isfinite(warped).any():
            return None
        scenarios = Scenarios(model, points, model.costs.expected(model.rows), warped)
        leaders, incumbents = scenarios.best_allowed(scenarios.allowed)
        # The root gives the incumbents of unlikely scenarios some mutants too.
        odds = np.sqrt(np.bincount(leaders, scenarios.utility(scenarios.weights, incumbents)))
        rows = state.rng.choice(len(odds), CANDIDATES, p=odds / odds.sum())
        # This acquisition seeks the best itself, so it looks further and longer than the others.
        centres = np.vstack([points[rows], way_back(model, points[warped.argmax()])])
        region = Region(centres, reach=1.2, anywhere=CANDIDATES // 4, rounds=3)
        processes = [member.objective for member in state.members]
        return cls(model, processes, scenarios, region, state.allowance)

    def __call__(self, x: Array) -> Array:
        return self.promise(x, discounted=True)

    def promise(self, x: Array, *, discounted: bool = False) -> Array:
        """The log of the gain to expect. The discount chooses a place, and takes no gain away."""
        mean, sd = np.stack([gp.predict(x) for gp in self.processes], axis=1)
        gains = self.scenarios.gains(x, mean, sd).sum(axis=2)
        gain = np.mean(gains * self._discount(sd) if discounted else gains, axis=0)
        score = np.log(np.maximum(gain, 1e-300)) + self.model.feasibility.log_probability(x)
        return score + self.allowance.log_weight(x) if self.allowance else score

    def _discount(self, sd: Array) -> Array:
        """(1 − σₙ / √(σₙ² + σ²))², for the noise σₙ and the posterior's sd σ."""
        noise = np.array([[gp.noise] for gp in self.processes])
        return np.square(1 - np.sqrt(noise / (noise + sd**2)))

    def gradient(self, x: Array) -> Array:
        """The gain's gradient under the one fit, with the chances and the discount held fixed.

        Cov(∇f, f) is σ ∇σ.
        """
        joint = self.model.objective.joint(x)
        sd = np.sqrt(np.maximum(joint.covariance[:, 0, 0], 1e-12))
        by_mean, by_sd = self.scenarios.slopes(x, joint.mean[:, 0], sd)
        return (by_mean * joint.mean[:, 1:].T + by_sd / sd * joint.covariance[:, 1:, 0].T).T

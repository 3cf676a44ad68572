"""How much better than a given trial the best setting is expected to be.

This is the expected simple regret under the posterior, from functions drawn jointly at some hundred
candidates. Compare Wilson (arXiv 2402.16811).
"""

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.gp.posterior import stable_cholesky
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.search.maximiser import mutants

# The candidates are so many of the best trials, their mutants, and uniform points.
PARENTS, MUTANTS, ANYWHERE = 8, 300, 100
# So many functions are drawn.
DRAWS = 200


def headroom_over(model: Surrogate, point: Array) -> float:
    """The mean of each draw's maximum less its value at this point, in the objective's units."""
    rng, gp, observations = np.random.default_rng(0), model.objective, model.observations
    x = np.vstack([point, _candidates(model, rng)])
    factor = stable_cholesky(gp.covariance(x), gp.kernel.variance)
    heights = gp.mean(x) + rng.standard_normal((DRAWS, len(x))) @ factor.T
    own, best = np.minimum(
        model.warping.to_objective(np.stack([heights[:, 0], heights.max(axis=1)])),
        observations.ceiling,
    )
    return float(np.mean(best - own))


def noise_at(model: Surrogate, point: Array) -> float:
    """The sd of one run at a trial's point, in the objective's units."""
    if model.exact:
        return 0.0
    doubt = model.doubt
    noise = doubt.noises[np.square(model.observations.points[doubt.rows] - point).sum(1).argmin()]
    height = min(model.objective.mean(point[None]).item(), model.warping.best_height)
    low, high = model.warping.to_objective(height + np.sqrt(noise) * np.array([-1, 1]))
    return float(high - low) / 2


def _candidates(model: Surrogate, rng: np.random.Generator) -> Array:
    """Feasible points, most of them near the best trials. A result that is exact needs no draw."""
    domain, parents = model.domain, model.objective.points[top(model.heights, PARENTS)]
    near = mutants(model, rng, parents, MUTANTS, reach=1.0)
    x = domain.since_last_edit().snap(np.vstack([parents, near, domain.sample(rng, ANYWHERE)]))
    x = np.unique(x[domain.holds(x) & (model.feasibility.violation(x) == 0)], axis=0)
    return x[model.observations.row_of(x) < 0] if model.exact else x

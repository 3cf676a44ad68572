"""How much better than a given trial the best setting is expected to be.

This is the simple regret under the posterior, from functions drawn jointly at some hundred
candidates. Compare Wilson (arXiv 2402.16811).
"""

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.inference.posterior import DRAWS, Posterior
from mmbo_tune.model.screening import nearest_to_probes
from mmbo_tune.model.tolerances import LITTLE, SURE
from mmbo_tune.peaks.climb import made_feasible
from mmbo_tune.search.maximiser import mutants

# The candidates are so many of the best trials, their mutants, and uniform points.
PARENTS, MUTANTS, ANYWHERE = 8, 200, 100
# What has not trained lies on a plateau. Its level is the one that this share of the space reaches.
PLATEAU = 0.25


def gains_over(posterior: Posterior, point: Array) -> Array:
    """Each draw's maximum less its value at a tried point, in the objective's units."""
    rng, model = np.random.default_rng(0), posterior.mode
    domain, parents = model.domain, model.objective.points[top(model.warped, PARENTS)]
    near = made_feasible(model, mutants(model, rng, parents, MUTANTS, reach=1.0))
    x = domain.since_last_edit().snap(np.vstack([parents, near, domain.sample(rng, ANYWHERE)]))
    x = np.vstack(
        [point, np.unique(x[domain.holds(x) & (model.feasibility.violation(x) == 0)], axis=0)]
    )
    draws = posterior.draws(x, detailed=model.observations.row_of(x) >= 0, count=DRAWS // 2)
    return draws.max(axis=1) - draws[:, 0]


def is_settled(posterior: Posterior, point: Array, gain: float, tolerance: float) -> bool:
    """Whether a gain that is unlikely to be exceeded shows that more trials are of no use.

    A plateau on which nothing has trained shows no gain either. So the point must also be at the
    end of the metric, or clearly above the level that much of the space reaches.
    """
    model, low = posterior.mode, np.quantile(posterior.draws(point[None]), 1 - SURE)
    probed = model.rows[nearest_to_probes(model.domain, model.objective.points)]
    level = np.quantile(model.observations.values[probed], 1 - PLATEAU, method="lower")
    trained = low - level > min(tolerance / LITTLE / 2, LITTLE * abs(level))
    perfect = posterior.possible[1] - low < tolerance
    return bool(perfect or (trained and gain < tolerance))

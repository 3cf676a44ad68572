"""Which setting to run again, by the knowledge gradient of Frazier et al. (2008)."""

import numpy as np
from scipy.special import logsumexp

from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.peaks.restrictions import Restrictions
from mmbo_tune.search.acquisition import log_expected_improvement

# Until repeats have measured the noise, its sd is taken to be at least this share of the span.
ASSUMED_NOISE = 0.1


def best_repeat(model: Surrogate) -> int | None:
    """The row whose next run would most raise the expected value of the best allowed choice.

    The model's prediction for a setting counts as one more run. So does each run under way.
    A leader with a single run comes first: the luckier it was, the safer its lead looks.
    """
    observations, repeats = model.observations, model.observations.repeats
    rows = np.unique(repeats.first[observations.eligible])
    rows = rows[
        (model.domain.ruled(observations.points[rows]) == observations.points[rows]).all(axis=1)
    ]
    if not len(rows):
        return None
    points, runs = observations.points[rows], repeats.runs[rows]
    seen = model.warping.to_model(repeats.means[rows])
    means = (runs * seen + model.objective.mean(points)) / (runs + 1)
    # Runs that failed or were pruned count too, or such a setting would be tried for ever.
    others = model.observations.row_of(observations.points[observations.status != Status.COMPLETE])
    counts = (
        1
        + runs
        + np.bincount(others, minlength=len(repeats.runs))[model.observations.row_of(points)]
    )
    noise = (repeats.variance * repeats.freedom / model.warping.unit**2 + ASSUMED_NOISE**2) / (
        repeats.freedom + 1
    )
    change = model.warping.span * np.sqrt(noise / counts / (counts + 1))

    costs, best = model.costs.expected(rows), means.argmax()
    if counts[best] == 2:
        return int(rows[best])
    restrictions = Restrictions.around(model, points[best], costs[best])
    allowed = restrictions.allow(points, costs)
    # Each allowed setting competes with the best other one, and at least with the typical model.
    values = np.vstack(
        [
            np.where(allowed, means[:, None], -np.inf),
            np.full((2, allowed.shape[1]), model.warping.typical_height),
        ]
    )
    second, first = np.sort(values, axis=0)[-2:]
    gaps = np.abs(means[:, None] - np.where(values[:-2] == first, second, first))
    gains = log_expected_improvement(-gaps, np.broadcast_to(change[:, None], gaps.shape), 0.0)
    scores = logsumexp(np.where(allowed, gains, -np.inf) + np.log(restrictions.weights), axis=1)
    return int(rows[scores.argmax()])

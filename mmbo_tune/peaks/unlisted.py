"""How many good optima a list lacks, in functions that are drawn from the posterior."""

import numpy as np
from scipy.stats import qmc

from mmbo_tune.arrays import Array
from mmbo_tune.inference.posterior import Posterior
from mmbo_tune.model.tolerances import LITTLE, RADIUS

# So many functions are drawn, at so many spread points. More points find more ripples of the draws
# on flat floors, and no more optima.
FUNCTIONS, POINTS = 64, 256
# A top within this root-mean-square distance of a listed optimum is that optimum.
APART = 3 * RADIUS


def expected_unlisted(posterior: Posterior, listed: Array) -> float:
    """The mean number of a draw's good tops that lie apart from the ``listed`` points.

    A top beats its 2d + 5 nearest points, where d counts the parameters that matter. It is good if
    it is feasible, and clears the threshold by more than a little.
    """
    model = posterior.mode
    domain, relevance = model.domain.since_last_edit(), model.geometry.relevance
    spread = domain.place(qmc.Sobol(len(domain.axes), rng=0).random(POINTS))
    points = np.unique(np.vstack([listed, spread]), axis=0)
    points = points[model.feasibility.violation(points) == 0]
    if not len(points):
        return 0.0
    dimensions = float(np.square(relevance).sum())
    nearest = domain.squared_distances(points, points, relevance).argsort(axis=1)
    draws = posterior.draws(points, detailed=False, count=FUNCTIONS)
    is_top = draws >= draws[:, nearest[:, : int(2 * dimensions) + 6]].max(axis=2)
    is_good = draws > posterior.above(posterior.threshold, LITTLE)
    squares = domain.squared_distances(points, listed, relevance).min(axis=1, initial=np.inf)
    return float((is_top & is_good & (squares > dimensions * APART**2)).sum(axis=1).mean())

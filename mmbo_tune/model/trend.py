"""A cost as a product of powers of the sizes, for when few costs are known.

A process that is fitted to two dear trials expects all to be dear. This is Bayesian linear
regression of the cost's logarithm, under the prior that a cost mostly rises with *sizes*:
parameters such as a number of epochs, a width or a depth.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array

# The prior mean and sd of a lone size's power. Several sizes share them.
POWER, POWER_SD = 0.9, 0.6
# The sd of the log cost's change across all other columns: beside sizes, and where there is none.
OTHER_SD, ALONE_SD = 2.0, 5.0
# The sd of what the line leaves unexplained, unless the trials show another.
SCATTER = 0.3


@dataclass(frozen=True, eq=False)
class Trend:
    """The normal posterior of the intercept and the slopes, and the ``noise`` variance about it.

    ``features`` puts the logarithm of each size in its column, and ``usual`` is the mean of the log
    costs that were seen.
    """

    features: Callable[[Array], Array]
    weights: Array
    covariance: Array
    noise: float
    usual: float

    @classmethod
    def of(
        cls, features: Callable[[Array], Array], sizes: Array, points: Array, costs: Array
    ) -> "Trend":
        """The trend of some positive costs. ``sizes`` masks the columns."""
        logs, x = np.log(costs), np.c_[np.ones(len(points)), features(points)]
        counts = np.where(sizes, sizes.sum(), (~sizes).sum())
        sds = np.where(sizes, POWER_SD, OTHER_SD if sizes.any() else ALONE_SD) / np.sqrt(counts)
        prior, precisions = np.r_[0.0, POWER * sizes / np.sqrt(counts)], np.r_[1e-6, sds**-2.0]
        noise = SCATTER**2
        for _ in range(3):  # MacKay's update of the noise, with the usual scatter as one more trial
            covariance = np.linalg.inv(x.T @ x / noise + np.diag(precisions))
            weights = covariance @ (x.T @ logs / noise + precisions * prior)
            used = len(prior) - precisions @ covariance.diagonal()
            noise = (np.square(logs - x @ weights).sum() + SCATTER**2) / (len(logs) - used + 1)
        return cls(features, weights, covariance, float(noise), float(logs.mean()))

    def log_cost(self, x: Array) -> tuple[Array, Array]:
        """The mean and sd of the logarithm of one trial's cost at each point."""
        x = np.c_[np.ones(len(x)), self.features(x)]
        return x @ self.weights, np.sqrt(((x @ self.covariance) * x).sum(axis=1) + self.noise)

"""What is left of a budget, and what that means for a new trial."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mmbo_tune.arrays import Array
from mmbo_tune.model.costs import CostModel
from mmbo_tune.model.tolerances import SURE

# The prior mean and sd of a lone size's power. Several sizes share them.
POWER, POWER_SD = 0.9, 0.6
# The sd of the log cost's change across all other columns: beside sizes, and where there is none.
OTHER_SD, ALONE_SD = 2.0, 5.0
# The sd of what the line leaves unexplained, unless the trials show another.
SCATTER = 0.3
#: A trial is started only if it fits in what is left with this chance.
LIKELY_TO_FIT = 0.5
# It must also be sure not to overrun the budget by more than this share.
OVERRUN = 0.08
# A start-up trial must very likely cost no more than this share of what is left.
STARTUP_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class Trend:
    """A cost as a product of powers of the sizes, for when few costs are known.

    A process that is fitted to two dear trials expects all to be dear. This is Bayesian linear
    regression of the log cost, under the prior that it rises with sizes such as a width. The
    ``weights`` are the intercept and the slopes, and ``noise`` is the variance about that line.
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


@dataclass(frozen=True, eq=False)
class Allowance:
    """So much is ``left``, which is this ``share`` of the budget.

    Until a trial has shown a cost there is no ``model``, and every trial is taken to fit.
    """

    left: float
    share: float
    model: CostModel | Trend | None

    def chance(self, x: Array) -> Array:
        """The probability that a trial at each point costs no more than is left.

        It is held below a half for a trial that may well overrun the budget by much.
        """
        if self.model is None or self.left <= 0:
            return np.full(len(x), float(self.left > 0))
        mean, sd = self.model.log_cost(x)
        most = self.left * (1 + OVERRUN / self.share)
        fit, near = ((np.log(amount) - mean) / sd for amount in (self.left, most))
        return ndtr(np.minimum(fit, near - ndtri(SURE)))

    def fitting(self, x: Array) -> Array:
        """The points that are likely to fit or, if none is, the one that is likeliest to."""
        chances = self.chance(x)
        return x[chances >= min(LIKELY_TO_FIT, chances.max(initial=0.0))]

    def is_safe(self, x: Array) -> Array:
        """Whether a trial at each point is surely cheap enough for the start-up design."""
        if self.model is None or self.left <= 0:
            return np.full(len(x), self.left > 0)
        mean, sd = self.model.log_cost(x)
        return np.asarray(mean + 2 * sd <= np.log(STARTUP_SHARE * self.left))

    def log_weight(self, x: Array) -> Array:
        """The log of P(fits) / (cost / usual cost)^share, by which a gain is multiplied.

        This is the cost cooling of Lee et al. (arXiv 2003.10870): cheap trials come first.
        """
        if self.model is None:
            return np.zeros(len(x))
        log_ratio = self.model.log_cost(x)[0] - self.model.usual
        return np.log(np.maximum(self.chance(x), 1e-300)) - max(self.share, 0.0) * log_ratio

"""What is left of a budget, and what that means for a new trial."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mmbo_tune.arrays import Array
from mmbo_tune.model.costs import CostModel
from mmbo_tune.model.tolerances import SURE
from mmbo_tune.model.trend import Trend

#: A trial is started only if it fits in what is left with this chance.
LIKELY_TO_FIT = 0.5
# It must also be sure not to overrun the budget by more than this share.
OVERRUN = 0.08
# A start-up trial must very likely cost no more than this share of what is left.
STARTUP_SHARE = 1 / 3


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

"""What is left of a budget, and what that means for a new trial."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.model.costs import CostModel

#: A trial is started only if it fits in what is left with this chance.
LIKELY_TO_FIT = 0.5


@dataclass(frozen=True, eq=False)
class Allowance:
    """So much is ``left``, which is this ``share`` of the budget.

    Until two costs have differed there is no ``model``, and a trial costs the ``usual`` amount.
    """

    left: float
    share: float
    model: CostModel | None
    usual: float

    def chance(self, x: Array) -> Array:
        """The probability that a trial at each point costs no more than is left."""
        if self.model is None:
            return np.full(len(x), float(self.usual <= self.left))
        mean, sd = self.model.predict(x)
        return ndtr((self.model.scale(self.left) - mean) / sd)

    def fitting(self, x: Array) -> Array:
        """The points that are likely to fit or, if none is, the one that is likeliest to."""
        chances = self.chance(x)
        return x[chances >= min(LIKELY_TO_FIT, chances.max(initial=0.0))]

    def log_weight(self, x: Array) -> Array:
        """The log of P(fits) / (cost / usual cost)^share, by which a gain is multiplied.

        This is the cost cooling of Lee et al. (arXiv 2003.10870): cheap trials come first.
        """
        if self.model is None:
            return np.zeros(len(x))
        log_ratio = self.model.scale.deviation * self.model.mean(x)
        return np.log(np.maximum(self.chance(x), 1e-300)) - max(self.share, 0.0) * log_ratio

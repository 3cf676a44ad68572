"""Whether failures belong to a place, like lack of memory, or strike anywhere, like a lost node."""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.gp.posterior import GaussianProcess

# Trials are labelled −1 for success and 1 for failure. The search stays where the fitted label
# is within this of its usual value.
FAILURE_MARGIN = 0.5
# Fitted exactly, the step between the labels would make the edge ragged.
LABEL_NOISE = 0.2
# Place matters once it forecasts the outcomes better than one rate does, by this log likelihood.
PLACE_LEAD = 1.0
# No forecast of an outcome is surer than this, so that one surprise cannot decide.
SUREST = 0.98


def _lead_of_place(labels: GaussianProcess) -> float:
    """The log likelihood that outcomes gain if forecast by place, and not by their one rate."""
    failed = labels.values > 0
    chance = np.clip((labels.forecasts() + 1) / 2, 1 - SUREST, SUREST)
    rate = np.clip(failed.mean(), 1 - SUREST, SUREST)
    return float(np.log(np.where(failed, chance / rate, (1 - chance) / (1 - rate))).sum())


def failure_limit(
    labels: GaussianProcess, successes: Array, *, with_margin: bool = True
) -> GaussianProcess | None:
    """A model that is above 0 where trials fail; None if they seem to fail anywhere alike.

    Chance alone makes clusters of failures. Avoiding them would hide the optima there for good.
    A limit ``with_margin`` keeps well clear of the failures. The other takes in every success, or a
    list would hold a top at the limit and another beyond it, on one slope.
    """
    if _lead_of_place(labels) < PLACE_LEAD:
        return None
    fitted = labels.mean(successes)
    level = max(np.median(fitted) + FAILURE_MARGIN, -np.inf if with_margin else fitted.max())
    return labels.lowered(level)

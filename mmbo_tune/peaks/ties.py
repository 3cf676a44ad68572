"""Which settings are as good as the best."""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.inference.posterior import Posterior, summary
from mmbo_tune.model.tolerances import GOOD

# A loss is small below the first share of the span, and large above the second.
SMALL, LARGE = 0.1, 0.25


def as_good(posterior: Posterior, best: int, draws: Array) -> Array:
    """Whether each of m settings is as good as the first, which is the ``best`` row.

    It is if it may be the better one, its expected loss is small, and a large loss is unlikely.
    Where changes to the defaults must be defended, a loss that is surely negligible will do too.
    The ``draws`` are joint, of shape (s, m).
    """
    losses = posterior.in_spans(draws[:, :1]) - posterior.in_spans(draws)
    _, low, high = summary(losses).T
    # Near the end of the metric, as with a low loss, people count in what is left of it.
    own, end = posterior.in_spans(np.array([posterior.estimates[best, 0], posterior.possible[1]]))
    scale = np.clip(end - own, SMALL, 1.0)
    ties = (low <= 0) & (losses.mean(axis=0) <= SMALL * scale) & (high <= LARGE * scale)
    return ties if posterior.mode.domain.defaults is None else ties | (high <= GOOD * scale)

"""Points chosen without a model: the start-up design, and the emptiest place that is left."""

import numpy as np
from scipy.stats import qmc

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.tolerances import BATCH
from mmbo_tune.space.domain import Domain, Lookup

# Each choice is among this many random points.
SAMPLES = 512
# A study of 30 trials can spare no more than this many for its start-up design.
MOST_STARTUP = 8
# Finite domains up to this size are listed in full to find their last untried cells.
MOST_LISTED = 200_000


def default_startup(axes: int) -> int:
    """The size of the start-up design: 2d + 4 points for d axes, up to a limit."""
    return min(2 * axes + 4, MOST_STARTUP)


def sobol_point(domain: Domain, seed: int, index: int) -> Array:
    """Point number ``index`` of the scrambled Sobol sequence of this seed."""
    engine = qmc.Sobol(len(domain.axes), rng=np.random.default_rng(seed))
    # The engine warns of sample sizes that are not powers of two, but not of one at a time.
    return domain.place((engine.fast_forward(index) if index else engine).random(1))[0]


def near_successes(domain: Domain, tried: Array, failed: Array, rng: np.random.Generator) -> Array:
    """The start-up design where most trials fail: a point on the side of those that did not.

    Of the random points that are nearest to a success, relative to their distance from a failure,
    it is the emptiest.
    """
    sample = domain.sample(rng, SAMPLES)
    gaps = domain.squared_distances(sample, tried)
    ratio = gaps[:, ~failed].min(axis=1) / (gaps[:, failed].min(axis=1) + 1e-12)
    safest = top(np.where(Lookup(tried)(sample) < 0, -ratio, -np.inf), BATCH // 2)
    return sample[safest[gaps[safest].min(axis=1).argmax()]]


def emptiest_point(domain: Domain, tried: Array, rng: np.random.Generator) -> Array:
    """An untried point far from the tried ones; a random point if the domain is used up."""
    seen = Lookup(tried)
    sample = domain.sample(rng, SAMPLES)
    fresh = sample[seen(sample) < 0]
    if not len(fresh) and (cells := domain.cells(MOST_LISTED)) is not None:
        fresh = cells[seen(cells) < 0][:SAMPLES]
    if not len(fresh) or not len(tried):
        return sample[0]
    return fresh[domain.squared_distances(fresh, tried).min(axis=1).argmax()]

"""Points chosen without a model: the start-up design, and the emptiest place that is left."""

import numpy as np
from scipy.stats import qmc

from mmbo_tune.arrays import Array, squared_distances
from mmbo_tune.model.domain import Domain, Lookup
from mmbo_tune.model.tolerances import FEWEST_TRIALS

SAMPLES = 512
# Finite domains up to this size are listed in full to find their last untried cells.
MOST_LISTED = 200_000


def default_startup(domain: Domain) -> int:
    """The size of the start-up design."""
    return min(2 * len(domain.axes) + 4, FEWEST_TRIALS)


def sobol_point(domain: Domain, seed: int, index: int) -> Array:
    """Point number ``index`` of the scrambled Sobol sequence of this seed."""
    engine = qmc.Sobol(len(domain.axes), rng=np.random.default_rng(seed))
    # The engine warns of sample sizes that are not powers of two, but not of one at a time.
    return domain.place((engine.fast_forward(index) if index else engine).random(1))[0]


def emptiest_point(domain: Domain, tried: Array, rng: np.random.Generator) -> Array:
    """An untried point far from the tried ones; a random point if the domain is used up."""
    seen = Lookup(tried)
    sample = domain.sample(rng, SAMPLES)
    fresh = sample[seen(sample) < 0]
    if not len(fresh) and (cells := domain.cells(MOST_LISTED)) is not None:
        fresh = cells[seen(cells) < 0][:SAMPLES]
    if not len(fresh) or not len(tried):
        return sample[0]
    return fresh[squared_distances(fresh, tried).min(axis=1).argmax()]

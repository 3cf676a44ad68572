"""How much of the objective's variation each parameter accounts for."""

import numpy as np
from scipy.stats import qmc

from mmbo_tune.arrays import Array
from mmbo_tune.inference.posterior import Posterior

# So many pairs of points give each share to about 0.02. Sobol's sequence needs a power of two.
PAIRS = 256


def total_effects(posterior: Posterior) -> Array:
    """Each parameter's expected total Sobol index, scaled to a sum of 1; all 0 if it is level.

    It is the mean squared change when that parameter alone is drawn anew (Jansen 1999), so a
    parameter is credited with its interactions, and with the parameters that it switches on. The
    changes are on the objective's scale, between values that are kept among those seen.
    """
    domain, seen = posterior.mode.domain.since_last_edit(), posterior.mode.observations.values
    seen = np.r_[seen, posterior.estimates[posterior.beyond.rows, 0]] if posterior.beyond else seen
    unit = qmc.Sobol(2 * len(domain.axes), rng=np.random.default_rng(0)).random(PAIRS)
    first, second = (domain.place(half, bare=True)[:, None] for half in np.hsplit(unit, 2))
    masks = np.eye(len(domain.parameter_axes) + 1, len(domain.parameter_axes), -1, dtype=bool)
    stars, members = domain.varied(first, masks, second, fills=first), posterior.members
    effects = np.zeros(len(domain.parameter_axes))
    for member, own in zip(members, np.array_split(stars, len(members)), strict=True):
        draws = posterior.alone(member).draws(own, detailed=False, count=16)
        draws = posterior.in_spans(np.clip(draws, np.nanmin(seen), np.nanmax(seen)))
        effects += np.square(draws[..., 1:] - draws[..., :1]).sum(axis=(0, 1))
    return effects / (effects.sum() or 1.0)

"""How points differ from the user's defaults, and the ways back to those.

A *change* is a parameter that both a point and the defaults have, with different values. So one
that another change switches on or off is part of that change. Of p parameters, masks have shape
(..., p).
"""

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.space.domain import Domain


def changed(domain: Domain, x: Array, active: Array | None = None) -> Array:
    """Which parameters each point changes; none without defaults. ``active`` spares a lookup."""
    starts = [part.start for part in domain.slices[: len(domain.parameter_axes)]]
    if domain.defaults is None:
        return np.zeros((*x.shape[:-1], len(starts)), dtype=bool)
    differs = (np.abs(x - domain.defaults) > 1e-10) & (
        domain.active(x) if active is None else active
    )
    differs[..., domain.edit_columns] = False
    return np.logical_or.reduceat(differs, starts, axis=-1)


def offered(domain: Domain) -> Array:
    """Which parameters have a default that lies in their range, and on their step."""
    assert domain.defaults is not None
    known = np.nan_to_num(domain.defaults)
    off = np.isnan(domain.defaults) | (np.abs(domain.on_levels(known) - known) > 1e-10)
    return np.bincount(domain.axis_of, off)[: len(domain.parameter_axes)] == 0


def switched_on(domain: Domain) -> Array:
    """What a parameter takes when it is switched on: its default, or else the domain's fill."""
    if domain.defaults is None:
        return domain.fills
    usable = np.r_[offered(domain), np.zeros(domain.edits, dtype=bool)][domain.axis_of]
    return np.where(usable, domain.defaults, domain.fills)


def put_back(domain: Domain, point: Array, masks: Array) -> Array:
    """For each mask, the point in which those parameters have their defaults."""
    assert domain.defaults is not None
    return domain.varied(
        point, masks, domain.defaults, switched_on(domain) if domain.rules else None
    )

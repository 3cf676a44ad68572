"""A limit on one parameter. It is known exactly, so it needs no model."""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.domain.domain import Domain

# The sd that stands for certainty.
TINY = 1e-12


@dataclass(frozen=True, eq=False)
class KnownLimit:
    """The excess over a limit on the axis of this ``index``, which is at most 0 where it is kept.

    It is linear between the ``excesses`` at some ``places``: positions on the axis, or the numbers
    of unordered categories. Where the parameter is inactive, it is ``absent``. It is a
    ``Constraint``.
    """

    domain: Domain
    index: int
    places: Array
    excesses: Array
    absent: float

    def mean(self, x: Array) -> Array:
        """The excess at points of any leading shape."""
        own = x[..., part := self.domain.slices[self.index]]
        places = own[..., 0] if own.shape[-1] == 1 else own.argmax(axis=-1)
        active = self.domain.active(x)[..., part.start]
        return np.where(active, np.interp(places, self.places, self.excesses), self.absent)

    def mean_and_gradient(self, x: Array) -> tuple[Array, Array]:
        """The excess, and its slope from end to end of the axis. A level one counts as rising."""
        rise, gradient = self.excesses[-1] - self.excesses[0], np.zeros(x.shape)
        gradient[:, self.domain.slices[self.index]] = rise / np.ptp(self.places) or 1.0
        return self.mean(x), gradient

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The excess, and an sd of next to nothing."""
        return self.mean(x), np.full(len(x), TINY)

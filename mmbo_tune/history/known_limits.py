"""Limits on parameters, as places in the unit cube. They are known, so they need no model."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.history.limits import ABSENT, Limit
from mmbo_tune.space.axes import Continuous, is_smooth
from mmbo_tune.space.domain import Domain
from mmbo_tune.space.parameter import Interval, Parameter
from mmbo_tune.space.space import Space
from mmbo_tune.text.numerals import parse_number

# The sd that stands for certainty.
TINY = 1e-12
# Across the cube the excess rises by this much, as that of a modelled constraint roughly does.
SLOPE = 4.0
# Positions closer than this are one.
CLOSE = 1e-9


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


def within_limits(space: Space, limits: Iterable[tuple[str, Limit]]) -> Space:
    """The space that knows these limits, each of which comes with the name of its column.

    Those on other columns than parameters must be modelled. So must one on a parameter whose bounds
    follow others, because its position does not tell its value.
    """
    known, names = [], list(space.parameters)
    for name, limit in limits:
        if name in names and name not in space.relative:
            absent = 1.0 if limit.excess(ABSENT) > 0 else -1.0
            profile = _profile(space.parameters[name], limit)
            known.append(KnownLimit(space.domain, names.index(name), *profile, absent))
    return space.over(space.domain.with_limits(known)) if known else space


def _profile(parameter: Parameter, limit: Limit) -> tuple[Array, Array]:
    """Some places on the parameter's axis, and the excess at each."""

    def sides(values: Iterable[object]) -> Array:
        return np.array([1.0 if limit.excess(value) > 0 else -1.0 for value in values])

    axis = parameter.axis
    if not isinstance(axis, Continuous) and not (
        is_smooth(axis) and isinstance(parameter, Interval)
    ):
        columns = axis.columns(levels := np.arange(axis.size))
        return columns[:, 0] if axis.width == 1 else levels, sides(map(parameter.decode, columns))
    assert isinstance(parameter, Interval)
    bound, ends = parse_number(str(limit.bound)), sides([parameter.low, parameter.high])
    if bound is None or not parameter.low <= bound <= parameter.high:
        return np.array([0.0, 1.0]), ends
    # A periodic range's upper end would be encoded as its lower one.
    edge = 1.0 if bound == parameter.high else parameter.encode([bound]).item()
    places = edge + np.array([-1, -CLOSE, 0, CLOSE, 1])
    if isinstance(limit.bound, str):
        return places, sides([ABSENT, ABSENT, bound, ABSENT, ABSENT])
    rising = 1 if "<" in limit.comparison else -1
    return places, SLOPE * (rising * (places - edge) + sides([bound]) * CLOSE / 2)

"""The model of the objective's values: a process and a warping, fitted together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced, top
from mmbo_tune.model.chain import Fit
from mmbo_tune.model.effects import Basis
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.gp_fit import Fitter
from mmbo_tune.model.likelihood import SHARED_LENGTH, Likelihood
from mmbo_tune.model.observations import Observations
from mmbo_tune.model.warping import LINEAR, LOG_SHAPE, SHAPES, Warping, WarpingOf, may_bend
from mmbo_tune.space.axes import Columns
from mmbo_tune.space.domain import Domain

# The most trials in the model behind a suggestion, and behind a list, which is built only once.
SEARCH_POINTS, LIST_POINTS = 1024, 2048
# Detail that is finer than the gaps between the trials cannot be seen. So with n trials in d
# columns, the prior's median length is at least this times n^(−2/d), the square of that gap.
GAP = 1.6
# A range of this many decades is as wide as they come: its ends are hardly ever the best.
WIDE = 10


@dataclass(frozen=True, eq=False)
class ValueModel:
    """A process over the warped values of these ``rows`` of the screened ``observations``."""

    observations: Observations
    rows: Array
    warping: Warping
    gp: GaussianProcess
    fit: Fit | None = None

    def spanning(self, domain: Domain) -> Warping:
        """The warping whose span reaches down to the median of the model's mean, if that is lower.

        Trials along a ridge are the nearest to most of the space, which makes it look too good.
        """
        if self.observations.infeasible.any():
            return self.warping
        median = max(warped_median(self.gp.mean, domain), self.gp.values.min())
        typical = min(float(self.warping.to_objective(median)), self.warping.typical)
        return self.warping.spanning(typical)


def subset(values: Array, most: int) -> Array:
    """At most ``most`` rows: a quarter each of the best and the latest, and the rest evenly."""
    rows = np.arange(len(values))
    if len(rows) <= most:
        return rows
    quarter = most // 4
    kept = np.union1d(top(values, quarter), rows[-quarter:])
    rest = np.setdiff1d(rows, kept)
    return np.union1d(kept, rest[evenly_spaced(len(rest), most - len(kept))])


def length_factors_for(domain: Domain, trials: int) -> Array:
    """For each column, the factor on the prior's length scale after this number of ``trials``."""
    if not len(domain.smooth):
        return domain.length_factors  # it already allows for a lattice's lack of fine detail
    return domain.length_factors * max(GAP * trials ** (-2 / domain.width) / SHARED_LENGTH[0], 1.0)


def basis_for(domain: Domain) -> Basis | None:
    """The basis of the ordered columns' main effects. A lone column is its own main effect."""
    columns = np.flatnonzero(domain.ordered).tolist()
    return Basis(columns, domain.periodic) if columns and domain.width > 1 else None


def falling_of(domain: Domain) -> Array | None:
    """For each column, its weight in the prior mean's fall towards the bounds; None if all are 0.

    So the mean falls with the square of the number of decades from the middle of a log range. On
    narrow and linear ranges the best often lies on a bound, and a fall there does harm.
    """
    decades = np.array([getattr(axis, "decades", 0.0) for axis in domain.axes])[domain.axis_of]
    weights = np.minimum(decades / WIDE, 1.0) ** 2
    return weights if weights.any() else None


def fit_warped(
    fitter: Fitter,
    points: Array,
    values: Array,
    typical: float,
    best: float,
    total: int,
    length_factors: Array,
    periodic: Columns,
    warping_of: WarpingOf = Warping.of,
    falling: Array | None = None,
    margins: Array | float = 0.0,
    basis: Basis | None = None,
) -> tuple[GaussianProcess, Warping]:
    """A process and its warping, fitted together to values that come from ``total`` trials.

    A value that is only a forecast may be better by its margin, which is one sd.
    """
    errors: Array | float = 0.0
    if np.any(margins):
        last = warping_of(values, typical, best, fitter.shape if len(fitter.shape) else SHAPES[0])
        errors = np.square(last.to_model(values + margins) - last.to_model(values))

    @lru_cache(4)
    def warped_under(*shape: float) -> tuple[Array, Array]:
        warping = warping_of(values, typical, best, np.array(shape))
        warped = warping.to_model(values)
        return warped, warping.log_slope(warped)

    def warp(shape: Array) -> tuple[Array, Array]:
        return warped_under(shape[0], shape[1], max(shape[2], LINEAR))  # all below give one map

    rival = LOG_SHAPE if may_bend(values, typical, best) else None
    data = Likelihood(
        points, warp, SHAPES.shape[1], length_factors, falling, errors, periodic, basis
    )
    gp = fitter.warped(data, SHAPES, total, rival)
    return gp, warping_of(values, typical, best, fitter.shape)


def warped_median(mean: Callable[[Array], Array], domain: Domain) -> float:
    """The median of a posterior ``mean`` over the domain, from a hundred points."""
    return float(np.median(mean(domain.probes()[:100])))

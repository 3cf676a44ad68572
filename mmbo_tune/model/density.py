"""The joint density of the results and the hyperparameters, behind the report's posterior.

Run j of setting i gives the value yᵢⱼ. Under the output warping,

    warp(yᵢⱼ) = f(xᵢ) + dᵢ + eᵢⱼ

    f   The smooth part: a Gaussian process.
    d   The setting's *detail*, which is too fine for f. All its runs share it.
    e   The run's *noise*. Only this is luck, so the setting's true mean is at f + d.

The variances of d and e add up to the *nugget*, whose logarithm is linear in x. Only repeats can
tell how the two share it. The density has f and d integrated out.

The vector θ holds, in this order:

    5   logs of the kernel's ``NUMBERS``
    1   the log of a factor on all length scales
    p   the log of a further factor for each axis
    2   the shape of the warping
    1   the log nugget
    1   the log odds of the noise's share in it
    q   slopes of the log nugget along the ordered columns

Beside θ, each setting has a *kind*, which is a row of ``KINDS``. A few are *outliers*, with far
more detail or far more noise.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtrs
from scipy.spatial import KDTree
from scipy.special import expit

from mmbo_tune.arrays import Array
from mmbo_tune.kernels import Kernel
from mmbo_tune.model.blend import NUMBERS, kernel_of
from mmbo_tune.model.effects import Basis
from mmbo_tune.model.gp import GaussianProcess, stable_cholesky
from mmbo_tune.model.likelihood import SHARED_LENGTH, STEP, negative_log_evidence
from mmbo_tune.model.value import basis_for, length_factors_for
from mmbo_tune.model.warping import Scale, Warping
from mmbo_tune.space.domain import Domain

#: Each entry's prior is Student's t with this centre, scale and freedom, cut off at this distance.
#: Real results are rough and noisy, and the heavy tails let the data show that others are not.
PRIOR = {
    "smooth": (-2.5, 1.5, 4, 12),
    "rough": (0.0, 1.0, 4, 12),
    "trend": (-1.5, 1.5, 4, 12),
    "effects": (-1.0, 1.5, 4, 12),
    "sharpness": (0.0, 0.7, 4, 6),
    "lengths": (0.0, 0.5, 4, 5),
    "own length": (0.0, 0.7, 4, 6),
    "knee": (0.2, 0.4, 4, 8),
    "lift": (0.8, 0.6, 4, 1.3),
    "nugget": (-0.5, 0.9, 4, 13.5),
    "noise odds": (2.8, 3.0, 4, 25),
    "slope": (0.0, 0.05, 1, 8),
}
#: A setting's further detail and further noise, in nuggets, and the prior probability of that.
KINDS = np.array(
    [
        (0, 0, 0.9423),
        *[(1e1, 0, 0.02), (1e2, 0, 0.02), (1e4, 0, 0.004), (1e7, 0, 0.001)],
        *[(0, 1e1, 0.008), (0, 1e2, 0.004), (0, 1e4, 0.0005), (0, 1e7, 0.0002)],
    ]
)
# Forecasts are smooth by their making and share the complete trials' luck, so they would hide the
# noise. They have no nugget and no say in the warping, and this much variance beside their margins.
FORECAST_VARIANCE = 2.0
# A floor of equal results, such as runs at chance, would make the others look exact too. So if more
# than this share of the settings have the worst value, they get this much further variance.
FLOOR_SHARE, FLOOR_VARIANCE = 0.25, 1e-3


@dataclass(frozen=True, eq=False)
class Runs:
    """The n ``values``, and the index of each one's ``setting`` among m distinct ``points``.

    A setting's value may be a ``forecast``, and may have a known sd, its entry in ``margins``.
    """

    points: Array
    margins: Array
    forecast: Array
    values: Array
    setting: Array

    @cached_property
    def counts(self) -> Array:
        """How often each setting ran."""
        return np.bincount(self.setting)

    @cached_property
    def ties(self) -> Array:
        """For each value, the number of runs that gave just the same."""
        _, group, ties = np.unique(self.values, return_inverse=True, return_counts=True)
        return ties[group]

    @cached_property
    def on_floor(self) -> Array:
        """Which settings have the worst value, if many have it and it is not the only one."""
        worst = np.bincount(self.setting, self.values > self.values.min()) == 0
        return worst & (max(FLOOR_SHARE * len(self), 2) < worst.sum() < len(self))

    def __len__(self) -> int:
        return len(self.points)

    def only(self, settings: Array) -> "Runs":
        """The runs of these settings, whose indices ascend."""
        kept = np.isin(self.setting, settings)
        own = self.points[settings], self.margins[settings], self.forecast[settings]
        return Runs(*own, self.values[kept], np.searchsorted(settings, self.setting[kept]))


class Terms(NamedTuple):
    """What θ and the kinds make of each setting, in warped values.

    ``squares`` sums the squared deviations of its runs from their mean, ``warped``. ``detail``
    and ``noise`` are the variances of d and of one e, and ``total`` is that of the mean less f.
    ``scatter`` is the negative log likelihood of the deviations.
    """

    warping: Warping
    log_jacobian: float
    warped: Array
    squares: Array
    detail: Array
    noise: Array
    total: Array
    scatter: Array


@dataclass(frozen=True, eq=False)
class Density:
    """The density of some ``runs``, which may be a part of those with the values ``seen``.

    The warping is built on a ``scale``, down from its best value to the ``typical`` one. An
    ``exact`` study has no noise.
    """

    domain: Domain
    runs: Runs
    seen: Array
    typical: float
    scale: Scale
    exact: bool
    _last: dict[tuple[float, ...], Any] = field(default_factory=dict, init=False)

    @cached_property
    def names(self) -> Array:
        """The key in ``PRIOR`` of each entry of θ."""
        sizes = {"own length": len(self.domain.axes), "slope": self.domain.linear.sum()}
        return np.repeat(list(PRIOR), [sizes.get(name, 1) for name in PRIOR])

    @cached_property
    def prior(self) -> Array:
        """The four columns of ``PRIOR``, each with the length of θ."""
        return np.transpose([PRIOR[name] for name in self.names])

    @cached_property
    def usual_lengths(self) -> Array:
        """The prior's median length scale of each column, which is the search's."""
        width, length_factors = self.domain.width, length_factors_for(self.domain, len(self.seen))
        return SHARED_LENGTH[0] * np.sqrt(width / 2) * length_factors

    @cached_property
    def features(self) -> Array:
        """The ordered columns of each setting, from −1 to 1. The nugget's slopes multiply them."""
        return 2 * self.runs.points[:, self.domain.linear] - 1

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """Each setting's nearest other, and the distance to its second nearest, which may be ∞."""
        points = self.domain.embedded(self.runs.points)
        distances, others = KDTree(points).query(points, 3)
        return others[:, 1] % len(points), distances[:, 2]

    @cached_property
    def _basis(self) -> Basis | None:
        return basis_for(self.domain)

    def _scales(self, theta: Array) -> tuple[Array, Array]:
        factors = theta[NUMBERS] + theta[NUMBERS + 1 + self.domain.axis_of]
        return self.usual_lengths * np.exp(factors), np.exp(theta[:NUMBERS])

    def _kernel(self, theta: Array) -> Kernel:
        return kernel_of(*self._scales(theta), self.domain.periodic, self._basis)

    def _warped(self, *shape: float) -> tuple[Warping, float, Array, Array, Array]:
        """The first four terms, and the known variances. Most steps keep the last shape."""
        if shape not in self._last:
            runs = self.runs
            warping = Warping.on(self.scale, self.seen, self.typical, np.array(shape))
            each, errors = warping.to_model(runs.values), FORECAST_VARIANCE * runs.forecast
            warped, slopes = np.bincount(runs.setting, each) / runs.counts, warping.log_slope(each)
            squares = np.bincount(runs.setting, np.square(each - warped[runs.setting]))
            errors += FLOOR_VARIANCE * runs.on_floor
            if runs.margins.any():
                errors += (runs.margins / warping.width * np.exp(warping.log_slope(warped))) ** 2
            # Equal good values count as one, or the Jacobian would reward setting them apart.
            weights = np.where(runs.values > self.typical, 1 / runs.ties, 1.0)
            weights *= (run := ~runs.forecast[runs.setting])
            log_jacobian = float(slopes @ weights * run.sum() / (weights.sum() or 1.0))
            self._last.clear()
            self._last[shape] = warping, log_jacobian, warped, squares, errors
        return self._last[shape]

    def terms(self, theta: Array, kinds: Array) -> Terms:
        """The terms. Kinds of shape (k, 1) give variances of shape (k, m)."""
        runs, rest = self.runs, theta[NUMBERS + 1 + len(self.domain.axes) :]
        warping, log_jacobian, warped, squares, errors = self._warped(*rest[:2])
        nugget = np.exp(np.clip(rest[2] + self.features @ rest[4:], -15, 5))
        # However many decades the results span, luck's sd is at most a factor of e in a shortfall.
        e_folds = 1 / warping.knee + warping.unit / self.scale.room
        lucky = 1 / (1 / nugget + (warping.deviation * e_folds) ** 2)
        share = 0.0 if self.exact else expit(rest[3])
        further = KINDS[kinds, 1] * lucky
        # Repeats that scatter unusually show an unstable setting, whose mean may lie anywhere.
        detail = nugget * (1 + KINDS[kinds, 0]) - share * lucky + further * (runs.counts > 1)
        noise = (share + 1e-12) * lucky + further
        total = (detail + noise / runs.counts) * ~runs.forecast + errors
        scatter = 0.5 * ((runs.counts - 1) * np.log(noise) + squares / noise)
        return Terms(warping, log_jacobian, warped, squares, detail, noise, total, scatter)

    def process(self, theta: Array, terms: Terms) -> GaussianProcess:
        """The posterior of f."""
        kernel, points = self._kernel(theta), self.runs.points
        return GaussianProcess.condition(
            kernel, points, terms.warped, noise=terms.total, prior_mean=None
        )

    def prior_loss(self, theta: Array) -> float:
        """−log p(θ), up to a constant."""
        centre, scale, freedom, reach = self.prior
        loss = 0.5 * (freedom + 1) @ np.log1p(np.square((theta - centre) / scale) / freedom)
        return float(loss) if (np.abs(theta - centre) <= reach + STEP).all() else np.inf

    def evidence_loss(self, theta: Array, kinds: Array) -> float:
        """−log p(values | θ, kinds) at the best prior mean, up to a constant."""
        terms, points = self.terms(theta, kinds), self.runs.points
        matrix = self._kernel(theta)(points, points)
        matrix.flat[:: len(points) + 1] += terms.total
        factor = stable_cholesky(matrix)
        ones, z = dtrtrs(factor, np.c_[np.ones(len(points)), terms.warped], lower=True)[0].T
        fit = 0.5 * np.square(z - ones * (ones @ z) / (ones @ ones)).sum()
        return fit + np.log(factor.diagonal()).sum() + terms.scatter.sum() - terms.log_jacobian

    def expansion(self, theta: Array, kinds: Array) -> tuple[float, Array, Array]:
        """The sum of the two losses, its gradient, and a positive estimate of its curvature."""
        d, k = self.domain.width, NUMBERS + 1 + len(self.domain.axes)

        def parts(theta: Array) -> Array:
            own = self.terms(theta, kinds)
            rest = own.scatter - own.log_jacobian / len(self.runs)
            return np.stack([own.total, own.warped, rest, np.log(own.noise)])

        # The entries from k on act through the terms alone, which are cheap to difference. A slope
        # acts as the log nugget does, times its feature.
        here, steps = parts(theta), STEP * np.eye(len(theta))[k : k + 4]
        by = np.dstack([parts(theta + step) - here for step in steps]) / STEP
        by_total, by_warped, by_rest, by_noise = np.dstack([by, by[..., 2:3] * self.features])
        data = self.runs.points, *self._scales(theta), here[0], here[1], by_total, by_warped
        loss, gradient, curvature = negative_log_evidence(
            *data, None, self.domain.periodic, self._basis
        )
        chain = np.zeros((len(gradient), len(theta)))
        chain[:d, NUMBERS] = chain[np.arange(d), NUMBERS + 1 + self.domain.axis_of] = 1
        chain[d : d + NUMBERS, :NUMBERS] = np.eye(NUMBERS)
        chain[d + NUMBERS :, k:] = np.tile(np.eye(len(theta) - k), (2, 1))
        gradient, curvature = gradient @ chain, chain.T @ curvature @ chain
        gradient[k:] += by_rest.sum(axis=0)
        curvature[k:, k:] += 0.5 * (by_noise.T * (self.runs.counts - 1)) @ by_noise
        offsets, (_, scale, freedom, _) = theta - self.prior[0], self.prior
        precisions = (freedom + 1) / (freedom * scale**2 + offsets**2)
        loss += float(here[2].sum()) + self.prior_loss(theta)
        return loss, gradient + precisions * offsets, curvature + np.diag(precisions)

"""Models of what a trial costs, on a log scale, and whether it fits in what is left of a budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.model.curves import GENTLE, at_end
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.gp_fit import FIT_POINTS, Fitter
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.tolerances import SURE
from mmbo_tune.space.domain import Domain

#: This share of the costs is so low that no cap is expected below it.
CHEAPEST = 0.05
# The prior mean and sd of a lone size's power. Several sizes share them.
POWER, POWER_SD = 0.9, 0.6
# The sd of the log cost's change across all other columns: beside sizes, and where there is none.
OTHER_SD, ALONE_SD = 2.0, 5.0
# The sd of what the line leaves unexplained, unless the trials show another.
SCATTER = 0.3
#: A trial is started only if it fits in what is left with this chance.
LIKELY_TO_FIT = 0.5
# It must also be sure not to overrun the budget by more than this share.
OVERRUN = 0.08
# A start-up trial must very likely cost no more than this share of what is left.
STARTUP_SHARE = 1 / 3


@dataclass(frozen=True)
class Scale:
    """The standardised logarithm, bent below the cheapest costs so as to take zero and less."""

    cheapest: float
    centre: float = 0.0
    deviation: float = 1.0

    @classmethod
    def of(cls, costs: Array) -> "Scale":
        """The scale on which these costs have a mean of 0 and an sd of 1."""
        cheapest = float(np.quantile(np.abs(costs[costs != 0]), CHEAPEST))
        logs = cls(cheapest)(costs)
        return cls(cheapest, float(logs.mean()), float(logs.std()) or 1.0)

    def __call__(self, costs: Array | float) -> Array:
        logs = np.arcsinh(np.clip(costs / np.float64(self.cheapest), -1e100, 1e100) * 4)
        return (logs - self.centre) / self.deviation

    def log_of(self, scaled: Array) -> Array:
        """The natural logarithm of the costs at these places on the scale."""
        logs = np.clip(scaled * self.deviation + self.centre, 1e-9, 500)
        return np.log(np.sinh(logs) * self.cheapest / 4)


@dataclass(frozen=True, eq=False)
class CostModel:
    """A process, and in its units the cost of each row of the observations; NaN where unknown.

    A pruned trial may have paid all of a cost, like its size, or a part, like its time. So where
    there are any, the process is ``by_progress`` too, as that of the learning curves is.
    """

    gp: GaussianProcess
    seen: Array
    by_progress: bool
    scale: Scale

    def mean(self, x: Array) -> Array:
        """The expected cost of a whole trial at each point."""
        return self.gp.mean(at_end(x) if self.by_progress else x)

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and sd of one whole trial's cost at each point."""
        mean, sd = self.gp.predict(at_end(x) if self.by_progress else x)
        return mean, np.sqrt(sd**2 + self.gp.noise)

    @property
    def usual(self) -> float:
        """The mean of the log costs that the process has seen."""
        return float(self.scale.log_of(np.zeros(1))[0])

    def log_cost(self, x: Array) -> tuple[Array, Array]:
        """The same as ``predict``, for the natural logarithm of a cost that is positive."""
        mean, sd = self.predict(x)
        return self.scale.log_of(mean), self.scale.deviation * sd


def fit_cost(
    fitter: Fitter, domain: Domain, observations: Observations, index: int
) -> CostModel | None:
    """The model of one cost, or None if that is the same in all trials."""
    costs = observations.costs[:, index]
    points = observations.points
    length_factors = domain.length_factors
    known, pruned = np.flatnonzero(np.isfinite(costs)), observations.status == Status.PRUNED
    if len(np.unique(costs[known])) < 2:
        return None
    if by_progress := bool(pruned[known].any()):
        progress = np.where(pruned, observations.progress(observations.curves.steps), 1.0)
        points, length_factors = np.c_[points, progress], np.r_[length_factors, 1.0]
    seen = (scale := Scale.of(costs[known]))(costs)
    rows = known[evenly_spaced(len(known), FIT_POINTS)]
    gp = fitter(points[rows], seen[rows], len(known), GENTLE * length_factors, domain.periodic)
    return CostModel(gp, np.where(pruned, np.nan, seen), by_progress, scale)


@dataclass(frozen=True, eq=False)
class Costs:
    """A model of each of the observations' costs; None for one that never varies."""

    observations: Observations
    models: Sequence[CostModel | None]

    def measured(self, rows: Array) -> Array:
        """The rows' costs in the units of their models, one column each; NaN where unknown."""
        seen = [np.zeros(len(rows)) if cost is None else cost.seen[rows] for cost in self.models]
        return np.reshape(seen, (len(seen), len(rows))).T

    def expected(self, rows: Array) -> Array:
        """The ``measured`` costs, with a prediction in place of each that is unknown."""
        costs = self.measured(rows)
        for column, model in zip(costs.T, self.models, strict=True):
            if model is not None:
                unknown = np.isnan(column)
                column[unknown] = model.mean(self.observations.points[rows[unknown]])
        return costs


@dataclass(frozen=True, eq=False)
class Trend:
    """A cost as a product of powers of the sizes, for when few costs are known.

    A process that is fitted to two dear trials expects all to be dear. This is Bayesian linear
    regression of the log cost, under the prior that it rises with sizes such as a width. The
    ``weights`` are the intercept and the slopes, and ``noise`` is the variance about that line.
    ``features`` puts the logarithm of each size in its column, and ``usual`` is the mean of the log
    costs that were seen.
    """

    features: Callable[[Array], Array]
    weights: Array
    covariance: Array
    noise: float
    usual: float

    @classmethod
    def of(
        cls, features: Callable[[Array], Array], sizes: Array, points: Array, costs: Array
    ) -> "Trend":
        """The trend of some positive costs. ``sizes`` masks the columns."""
        logs, x = np.log(costs), np.c_[np.ones(len(points)), features(points)]
        counts = np.where(sizes, sizes.sum(), (~sizes).sum())
        sds = np.where(sizes, POWER_SD, OTHER_SD if sizes.any() else ALONE_SD) / np.sqrt(counts)
        prior, precisions = np.r_[0.0, POWER * sizes / np.sqrt(counts)], np.r_[1e-6, sds**-2.0]
        noise = SCATTER**2
        for _ in range(3):  # MacKay's update of the noise, with the usual scatter as one more trial
            covariance = np.linalg.inv(x.T @ x / noise + np.diag(precisions))
            weights = covariance @ (x.T @ logs / noise + precisions * prior)
            used = len(prior) - precisions @ covariance.diagonal()
            noise = (np.square(logs - x @ weights).sum() + SCATTER**2) / (len(logs) - used + 1)
        return cls(features, weights, covariance, float(noise), float(logs.mean()))

    def log_cost(self, x: Array) -> tuple[Array, Array]:
        """The mean and sd of the logarithm of one trial's cost at each point."""
        x = np.c_[np.ones(len(x)), self.features(x)]
        return x @ self.weights, np.sqrt(((x @ self.covariance) * x).sum(axis=1) + self.noise)


@dataclass(frozen=True, eq=False)
class Allowance:
    """So much is ``left``, which is this ``share`` of the budget.

    Until a trial has shown a cost there is no ``model``, and every trial is taken to fit.
    """

    left: float
    share: float
    model: CostModel | Trend | None

    def chance(self, x: Array) -> Array:
        """The probability that a trial at each point costs no more than is left.

        It is held below a half for a trial that may well overrun the budget by much.
        """
        if self.model is None or self.left <= 0:
            return np.full(len(x), float(self.left > 0))
        mean, sd = self.model.log_cost(x)
        most = self.left * (1 + OVERRUN / self.share)
        fit, near = ((np.log(amount) - mean) / sd for amount in (self.left, most))
        return ndtr(np.minimum(fit, near - ndtri(SURE)))

    def fitting(self, x: Array) -> Array:
        """The points that are likely to fit or, if none is, the one that is likeliest to."""
        chances = self.chance(x)
        return x[chances >= min(LIKELY_TO_FIT, chances.max(initial=0.0))]

    def is_safe(self, x: Array) -> Array:
        """Whether a trial at each point is surely cheap enough for the start-up design."""
        if self.model is None or self.left <= 0:
            return np.full(len(x), self.left > 0)
        mean, sd = self.model.log_cost(x)
        return np.asarray(mean + 2 * sd <= np.log(STARTUP_SHARE * self.left))

    def log_weight(self, x: Array) -> Array:
        """The log of P(fits) / (cost / usual cost)^share, by which a gain is multiplied.

        This is the cost cooling of Lee et al. (arXiv 2003.10870): cheap trials come first.
        """
        if self.model is None:
            return np.zeros(len(x))
        log_ratio = self.model.log_cost(x)[0] - self.model.usual
        return np.log(np.maximum(self.chance(x), 1e-300)) - max(self.share, 0.0) * log_ratio

"""The report's hyperparameters and outliers: the most probable ones, and samples around them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import chain
from operator import itemgetter

import numpy as np
from scipy.special import stdtrit

from mmbo_tune.arrays import Array
from mmbo_tune.model.chain import Laplace
from mmbo_tune.model.density import FORECAST_VARIANCE, KINDS, Density, Terms
from mmbo_tune.model.gp import GaussianProcess, inverse_of, stable_cholesky
from mmbo_tune.model.gp_fit import descend

# Much detail is a peak or a pit that the settings nearby have missed. It is about this wide, so
# it grows unlikely where they are closer than that.
DETAIL_WIDTH = 0.3
# The chain takes this many steps between two of its samples.
THINNING = 3


@dataclass(frozen=True, eq=False)
class Member:
    """One sample of the hyperparameters, under which the warped true means are jointly normal."""

    gp: GaussianProcess
    terms: Terms
    density: Density

    @classmethod
    def of(cls, density: Density, theta: Array, kinds: Array) -> "Member":
        """The member with these hyperparameters."""
        terms = density.terms(theta, kinds)
        return cls(density.process(theta, terms), terms, density)

    @cached_property
    def smooth(self) -> GaussianProcess:
        """The posterior for the shape of f, in which a forecast has its margin and the nugget.

        They err together, so they tell far more of slopes and valleys than of a trial's luck.
        """
        gp, terms, forecast = self.gp, self.terms, self.density.runs.forecast
        if not forecast.any():
            return gp
        noises = terms.total + forecast * (terms.detail + terms.noise - FORECAST_VARIANCE)
        return gp.condition(gp.kernel, gp.points, gp.values, noise=noises, prior_mean=None)

    def warped(self, x: Array, settings: Array, detailed: Array, normals: Array) -> Array:
        """Draws of shape (s, g, m) at g groups of m points, from ``normals`` of shape (2, s, m).

        ``settings`` has each point's index, or −1 if it is untried. Where it is ``detailed``, d is
        added: given f, that is the detail's share of the residual, and normal about it.
        """
        gp = self.gp if np.any(detailed) else self.smooth
        (mean, covariance), scale = gp.covariance(x), gp.kernel.variance
        try:
            factor = np.linalg.cholesky(covariance + 1e-13 * scale * np.eye(x.shape[1]))
        except np.linalg.LinAlgError:
            factor = np.array([stable_cholesky(matrix, scale) for matrix in covariance])
        f = mean + np.moveaxis(factor @ normals[0].T, 2, 0)
        terms, tried = self.terms, settings >= 0
        share = (
            detailed * tried * (terms.detail / terms.total * ~self.density.runs.forecast)[settings]
        )
        variance = detailed * np.where(tried, terms.detail[settings], np.median(terms.detail))
        spread = np.sqrt(variance * (1 - share)) * normals[1][:, None]
        return f + share * (terms.warped[settings] - f) + spread

    def values(self, warped: Array) -> Array:
        """The unwarped values. Below the worst result the warping follows its tangent."""
        warping, worst = self.terms.warping, self.density.seen.min()
        lowest, values = warping.to_model(worst), warping.to_objective(warped)
        slope = warping.width * np.exp(-warping.log_slope(lowest))
        return np.where(warped < lowest, worst + slope * (warped - lowest), values)

    def means(self, warped: Array, possible: tuple[float, float]) -> Array:
        """The mean value of the runs around each warped value, by three Gauss–Hermite points.

        Beyond the best and the worst result, it approaches the end of what is ``possible``.
        """
        step, seen = np.sqrt(3 * np.median(self.terms.noise)), self.density.seen
        low, middle, high = self.values(np.add.outer([-step, 0, step], warped))
        means = middle + (low - middle) / 6 + (high - middle) / 6
        for side, last, end in zip((-1, 1), (seen.min(), seen.max()), possible, strict=True):
            if np.isfinite(room := abs(end - last)):
                beyond = side * (means - last) > 0
                shares = np.minimum(np.abs(means[beyond] - last), 20 * room) / (room or 1.0)
                means[beyond] = last - side * room * np.expm1(-shares)
        return np.clip(means, *possible)

    @property
    def lead_over_chance(self) -> float:
        """The log likelihood that is lost if all runs scatter about one level instead."""
        gp, terms, counts = self.gp, self.terms, self.density.runs.counts
        own = 0.5 * (gp.residuals @ gp.weights + np.log(counts * gp.factor.diagonal() ** 2).sum())
        variances, n = terms.total + terms.noise * (1 - 1 / counts), counts.sum()
        level = np.average(terms.warped, weights=counts / variances)
        squares = (counts * np.square(terms.warped - level) + terms.squares) @ (1 / variances)
        chance = 0.5 * (n * np.log(squares / n + 1e-300) + n + counts @ np.log(variances))
        return float(chance - own - terms.scatter.sum())


def sweep(density: Density, theta: Array, kinds: Array, rng: np.random.Generator | None) -> Array:
    """New kinds, each in turn drawn given the others, or without ``rng`` the most probable.

    This is a Gibbs sweep. With P = K⁻¹ and w = P (y − μ₀), a setting's leave-one-out residual is
    wᵢ / Pᵢᵢ and its variance 1 / Pᵢᵢ (Rasmussen and Williams, equation 5.12). A change of kind
    changes one diagonal entry of K, and so P by a term of rank one.
    """
    runs, kinds = density.runs, kinds.copy()
    gp = density.process(theta, density.terms(theta, kinds))
    options = density.terms(theta, np.arange(len(KINDS))[:, None])
    unseen = 1e-9 - np.expm1(-np.square(density.neighbours[1] / DETAIL_WIDTH))
    scores = np.log(KINDS[:, 2:] * np.where(KINDS[:, :1], unseen, 1.0)) - options.scatter
    scores[(KINDS[:, 1] > 0) & density.exact] = -np.inf
    scores[1:, runs.forecast] = -np.inf
    scores += rng.gumbel(size=scores.shape) if rng else 0.0  # the largest sum is then a draw

    precision = inverse_of(gp.factor)
    diagonal, weights = precision.diagonal().copy(), gp.weights.copy()
    columns, factors, start = np.empty((0, len(runs))), np.empty(0), 0
    while True:
        variances = np.maximum(1 / diagonal - gp.noises, 0.0) + options.total
        fits = np.log(variances) + np.square(weights / diagonal) / variances
        chosen = (scores - 0.5 * fits).argmax(axis=0)
        # Most settings keep their kind, so go straight to the next that does not.
        if not len(changed := start + np.flatnonzero(chosen[start:] != kinds[start:])):
            return kinds
        i, start = changed[0], changed[0] + 1
        kinds[i], change = chosen[i], options.total[chosen[i], i] - gp.noises[i]
        column = precision[i] - (factors * columns[:, i]) @ columns
        factor = change / max(1 + change * diagonal[i], 1e-12)
        weights -= factor * weights[i] * column
        diagonal = np.maximum(diagonal - factor * column**2, 1e-12)
        columns, factors = np.vstack([columns, column]), np.append(factors, factor)


def find_mode(density: Density, start: Array | None = None) -> tuple[Array, Array]:
    """The most probable θ and kinds that were found. A ``start`` near them saves much time."""
    runs, (centre, _, _, reach) = density.runs, density.prior
    bounds, regular = np.c_[centre - reach, centre + reach], np.zeros(len(runs), dtype=int)

    def fitted(theta: Array, kinds: Array, steps: int) -> tuple[float, Array, Array]:
        loss, theta = descend(partial(density.expansion, kinds=kinds), theta, bounds, steps)
        return loss - np.log(KINDS[kinds, 2]).sum(), theta, kinds

    if start is not None:
        return fitted(start, sweep(density, start, regular, None), 2)[1:]
    fits = [fitted(theta, regular, 5) for theta in _starts(density)]
    # Short lengths can fit a cliff, and then no sweep would find that what lies beyond is outliers.
    far = np.abs(density.scale(runs.values)) > -4 * density.scale(density.typical)
    beyond = np.bincount(runs.setting, far)
    fits += [fitted(centre, kind * (beyond > 0), 10) for kind in (3, 4) if beyond.any()]
    # The likelihood is blind to residuals that agree, so a fit that has them is a last resort.
    ends = (fitted(*fit[1:], 20)[1:] for fit in sorted(fits, key=itemgetter(0)))
    best = next(ends)
    sound = (end for end in chain([best], ends) if not _misses_hills(density, *end))
    theta, kinds = next(sound, best)
    for _ in range(3):
        if np.array_equal(kinds, new := sweep(density, theta, kinds, None)):
            break
        _, theta, kinds = fitted(theta, new, 8)
    return theta, kinds


def _starts(density: Density) -> list[Array]:
    """Ways to read the results: as even or uneven noise, ripples, a polynomial, or fine hills."""
    centre, names, points = density.prior[0], density.names, density.runs.points
    nearest, gaps = density.neighbours
    warped = density.terms(centre, np.zeros(len(points), dtype=int)).warped
    features = np.c_[np.ones(len(points)), density.features]
    steps, uneven = np.log(np.square(warped - warped[nearest]) + 1e-6), centre.copy()
    uneven[np.isin(names, ["nugget", "slope"])] = np.linalg.lstsq(features, steps, rcond=None)[0]
    fine = np.log(np.minimum(gaps, 1).mean() / density.usual_lengths.mean() + 1e-9)
    calm = centre - 6 * (names == "nugget") - 3 * (names == "rough")
    shifts = (-0.9, 2), (1.5, 8), (fine - 0.4, 2)
    return [
        centre,
        uneven,
        *(calm + a * (names == "lengths") + b * (names == "smooth") for a, b in shifts),
    ]


def _misses_hills(density: Density, theta: Array, kinds: Array) -> bool:
    """Whether neighbours err to the same side, so that what the fit calls its nugget is hills."""
    gp = density.process(theta, density.terms(theta, kinds))
    residuals = gp.weights * np.sqrt(gp.noises)
    products = residuals * residuals[density.neighbours[0]]
    return bool(products.sum() > 2.5 * np.linalg.norm(products))


def samples(
    density: Density, mode: Array, kinds: Array, count: int
) -> Iterator[tuple[Array, Array]]:
    """``count`` samples of θ and the kinds, the same at every call."""
    rng, theta, odds = np.random.default_rng(0), mode, density.names == "noise odds"
    laplace = Laplace(mode, stable_cholesky(density.expansion(mode, kinds)[2]))

    @lru_cache(2)
    def evidence(*theta: float) -> float:
        return density.evidence_loss(np.array(theta), kinds)

    def loss(theta: Array) -> float:
        return prior if (prior := density.prior_loss(theta)) == np.inf else prior + evidence(*theta)

    for share in (rng.permutation(count) + 0.5) / count:
        theta = laplace.walk(loss, theta, THINNING, rng)
        # Without repeats the noise's share keeps its prior, on which every interval depends. So it
        # also takes Metropolis steps to the prior's quantiles, which cover that evenly.
        new = np.where(
            odds, density.prior[0] + density.prior[1] * stdtrit(density.prior[2], share), theta
        )
        theta = new if evidence(*new) - evidence(*theta) < rng.exponential() else theta
        kinds = sweep(density, theta, kinds, rng)
        evidence.cache_clear()
        yield theta, kinds

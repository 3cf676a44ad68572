"""One sample of the hyperparameters, under which the warped true means are jointly normal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.density import FORECAST_VARIANCE, Density, Terms
from mmbo_tune.model.gp import GaussianProcess, stable_cholesky


@dataclass(frozen=True, eq=False)
class Member:
    """The posterior of f, and the terms of the settings that it has seen."""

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

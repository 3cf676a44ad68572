"""GIBO (Müller et al. 2021) and MPD (Nguyen et al. 2022): local search on a gradient posterior.

At the iterate x the gradient has posterior mean μ and covariance Σ. For a candidate z, c is the
covariance of that gradient with f(z), and s the variance of an observation at z. Observing z
leaves Σ′ = Σ − c cᵀ / s. We add clipping to the unit cube and restarts, which neither has.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.kernels import Stationary
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.gp_fit import Fitter
from mmbo_tune.search.startup import emptiest_point
from mmbo_tune.space.axes import Continuous
from mmbo_tune.space.domain import Domain

REACH, MEMORY, CANDIDATES = 0.2, 5, 256
GIBO_STEP = 0.25
MPD_STEP, MPD_CONFIDENCE, MPD_MOST_MOVES = 0.01, 0.65, 100
# Restart after this many iterates in a row that are no better than the run's best.
PATIENCE = 2


def gradient_at(model: GaussianProcess, x: Array) -> tuple[Array, Array]:
    """μ and Σ."""
    joint = model.joint(x[None])
    covariance = joint.covariance[0, 1:, 1:]
    return joint.mean[0, 1:], covariance + 1e-10 * model.kernel.variance * np.eye(len(x))


def _links(model: GaussianProcess, x: Array, z: Array) -> tuple[Array, Array]:
    """c, shape (m, d), and s, shape (m,)."""
    _, sd, shared = model.lookahead(x[None], z)
    return shared[0].T, sd**2 + model.noise


def gibo_gain(model: GaussianProcess, x: Array, z: Array) -> Array:
    """How much observing each z lowers the trace of Σ: ‖c‖² / s."""
    c, s = _links(model, x, z)
    return np.square(c).sum(axis=1) / s


def gibo_move(model: GaussianProcess, x: Array) -> Array:
    """A step of a quarter of a length scale along μ."""
    mean = gradient_at(model, x)[0]
    lengths = cast(Stationary, model.kernel).lengths(len(x))
    return np.clip(x + GIBO_STEP * lengths * mean / (np.linalg.norm(mean) + 1e-300), 0, 1)


def mpd_gain(model: GaussianProcess, x: Array, z: Array) -> Array:
    """The expected μ′ᵀ Σ′⁻¹ μ′ after observing each z: μᵀ Σ′⁻¹ μ + cᵀ Σ′⁻¹ c / s."""
    (mean, covariance), (c, s) = gradient_at(model, x), _links(model, x, z)
    after = np.linalg.inv(covariance - c[:, :, None] * c[:, None] / s[:, None, None])
    return after @ mean @ mean + np.einsum("mi,mij,mj->m", c, after, c) / s


def mpd_move(model: GaussianProcess, x: Array) -> Array:
    """Small steps along Σ⁻¹ μ, for as long as they probably go uphill."""
    for _ in range(MPD_MOST_MOVES):
        mean, covariance = gradient_at(model, x)
        direction = np.linalg.solve(covariance, mean)
        if ndtr(np.sqrt(abs(mean @ direction))) < MPD_CONFIDENCE:
            break
        x = np.clip(x + MPD_STEP * direction / np.linalg.norm(direction), 0, 1)
    return x


RULES = {"gibo": (gibo_gain, gibo_move), "mpd": (mpd_gain, mpd_move)}


@dataclass
class LocalSearch:
    """One of ``RULES``, run until ``evaluate`` raises. Without a kernel, one is fitted."""

    rule: str
    evaluate: Callable[[Array], float]
    dimensions: int
    rng: np.random.Generator
    kernel: Stationary | None = None
    _points: list[Array] = field(default_factory=list)
    _values: list[float] = field(default_factory=list)
    _fitter: Fitter = field(default_factory=Fitter)

    def _observe(self, x: Array) -> float:
        self._values.append(self.evaluate(x))
        self._points.append(x)
        return self._values[-1]

    def _model(self) -> GaussianProcess:
        points, values = np.array(self._points), np.array(self._values)
        kernel, noise, mean = cast(Stationary, self.kernel), 1e-6, 0.0
        if self.kernel is None:
            values = (values - values.mean()) / (values.std() or 1.0)
            fitted = self._fitter(points, values)
            kernel, noise = cast(Stationary, fitted.kernel), fitted.noise
            mean = fitted.prior_mean.level
        latest = slice(-MEMORY * self.dimensions, None)
        return GaussianProcess.condition(
            kernel, points[latest], values[latest], noise=noise, prior_mean=mean
        )

    def run(self, first: Array) -> None:
        """Evaluate the ``first`` points, and climb from the best of them."""
        gain, move = RULES[self.rule]
        best = max(self._observe(x) for x in first)
        x, stalls = first[self._values.index(best)], 0
        while True:
            for _ in range(self.dimensions):
                z = np.clip(x + self.rng.uniform(-REACH, REACH, (CANDIDATES, len(x))), 0, 1)
                self._observe(z[gain(self._model(), x, z).argmax()])
            x = move(self._model(), x)
            value = self._observe(x)
            best, stalls = max(best, value), 0 if value > best else stalls + 1
            if stalls == PATIENCE:
                x = emptiest_point(
                    Domain([Continuous()] * len(x)), np.array(self._points), self.rng
                )
                best, stalls = self._observe(x), 0

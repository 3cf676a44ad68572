"""Samples of the hyperparameters, from a Markov chain that starts at the most probable ones.

The chain is elliptical slice sampling (Murray et al. 2010), with the Laplace approximation at the
mode in place of a normal prior. So it needs no burn-in, and takes long steps from the start.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.linalg.lapack import dtrtrs

from mmbo_tune.arrays import Array
from mmbo_tune.model.gp import GaussianProcess, stable_cholesky
from mmbo_tune.model.likelihood import Likelihood

# The search takes this many samples, with this many steps between them.
SAMPLES, STEPS = 4, 2


@dataclass(frozen=True, eq=False)
class Laplace:
    """The normal around a ``mode`` whose precision has this lower Cholesky ``root``."""

    mode: Array
    root: Array

    def walk(
        self, loss: Callable[[Array], float], theta: Array, steps: int, rng: np.random.Generator
    ) -> Array:
        """Where some steps lead from θ, for a posterior whose negative logarithm is ``loss``."""

        def excess(theta: Array) -> float:
            return loss(theta) - 0.5 * np.square((theta - self.mode) @ self.root).sum()

        current = excess(theta)
        for _ in range(steps):
            other = dtrtrs(self.root, rng.standard_normal(len(theta)), lower=True, trans=1)[0]
            level, angle = current + rng.exponential(), rng.uniform(0, 2 * np.pi)
            low, high = angle - 2 * np.pi, angle
            while high - low > 1e-3:
                new = self.mode + (theta - self.mode) * np.cos(angle) + other * np.sin(angle)
                if (found := excess(new)) < level:
                    theta, current = new, found
                    break
                low, high = (angle, high) if angle < 0 else (low, angle)
                angle = rng.uniform(low, high)
        return theta


@dataclass(frozen=True, eq=False)
class Fit:
    """The most probable θ of some ``data``. Its samples are ``drawn`` once, when first needed."""

    data: Likelihood
    theta: Array
    drawn: list[Array] = field(default_factory=list)

    def samples(self, rng: np.random.Generator) -> list[GaussianProcess]:
        """Processes under other kernels and noises that the data allow. The warping stays."""
        data = self.data
        mode, shape = np.split(self.theta, [len(self.theta) - data.shapes])
        values, (low, high) = data.warp(shape)[0], data.bounds()[: len(mode)].T

        @cache
        def process(*kernel: float) -> GaussianProcess:
            return data.process(np.append(kernel, shape), values)

        def loss(kernel: Array) -> float:
            if (kernel < low).any() or (kernel > high).any():
                return np.inf
            return process(*kernel).loss + data.prior_loss(np.append(kernel, shape))[0]

        if not self.drawn:
            curvature = data.loss(self.theta)[2][: len(mode), : len(mode)]
            laplace, kernel = Laplace(mode, stable_cholesky(curvature)), mode
            for _ in range(SAMPLES):
                self.drawn.append(kernel := laplace.walk(loss, kernel, STEPS, rng))
        return [process(*kernel) for kernel in self.drawn]

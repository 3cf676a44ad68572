"""How well the position of each summit is known, and which trial would tell most about it.

Near a summit of the posterior mean, f is a parabola with curvature H and an uncertain gradient
g ~ N(0, Σ). Its true top lies H⁻¹g away and ½ gᵀH⁻¹g higher, so a trial at the summit is expected
to fall short by ½ tr(H⁻¹Σ). Observing f(z) lowers Σ by c cᵀ / s, where c = Cov(g, f(z)) and s is
the variance of the observation.
"""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.search.surrogate import Surrogate

# No direction counts as flatter than this many prior standard deviations per length scale squared.
LEAST_CURVATURE = 0.3
GOOD = 0.01
NOISE = 0.5
POSITION = 0.0
POWER = 0.0


@dataclass(frozen=True, eq=False)
class Doubts:
    """For each summit, the expected shortfall in units of what is good enough.

    ``roots`` (m, k, k) are matrices R with shortfall = tr(R Σ Rᵀ), over the k smooth columns.
    """

    model: Surrogate
    summits: Array
    roots: Array
    shortfalls: Array

    @classmethod
    def of(cls, model: Surrogate, summits: Array, heights: Array) -> "Doubts":
        """The doubts about these summits."""
        gp, smooth = model.objective, model.domain.smooth
        joint, lengths = gp.joint(summits).along(smooth), model.lengths[smooth]
        gradient, covariance = joint.mean[:, 1:], joint.covariance[:, 1:, 1:]
        # A summit that surely presses against a bound does not move along that axis.
        pressure = gradient * np.sign(summits[:, smooth] - 0.5) * (np.abs(summits[:, smooth] - 0.5) > 0.499)
        free = pressure <= PRESS * np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        scaling = lengths * free
        curvature = -gp.hessian(summits, smooth) * scaling[:, :, None] * scaling[:, None]
        values, vectors = np.linalg.eigh(curvature)
        values = np.maximum(values, LEAST_CURVATURE * min(np.sqrt(gp.kernel.variance), 1.0))
        good = np.maximum(GOOD * model.scale.span_at(heights), NOISE * np.sqrt(gp.noise))
        reach = np.square(vectors * (lengths * model.relevance[smooth])[:, None]).sum(axis=1)
        weights = np.sqrt(0.5 / values / good[:, None] + POSITION * reach / values**2 / 0.05**2)
        roots = weights[:, :, None] * vectors.transpose(0, 2, 1) * scaling[:, None]
        return cls(model, summits, roots, np.einsum("mij,mjk,mik->m", roots, covariance, roots))

    def relief(self, z: Array, chosen: Array) -> Array:
        """How much a trial at each z would lower the chosen summits' shortfalls, in logs."""
        gp = self.model.objective
        shared = gp.gradient_covariance(self.summits[chosen], z)[:, self.model.domain.smooth]
        drop = np.square(self.roots[chosen] @ shared).sum(axis=1) / (gp.predict(z)[1] ** 2 + gp.noise)
        before = self.shortfalls[chosen, None]
        return (np.log((before + SOFT) / (np.maximum(before - drop, 0.0) + SOFT)) / before**POWER).sum(axis=0)
SOFT=0.5
PRESS=1.0

"""How well the position of each summit is known, and which trial would tell most about it.

Near a summit of the posterior mean, f is a parabola with curvature H and an uncertain gradient
g ~ N(0, Σ). Its true top lies H⁻¹g away and ½ gᵀH⁻¹g higher, so a trial at the summit is expected
to fall short by ½ tr(H⁻¹Σ). Observing f(z) lowers Σ by c cᵀ / s, where c = Cov(g, f(z)) and s is
the variance of the observation.
"""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.search.domain import on_bound
from mmbo_tune.search.surrogate import Surrogate

# A trial is good enough if it falls short by less than the larger of these shares of the span
# and of the noise's standard deviation, and lies within this distance of the top.
GOOD_OF_SPAN, GOOD_OF_NOISE, GOOD_DISTANCE = 0.01, 0.5, 0.05
# No direction counts as flatter than this, in standard units per length scale squared. A level
# ridge would otherwise be in doubt for ever.
LEAST_CURVATURE = 1.3
# Lowering a shortfall that is already below this earns ever less.
ENOUGH = 1.0


@dataclass(frozen=True, eq=False)
class Doubts:
    """For each summit, the expected shortfall in units of what is ``good`` enough.

    The expected squared distance from the top, in units of what is near enough, is added.
    ``roots`` (m, k, k) are matrices R with shortfall = tr(R Σ Rᵀ), over the k smooth columns.
    """

    model: Surrogate
    summits: Array
    good: Array
    roots: Array
    shortfalls: Array

    @classmethod
    def of(cls, model: Surrogate, summits: Array, heights: Array) -> "Doubts":
        """The doubts about these summits."""
        gp, smooth = model.objective, model.domain.smooth
        joint, lengths = gp.joint(summits).along(smooth), model.lengths[smooth]
        gradient, covariance = joint.mean[:, 1:], joint.covariance[:, 1:, 1:]
        # A summit that surely presses against a bound does not move along that axis.
        pressure = gradient * (np.sign(summits - 0.5) * on_bound(summits))[:, smooth]
        free = pressure <= np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        scaling = lengths * free
        curvature = -gp.hessian(summits, smooth) * scaling[:, :, None] * scaling[:, None]
        values, vectors = np.linalg.eigh(curvature)
        values = np.maximum(values, LEAST_CURVATURE * min(np.sqrt(gp.kernel.variance), 1.0))
        good = np.maximum(
            GOOD_OF_SPAN * model.scale.span_at(heights), GOOD_OF_NOISE * np.sqrt(gp.noise)
        )
        reach = np.square(vectors * (lengths * model.relevance[smooth])[:, None]).sum(axis=1)
        weights = np.sqrt(0.5 / values / good[:, None] + reach / (values * GOOD_DISTANCE) ** 2)
        roots = weights[:, :, None] * vectors.transpose(0, 2, 1) * scaling[:, None]
        return cls(
            model, summits, good, roots, np.einsum("mij,mjk,mik->m", roots, covariance, roots)
        )

    def relief(self, z: Array, sd: Array, chosen: Array) -> Array:
        """How much a trial at each z, where f has this sd, would lower the chosen summits' doubts."""
        gp = self.model.objective
        shared = gp.gradient_covariance(self.summits[chosen], z)[:, self.model.domain.smooth]
        drop = np.square(self.roots[chosen] @ shared).sum(axis=1) / (
            sd**2 + gp.noise
        )
        before = self.shortfalls[chosen, None]
        return np.log((before + ENOUGH) / (np.maximum(before - drop, 0.0) + ENOUGH)).sum(axis=0)

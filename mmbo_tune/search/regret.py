"""Expected local regret: by how much a trial at a summit of the model would miss the true top.

Near a summit of the posterior mean, f is a parabola with curvature H and an uncertain gradient
g ~ N(0, Σ). Its true top lies H⁻¹g away and ½ gᵀH⁻¹g higher, so a trial at the summit is expected
to fall short by ½ tr(H⁻¹Σ). Observing f(z) lowers Σ by c cᵀ / s, where c = Cov(g, f(z)) and s is
the variance of the observation.
"""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.geometry import SAME_HILL
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import GOOD, RADIUS

# No direction counts as flatter than this, in warped values per length scale squared, or a level
# ridge would never be settled.
LEAST_CURVATURE = 1.3


def amplitude_at(model: Surrogate, x: Array) -> Array:
    """The factor by which the model's errors near each point have exceeded its own sd.

    One kernel is too sure of the sharpest top and too unsure of the smoothest. The kernel's own
    claim counts as one trial.
    """
    gp = model.objective
    gaps = model.geometry.lengths_apart(x, gp.points) / SAME_HILL
    weights = np.exp(-0.5 * np.minimum(gaps**2, 100))  # tinier numbers are slow
    return np.sqrt((1 + weights @ gp.innovations() ** 2) / (1 + weights.sum(axis=1)))


@dataclass(frozen=True, eq=False)
class LocalRegret:
    """Each summit's expected shortfall, and its expected squared distance from the top.

    Each is in units of what is good enough, and ``sizes`` is their sum. It equals tr(R Σ Rᵀ) for
    the ``roots`` R, of shape (m, k, k) over the k smooth columns.
    """

    model: Surrogate
    summits: Array
    roots: Array
    sizes: Array

    @classmethod
    def of(cls, model: Surrogate, summits: Array, warped: Array) -> "LocalRegret":
        """The regrets of these summits."""
        gp, smooth = model.objective, model.domain.smooth
        joint, lengths = gp.joint(summits).along(smooth), model.geometry.lengths[smooth]
        gradient, covariance = joint.mean[:, 1:], joint.covariance[:, 1:, 1:]
        # A summit that surely presses against a bound does not move along that axis.
        pressure = gradient * (np.sign(summits - 0.5) * model.domain.on_bound(summits))[:, smooth]
        free = pressure <= np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        scaling = lengths * (free & model.domain.free(summits)[:, smooth])
        curvature = -gp.hessian(summits, smooth) * scaling[:, :, None] * scaling[:, None]
        values, vectors = np.linalg.eigh(curvature)
        values = np.maximum(values, LEAST_CURVATURE * min(gp.kernel.variance**0.5, 1.0))

        good, relevance = model.tolerance(warped, GOOD), model.geometry.relevance[smooth]
        reach = np.square(vectors * (lengths * relevance)[:, None]).sum(axis=1)
        weights = np.sqrt(0.5 / values / good[:, None] + reach / (values * RADIUS) ** 2)
        roots = weights[:, :, None] * vectors.transpose(0, 2, 1) * scaling[:, None]
        roots *= amplitude_at(model, summits)[:, None, None]
        return cls(model, summits, roots, ((roots @ covariance) * roots).sum(axis=(1, 2)))

    def reduction(self, z: Array, chosen: Array) -> tuple[Array, Array]:
        """The drop in Σ log(1 + regret) over the chosen for a trial at each z, and its mean."""
        gp = self.model.objective
        mean, sd, shared = gp.lookahead(self.summits[chosen], z)
        shared = shared[:, self.model.domain.smooth]
        drop = np.square(self.roots[chosen] @ shared).sum(axis=1) / (sd**2 + gp.noise)
        before = self.sizes[chosen, None]
        return (np.log1p(before) - np.log1p(np.maximum(before - drop, 0.0))).sum(axis=0), mean

"""The prior mean, which may fall towards the bounds of the unit cube.

    μ₀(x) = c − β Σⱼ wⱼ (2xⱼ − 1)²

A process is least sure in the corners, so under a constant mean a search spends its trials there.
But in a very wide range the good settings lie well inside. The weights w say in which columns that
is expected, and the depth β is fitted. Compare Snoek et al. (arXiv 1502.05700) and Siivola et al.
(arXiv 1704.00963).
"""

from dataclasses import dataclass, replace

import numpy as np

from mmbo_tune.arrays import Array

# The mean and sd of the normal prior on the depth, for values with an sd of 1.
DEPTH_PRIOR = (1.0, 0.2)


@dataclass(frozen=True, eq=False)
class PriorMean:
    """The ``level`` c and ``depth`` β. ``falling`` holds the weights w, or None for a constant."""

    level: float = 0.0
    depth: float = 0.0
    falling: Array | None = None

    def basis(self, x: Array) -> Array:
        """The terms that c and β multiply, shape (2, m)."""
        fall = 0.0 if self.falling is None else np.square(2 * x - 1) @ self.falling
        return np.stack([np.ones(len(x)), np.zeros(len(x)) - fall])

    def __call__(self, x: Array) -> Array | float:
        """μ₀ at points of any leading shape."""
        if self.falling is None:
            return self.level
        return self.level - self.depth * (np.square(2 * x - 1) @ self.falling)

    def gradient(self, x: Array) -> Array | float:
        """∇μ₀, in the shape of the points."""
        return 0.0 if self.falling is None else (4 - 8 * x) * (self.depth * self.falling)

    def fitted(self, gram: Array, moments: Array) -> "PriorMean":
        """The most probable c and β ≥ 0, by generalised least squares.

        For the ``basis`` B at the observed points, ``gram`` is B K⁻¹ Bᵀ and ``moments`` is B K⁻¹ y.
        """
        (mean, sd), share, depth = DEPTH_PRIOR, gram[0, 1] / gram[0, 0], 0.0
        if self.falling is not None:
            precision = max(gram[1, 1] - share * gram[0, 1], 0.0) + sd**-2
            depth = max(float((moments[1] - share * moments[0] + mean / sd**2) / precision), 0.0)
        return replace(self, level=float(moments[0] / gram[0, 0] - share * depth), depth=depth)

    @property
    def loss(self) -> float:
        """The negative log prior of the depth, up to a constant."""
        mean, sd = DEPTH_PRIOR
        return 0.0 if self.falling is None else 0.5 * ((self.depth - mean) / sd) ** 2

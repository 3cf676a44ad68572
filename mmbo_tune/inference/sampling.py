"""The most probable hyperparameters, and a Markov chain that starts there.

The chain is elliptical slice sampling (Murray et al. 2010), with the Laplace approximation at the
mode in place of a normal prior. So it needs no burn-in, and takes long steps from the start.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import stdtrit

from mmbo_tune.arrays import Array
from mmbo_tune.gp.descent import descend
from mmbo_tune.gp.posterior import stable_cholesky
from mmbo_tune.inference.density import FREEDOM, Density
from mmbo_tune.inference.outliers import sweep

# The chain takes so many steps between two of its samples.
THINNING = 3


def find_mode(density: Density, start: Array | None = None) -> tuple[Array, Array]:
    """The most probable θ and kinds that were found. A ``start`` near them saves much time."""
    (centre, _, reach), kinds = density.prior, np.zeros(len(density.runs), dtype=int)
    bounds = np.c_[centre - reach, centre + reach]

    def best_of(starts: list[Array], steps: int) -> Array:
        loss = partial(density.expansion, kinds=kinds)
        return min((descend(loss, s, bounds, steps) for s in starts), key=lambda fit: fit[0])[1]

    theta = best_of([best_of(_starts(density), 4)], 20) if start is None else start
    for _ in range(3 if start is None else 1):
        before, kinds = kinds, sweep(density, theta, kinds, None)
        if start is None and np.array_equal(before, kinds):
            break
        theta = best_of([theta], 8 if start is None else 2)
    return theta, kinds


def _starts(density: Density) -> list[Array]:
    """Ways to read the same results: as noisy, as ripples, as a polynomial, and as fine hills."""
    centre, names = density.prior[0], density.names
    fine = np.log(np.minimum(density.runs.gaps, 1).mean() / density.usual_lengths.mean() + 1e-9)
    calm = centre - 6 * (names == "nugget") - 3 * (names == "rough")
    shifts = (-0.9, 2), (1.5, 8), (fine - 0.4, 2)
    return [centre, *(calm + a * (names == "lengths") + b * (names == "smooth") for a, b in shifts)]


def samples(
    density: Density, mode: Array, kinds: Array, count: int
) -> Iterator[tuple[Array, Array]]:
    """So many samples of θ and the kinds, the same at every call."""
    rng, theta, odds = np.random.default_rng(0), mode, density.names == "noise odds"
    root = stable_cholesky(density.expansion(mode, kinds)[2])

    def excess(theta: Array) -> float:
        """The loss beyond that of the Laplace approximation."""
        if (prior := density.prior_loss(theta)) == np.inf:
            return prior
        laplace = 0.5 * np.square((theta - mode) @ root).sum()
        return prior + density.evidence_loss(theta, kinds) - laplace

    for share in (rng.permutation(count) + 0.5) / count:
        loss = excess(theta)
        for _ in range(THINNING):
            other = solve_triangular(root.T, rng.standard_normal(len(mode)), check_finite=False)
            level, angle = loss + rng.exponential(), rng.uniform(0, 2 * np.pi)
            low, high = angle - 2 * np.pi, angle
            while high - low > 1e-3:
                new = mode + (theta - mode) * np.cos(angle) + other * np.sin(angle)
                if (new_loss := excess(new)) < level:
                    theta, loss = new, new_loss
                    break
                low, high = (angle, high) if angle < 0 else (low, angle)
                angle = rng.uniform(low, high)
        # Without repeats the noise's share keeps its prior, on which every interval depends. So it
        # also takes Metropolis steps to the prior's quantiles, which cover that evenly.
        new = np.where(odds, density.prior[0] + density.prior[1] * stdtrit(FREEDOM, share), theta)
        worse = density.evidence_loss(new, kinds) - density.evidence_loss(theta, kinds)
        theta = new if worse < rng.exponential() else theta
        kinds = sweep(density, theta, kinds, rng)
        yield theta, kinds

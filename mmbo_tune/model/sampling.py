"""The most probable hyperparameters, and a Markov chain that starts there.

The chain is elliptical slice sampling (Murray et al. 2010), with the Laplace approximation at the
mode in place of a normal prior. So it needs no burn-in, and takes long steps from the start.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from operator import itemgetter

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import stdtrit

from mmbo_tune.arrays import Array
from mmbo_tune.model.density import KINDS, Density
from mmbo_tune.model.gp import inverse_of, stable_cholesky
from mmbo_tune.model.gp_fit import descend

# Much detail is a peak or a pit that the settings nearby have missed. It is about this wide, so
# it grows unlikely where they are closer than that.
DETAIL_WIDTH = 0.3
# The chain takes so many steps between two of its samples.
THINNING = 3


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
    # Short lengths can fit a cliff, and then no sweep would find that what lies below is outliers.
    far = density.scale(runs.values) < 4 * density.scale(density.typical)
    below = np.bincount(runs.setting, far)
    fits += [fitted(centre, 3 * (below > 0), 10)] if below.any() else []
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
    """So many samples of θ and the kinds, the same at every call."""
    rng, theta, odds = np.random.default_rng(0), mode, density.names == "noise odds"
    root = stable_cholesky(density.expansion(mode, kinds)[2])

    def losses(theta: Array) -> tuple[float, float]:
        """The loss beyond that of the Laplace approximation, and the evidence's part of it."""
        if (prior := density.prior_loss(theta)) == np.inf:
            return prior, prior
        evidence = density.evidence_loss(theta, kinds)
        return prior + evidence - 0.5 * np.square((theta - mode) @ root).sum(), evidence

    for share in (rng.permutation(count) + 0.5) / count:
        loss, evidence = losses(theta)
        for _ in range(THINNING):
            other = solve_triangular(root.T, rng.standard_normal(len(mode)), check_finite=False)
            level, angle = loss + rng.exponential(), rng.uniform(0, 2 * np.pi)
            low, high = angle - 2 * np.pi, angle
            while high - low > 1e-3:
                new = mode + (theta - mode) * np.cos(angle) + other * np.sin(angle)
                if (found := losses(new))[0] < level:
                    theta, (loss, evidence) = new, found
                    break
                low, high = (angle, high) if angle < 0 else (low, angle)
                angle = rng.uniform(low, high)
        # Without repeats the noise's share keeps its prior, on which every interval depends. So it
        # also takes Metropolis steps to the prior's quantiles, which cover that evenly.
        new = np.where(
            odds, density.prior[0] + density.prior[1] * stdtrit(density.prior[2], share), theta
        )
        theta = new if density.evidence_loss(new, kinds) - evidence < rng.exponential() else theta
        kinds = sweep(density, theta, kinds, rng)
        yield theta, kinds

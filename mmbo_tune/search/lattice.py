"""The search on a lattice, where differences take the place of the gradient."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from mmbo_tune.arrays import Array, batches, top
from mmbo_tune.model.geometry import SAME_HILL
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.maximiser import PARENTS, Region
from mmbo_tune.search.state import CANDIDATES, SearchState
from mmbo_tune.space.domain import Lookup, keys_of

# The most covariances with the trials that the closest look at the candidates may take.
MOST_COVARIANCES = 40_000
# A Gauss–Legendre rule on (0, 1), over the quantiles of a cell's value above the threshold.
_nodes, _weights = np.polynomial.legendre.leggauss(10)
LOG_NODES, LOG_WEIGHTS = np.log((_nodes + 1) / 2), np.log(_weights / 2)


@dataclass(frozen=True, eq=False)
class PeakProbability:
    """The chance that a cell is an optimum above the threshold, times its relative sd."""

    state: SearchState

    @property
    def region(self) -> Region:
        """The hills of the local incumbents, and uniform points."""
        return Region(self.state.incumbents, SAME_HILL / 2, CANDIDATES, rounds=0)

    def __call__(self, x: Array) -> Array:
        """The log score of each cell; −∞ if a cheaper guess at its neighbours rules it out."""
        model, threshold = self.state.model, self.state.threshold
        gp, kept = model.objective, np.unique(keys_of(x), return_index=True)[1]
        (mean, sd), allowed = gp.predict(x), model.feasibility.log_probability(x)
        moves, spread = 1 + model.domain.move_count, np.sqrt(sd**2 + gp.noise)
        finalists = max(MOST_COVARIANCES // (moves * len(gp.points)), PARENTS)
        for rivals, most in ((_tried_rivals, 4 * finalists), (_predicted_rivals, finalists)):
            if len(kept) > most:
                best = np.maximum(rivals(model, x[kept]), threshold)
                promise = log_expected_improvement(mean[kept], spread[kept], best) + allowed[kept]
                kept = kept[top(promise, most)]
        scores = allowed + np.log(sd / sd.max())
        scores[np.setdiff1d(np.arange(len(x)), kept)] = -np.inf
        scores[kept] += log_peak_probability(model, x[kept], threshold)
        return scores


def _tried_rivals(model: Surrogate, cells: Array) -> Array:
    """The best warped value among the good trials next to each cell, or −∞."""
    best = top(model.objective.values, CANDIDATES // 2)
    moved, exists = model.domain.neighbours(model.objective.points[best])
    warped = np.broadcast_to(model.objective.values[best, None], exists.shape)[exists]
    rows = Lookup(moved[exists])(cells)
    return np.append(warped, -np.inf)[rows]


def _predicted_rivals(model: Surrogate, cells: Array) -> Array:
    """The best posterior mean among the neighbours of each cell."""
    moved, exists = model.domain.neighbours(cells)
    return np.where(exists, model.objective.mean(moved), -np.inf).max(axis=1, initial=-np.inf)


def log_peak_probability(model: Surrogate, cells: Array, threshold: float) -> Array:
    """The log probability that each untried cell exceeds the threshold and every neighbour.

    The fitted noise counts as part of a cell's value, so a tried neighbour is known exactly.
    Given the cell's own value, its neighbours are taken to be independent.
    """
    parts = batches(len(cells), (1 + model.domain.move_count) * len(model.objective.points))
    return np.concatenate([_log_peak(model, cells[part], threshold) for part in parts])


def _log_peak(model: Surrogate, cells: Array, threshold: float) -> Array:
    gp = model.objective
    moved, exists = model.domain.neighbours(cells)
    if model.feasibility.rules_out_any:
        exists = exists & (model.feasibility.violation(moved) == 0)
    mean, variance, shared = gp.star(np.concatenate([cells[:, None], moved], axis=1))
    variance += gp.noise
    sd = np.sqrt(variance[:, :1])
    slope = shared[:, 1:] / sd
    spread = np.sqrt(np.maximum(variance[:, 1:] - slope**2, gp.noise))
    rows = Lookup(gp.points)(moved)
    tried = rows >= 0
    rivals = np.where(tried, gp.values[rows], mean[:, 1:])
    slope[tried], spread[tried] = 0.0, 1e-6

    # The cell must clear the threshold and every tried neighbour; integrate over the tail above.
    least = np.max(rivals, axis=1, where=tried & exists, initial=threshold)[:, None]
    log_tail = log_ndtr((mean[:, :1] - least) / sd)
    z = -ndtri_exp(log_tail + LOG_NODES)
    lead = (mean[:, :1] - rivals)[:, :, None] + (sd - slope)[:, :, None] * z[:, None]
    log_wins = log_ndtr(lead / spread[:, :, None]) * (exists & ~tried)[:, :, None]
    return log_tail[:, 0] + logsumexp(log_wins.sum(axis=1) + LOG_WEIGHTS, axis=1)

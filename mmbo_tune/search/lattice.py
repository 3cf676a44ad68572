"""The search on a lattice, where differences take the place of the gradient."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from mmbo_tune.arrays import Array, batches, top
from mmbo_tune.model.domain import Lookup, keys_of
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.survey import CANDIDATES, Survey

# A larger lattice is sampled: around its summits and good trials, and at random.
MOST_CELLS = 1500
# The most cells of such a lattice, their neighbours included, that get the closest look.
FINALISTS = 400
# A Gauss–Legendre rule on (0, 1), over the quantiles of a cell's value above the threshold.
_nodes, _weights = np.polynomial.legendre.leggauss(10)
LOG_NODES, LOG_WEIGHTS = np.log((_nodes + 1) / 2), np.log(_weights / 2)


def best_cell(survey: Survey) -> Array | None:
    """The untried cell that is most probably an optimum above the threshold, if there is one."""
    model, domain = survey.model, survey.model.domain
    if len(domain.smooth):
        return None
    looks = [(_predicted_rivals, 12 * FINALISTS)]
    if (cells := domain.cells(MOST_CELLS)) is None:
        looks = [(_tried_rivals, 4 * FINALISTS), (_predicted_rivals, FINALISTS)]
        centres = np.vstack([survey.summits[0], survey.leaders])
        moved, exists = domain.neighbours(centres)
        near = survey.rng.permutation(moved[exists])[: MOST_CELLS // 2]
        cells = np.vstack([centres, near, domain.sample(survey.rng, CANDIDATES)])
        cells = cells[np.unique(keys_of(cells), return_index=True)[1]]
    cells = survey.safe(cells)
    if not len(cells):
        return None
    moves = 1 + domain.neighbours(cells[:1])[1].size
    (mean, sd), allowed = model.objective.predict(cells), model.log_allowed(cells)
    kept, spread = np.arange(len(cells)), np.sqrt(sd**2 + model.objective.noise)
    # Ever dearer estimates of the best neighbour leave ever fewer cells.
    for rivals, most in looks:
        if len(kept) * moves > most:
            bar = np.maximum(rivals(model, cells[kept]), survey.threshold)
            chance = log_expected_improvement(mean[kept], spread[kept], bar) + allowed[kept]
            kept = kept[top(chance, max(most // moves, 4))]
    cells, allowed = cells[kept], allowed[kept]
    curiosity = np.log(sd[kept])  # a cell also teaches the model
    peak = log_peak_probability(model, cells, survey.threshold)
    return cells[np.argmax(peak + curiosity + allowed)]


def _tried_rivals(model: Surrogate, cells: Array) -> Array:
    """The best value among the good trials next to each cell, or −∞."""
    best = top(model.objective.values, 128)
    moved, exists = model.domain.neighbours(model.objective.points[best])
    heights = np.broadcast_to(model.objective.values[best, None], exists.shape)[exists]
    rows = Lookup(moved[exists])(cells)
    return np.append(heights, -np.inf)[rows]


def _predicted_rivals(model: Surrogate, cells: Array) -> Array:
    moved, exists = model.domain.neighbours(cells)
    return np.where(exists, model.objective.mean(moved), -np.inf).max(axis=1, initial=-np.inf)


def log_peak_probability(model: Surrogate, cells: Array, threshold: float) -> Array:
    """log P(an untried cell exceeds the threshold and every neighbour), at face value.

    The fitted noise counts as part of a cell's value, so a tried neighbour is known exactly.
    Given the cell's own value, its neighbours are taken to be independent.
    """
    moves = model.domain.neighbours(cells[:1])[1].shape[1]
    parts = batches(len(cells), (1 + moves) * len(model.objective.points))
    return np.concatenate([_log_peak(model, cells[part], threshold) for part in parts])


def _log_peak(model: Surrogate, cells: Array, threshold: float) -> Array:
    gp = model.objective
    moved, exists = model.domain.neighbours(cells)
    if model.restricted:
        exists = exists & (model.violation(moved) == 0)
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
    bar = np.max(rivals, axis=1, where=tried & exists, initial=threshold)[:, None]
    log_tail = log_ndtr((mean[:, :1] - bar) / sd)
    z = -ndtri_exp(log_tail + LOG_NODES)
    lead = (mean[:, :1] - rivals)[:, :, None] + (sd - slope)[:, :, None] * z[:, None]
    log_wins = log_ndtr(lead / spread[:, :, None]) * (exists & ~tried)[:, :, None]
    return log_tail[:, 0] + logsumexp(log_wins.sum(axis=1) + LOG_WEIGHTS, axis=1)

"""Optima of a discrete domain whose values are exact: compare each trial with its neighbours."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mmbo_tune.arrays import Array, batches, top
from mmbo_tune.model.observations import Status
from mmbo_tune.model.posterior import Posterior
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH, LEVEL
from mmbo_tune.search.climb import merit
from mmbo_tune.space.domain import Lookup, keys_of


def face_value_peaks(posterior: Posterior, threshold: float) -> tuple[Array, Array]:
    """One row for each plateau that no tried neighbour beats, and its probability.

    That is the probability that no untried neighbour beats it either: 1 if there is none.
    """
    model, observations = posterior.mode, posterior.mode.observations
    ended = (observations.status == Status.COMPLETE) | observations.fruitless
    settled = np.flatnonzero(ended & ~model.feasibility.transient)
    warped = np.where(observations.eligible, observations.values, -np.inf)[settled]
    order = np.argsort(-warped, kind="stable")
    rows, warped = settled[order], warped[order]
    points = observations.points[rows]
    lookup = Lookup(points)
    contending = np.isfinite(warped) & (lookup(points) == np.arange(len(rows)))
    contending &= warped >= threshold

    beaten, log_chance = ~contending, np.zeros(len(rows))
    ties = [np.empty((2, 0), dtype=int)]
    open_rows = np.flatnonzero(~beaten)
    for part in batches(len(open_rows), model.domain.move_count * points.shape[1]):
        at = open_rows[part]
        moved, exists = best_moves(model, points[at])
        found = lookup(moved)
        rivals = np.where(exists & (found >= 0), warped[found], -np.inf)
        beaten[at] = (rivals > warped[at, None]).any(axis=1)
        owner, move = np.nonzero(rivals == warped[at, None])
        ties.append(np.stack([at[owner], found[owner, move]]))
        owner, move = np.nonzero(exists & (found < 0) & ~beaten[at, None])
        if len(owner):
            chances = _log_lower(posterior, moved[owner, move], warped[at[owner]])
            np.add.at(log_chance, at[owner], chances)

    pairs = np.hstack(ties)
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(rows), len(rows)))
    plateau = connected_components(graph, directed=False)[1]
    first = np.unique(plateau, return_index=True)[1]  # ascending, so the best comes first
    standing = np.bincount(plateau, beaten) == 0
    return rows[first[standing]], np.exp(np.bincount(plateau, log_chance))[standing]


def _log_lower(posterior: Posterior, cells: Array, values: Array) -> Array:
    """The log probability that each untried cell is infeasible or no better than its value."""
    draws = posterior.draws(cells[:, None])[..., 0]
    better = posterior.in_spans(draws) > posterior.in_spans(values) + LEVEL
    feasible = np.exp(posterior.mode.feasibility.log_probability(cells))
    return np.log1p(-np.minimum(better.mean(axis=0) * feasible, 1 - 1e-12))


def warped_at(model: Surrogate, x: Array) -> Array:
    """Each point's merit, or its trial's warped value if that is exact; −∞ in a hole."""
    warped, unknown = np.full(x.shape[:-1], -np.inf), model.domain.holds(x)
    if model.at_face_value:
        rows, observations = model.observations.row_of(x), model.observations
        usable = (rows >= 0) & observations.eligible[rows]
        warped[usable] = model.warping.to_model(observations.values[rows[usable]])
        unknown &= rows < 0
    warped[unknown] = merit(model, x[unknown])
    return warped


def best_moves(model: Surrogate, points: Array) -> tuple[Array, Array]:
    """``Domain.neighbours``, in which the parameters that a move switches on are at their best.

    They try the values that they have in the best trials.
    """
    domain = model.domain
    moved, exists = domain.neighbours(points)
    if not domain.rules:
        return moved, exists
    opening = np.asarray((domain.active(moved) & ~domain.active(points)[:, None]).any(axis=2))
    warped = warped_at(model, moved[opening])
    fills = domain.opened(model.objective.points[top(model.warped, len(model.rows))])
    conditional = np.isin(domain.axis_of, list(domain.rules))
    distinct = np.sort(np.unique(keys_of(fills * conditional), return_index=True)[1])
    for fill in fills[distinct[:BATCH]]:
        other, valid = domain.neighbours(points, fill)
        rival = warped_at(model, other[opening])
        better = opening.copy()
        better[opening] = rival > warped
        moved[better], exists[better] = other[better], valid[better]
        warped = np.maximum(warped, rival)
    return moved, exists

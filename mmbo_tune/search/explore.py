"""Looking for new hills: by the paper's joint EI, or on a lattice by differences to neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from mmbo_tune.arrays import Array, batches, top
from mmbo_tune.model.surrogate import NEAREST, SAME_HILL, Surrogate
from mmbo_tune.model.tolerances import BATCH, LEVEL, LITTLE
from mmbo_tune.search.acquisition import log_expected_improvement, log_joint_acquisition
from mmbo_tune.search.maximiser import PARENTS, Region
from mmbo_tune.search.state import CANDIDATES, SearchState
from mmbo_tune.space.domain import Lookup, keys_of

# A summit's hill reaches this many length scales at most, even if the mean shows no valley.
HILL_REACH = 3.0
# On a known hill, only a value this many spans above its summit would be news.
NEWS = 0.15
# A surprise exceeds its leave-one-out prediction by this many standard deviations.
SURPRISE = 1.2
# The paper's ε, in prior standard deviations per length scale.
FLAT = 0.3
# The most covariances with the trials that the closest look at the candidates may take.
MOST_COVARIANCES = 40_000
# A Gauss–Legendre rule on (0, 1), over the quantiles of a cell's value above the threshold.
_nodes, _weights = np.polynomial.legendre.leggauss(10)
LOG_NODES, LOG_WEIGHTS = np.log((_nodes + 1) / 2), np.log(_weights / 2)


def log_information(model: Surrogate, x: Array, sd: Array) -> Array:
    """The log of the variance, times the squared share of its surroundings inside the bounds."""
    smooth = np.flatnonzero(model.domain.smooth_mask & model.domain.bounded)
    x, reach = x[:, smooth], model.geometry.lengths[smooth] / 2
    return 2 * (np.log(sd) + np.log(ndtr(x / reach) - ndtr((x - 1) / reach)).sum(axis=1))


@dataclass(frozen=True, eq=False)
class JointImprovement:
    """Joint EI over an incumbent that is local to each point, times what the trial would teach."""

    state: SearchState

    @property
    def region(self) -> Region:
        """The surroundings of the local incumbents and the surprises, and uniform points."""
        centres = np.vstack([self.state.incumbents, self._surprises])
        return Region(centres, 1.0, 2 * CANDIDATES, self.state.margin)

    @cached_property
    def _surprises(self) -> Array:
        """The trials that are far better than the others predict, as on a narrow hill's foot."""
        gp = self.state.model.objective
        residuals, sd = gp.loo_residuals()
        signal = np.sqrt(np.maximum(1 - gp.noise / sd**2, 0.0)) * residuals
        return gp.points[signal > SURPRISE * np.maximum(sd, 2 * LITTLE)]

    def _floor(self, x: Array) -> Array:
        """The threshold, except near a surprise, which is its own incumbent however low it is."""
        near = (self.state.model.geometry.lengths_apart(x, self._surprises) < SAME_HILL).any(axis=1)
        return np.where(near, -np.inf, self.state.threshold)

    def _nearby_incumbents(self, x: Array) -> Array:
        return self.state.local_incumbent(x)

    def _hill_incumbents(self, x: Array) -> Array:
        """A level somewhat above the summit whose hill each point is on, or −∞ if on none."""
        model, (summits, warped) = self.state.model, self.state.summits
        gaps = model.geometry.lengths_apart(x, summits)
        near = (gaps < HILL_REACH) & (gaps.argsort(axis=1).argsort(axis=1) < NEAREST)
        point, summit = np.nonzero(near)
        joined = self.state.valley_depth(x[point], summits[summit]) < LEVEL
        result, news = np.full(len(x), -np.inf), warped + NEWS * model.warping.span_at(warped)
        np.maximum.at(result, point[joined], news[summit[joined]])
        return result

    def _raised(self, incumbent: Array, warped: Array) -> Array:
        """The incumbents, each raised to just above this warped value if that is higher."""
        warped = np.maximum(warped, -1e9)
        return np.maximum(incumbent, warped + LEVEL * self.state.model.warping.span_at(warped))

    def _log_joint(self, x: Array, incumbent: Array) -> Array:
        """The paper's log joint EI, times the chance of beating the discrete neighbours."""
        model = self.state.model
        gp, smooth = model.objective, model.domain.smooth
        lengths = np.minimum(model.geometry.lengths[smooth], 0.5)
        epsilon, joint = FLAT * np.sqrt(gp.kernel.variance) / lengths, gp.joint(x).along(smooth)
        # The slope need not vanish along a column that is not free, or that presses on a bound.
        gap = np.where(joint.mean[:, 1:] > 0, 1 - x[:, smooth], x[:, smooth])
        inside = (gap >= 2 * self.state.radius) | ~model.domain.bounded[smooth]
        flat = model.domain.free(x)[:, smooth] & inside
        epsilon = np.where(flat, epsilon, 1e6 * epsilon)
        # The gradient is conditioned on the window, by the variance of a uniform draw from it.
        score = log_joint_acquisition("ei", joint, incumbent, epsilon, epsilon**2 / 3)
        if not model.domain.move_count:
            return score
        best, whole = top(score, 2 * PARENTS), np.full(len(x), -np.inf)
        whole[best] = score[best] + log_peak_probability(model, x[best], -np.inf)
        return whole

    def __call__(self, x: Array) -> Array:
        """The log score of each point; −∞ if plain EI over a cheaper incumbent rules it out."""
        model = self.state.model
        mean, sd = model.objective.predict(x)
        bonus = model.feasibility.log_probability(x) + log_information(model, x, sd)
        kept, incumbent = np.arange(len(x)), self._floor(x)
        for warped, most in (self._nearby_incumbents, 4 * BATCH), (self._hill_incumbents, BATCH):
            incumbent = self._raised(incumbent, warped(x[kept]))
            plain = log_expected_improvement(mean[kept], sd[kept], incumbent) + bonus[kept]
            best = top(plain, most)
            kept, incumbent = kept[best], incumbent[best]
        scores = np.full(len(x), -np.inf)
        scores[kept] = self._log_joint(x[kept], incumbent) + bonus[kept]
        return scores

    def promise(self, x: Array) -> Array:
        """The log probability that a trial at each point beats its local incumbent."""
        warped = np.maximum(self._nearby_incumbents(x), self._hill_incumbents(x))
        mean, sd = self.state.model.objective.predict(x)
        return log_ndtr((mean - self._raised(self._floor(x), warped)) / sd)


@dataclass(frozen=True, eq=False)
class Information:
    """What a trial would teach the model, alone. It finds hills that nothing hints at."""

    state: SearchState

    @property
    def region(self) -> Region:
        """The whole domain."""
        return Region(self.state.incumbents, 1.0, CANDIDATES, self.state.margin, rounds=0)

    def __call__(self, x: Array) -> Array:
        model = self.state.model
        sd = model.objective.predict(x)[1]
        return log_information(model, x, sd) + model.feasibility.log_probability(x)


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

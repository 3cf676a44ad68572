"""The choice of the next point: the first of these that applies.

1. Confirm: evaluate a summit of the model whose position is known and that no trial stands for.
2. Locate: evaluate where most is learnt about the positions of the summits still in doubt.
3. Explore: maximise the paper's joint EI, with a threshold that is raised on known hills.

On a lattice, evaluate the cell that is most probably an optimum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.search.acquisition import log_expected_improvement, log_joint_acquisition
from mmbo_tune.search.climb import climb, distinct, merit
from mmbo_tune.search.domain import keys_of, on_bound
from mmbo_tune.search.evidence import Status
from mmbo_tune.search.lattice import log_peak_probability
from mmbo_tune.search.locate import Doubts
from mmbo_tune.search.surrogate import Surrogate

# Distances are in the unit cube; values are shares of the span (best − typical).
SAME_SUMMIT = 0.06  # climbs that end this close have found one summit
AT_SUMMIT = 0.03  # a trial this close to a summit can stand for it
WORTH_CONFIRMING = 0.004  # a summit is open while it promises this much more than such a trial
WORTH_EXPLORING = 0.005  # near a known point, only this much more counts as an improvement
NEAR_TRIAL = 0.1  # times √d: a trial raises the threshold this far around it
NEAR_SUMMIT = 0.4  # times √d: a summit raises it this far, unless a dip lies between
WALL = 0.04  # exploration stays this far inside the bounds; climbs find the optima on them
FLAT = 1.0  # the paper's ε, in prior standard deviations per length scale
# Expected shortfalls, in units of what is good enough (see ``locate``).
READY = 2.0  # below this, a trial at the summit is likely to be its last
SETTLED = 1.4  # below this, a summit that has its trial needs no more
# A locating trial's score is its log relief, plus these times its mean and its log sd.
GREED, CURIOSITY = 0.8, 0.25
# Improvement can look so much likelier where trials fail that no product of probabilities keeps
# the search out. So a trial needs a least chance of being usable, which is high while this share
# of the recent trials was wasted. An infeasible trial still teaches, and counts for less.
DARING, CAREFUL = 0.2, 0.9
MOST_WASTE, RECENT, INFEASIBLE_WASTE = 0.1, 20, 0.4

TRIAL_STARTS, RANDOM_STARTS = 48, 32
MOST_SUMMITS, LOCATING_CANDIDATES = 32, 256
CANDIDATES, SHORTLIST, FINALISTS = 768, 192, 64
LATTICE_CANDIDATES, LATTICE_FINALISTS = 4096, 384


@dataclass(frozen=True)
class Strategy:
    """The parts of the search, which the ablation turns off one at a time."""

    confirm: bool = True
    locate: bool = True
    scales: bool = True
    local_threshold: bool = True
    dip_test: bool = True
    gradient: bool = True


@dataclass(frozen=True, eq=False)
class Step:
    """One decision. ``known`` models the results that are in."""

    known: Surrogate
    rng: np.random.Generator
    strategy: Strategy

    @cached_property
    def model(self) -> Surrogate:
        """The model that also counts the unfinished trials."""
        return self.known.with_unfinished()

    def choose(self) -> Array | None:
        """The next point, or None if every candidate has been tried."""
        if not len(self.model.domain.smooth):
            return self._best_cell()
        point = self._settle() if len(self._summits[0]) else None
        return self._explore() if point is None else point

    @cached_property
    def _threshold(self) -> float:
        """Until some trial reaches the threshold, the best hill is the one to work on."""
        return min(self.model.threshold, self.model.best - 0.05 * self.model.span)

    @cached_property
    def _leaders(self) -> Array:
        """Good trials, far enough apart to stand on different hills."""
        points = self.model.objective.points
        best = top(self.model.fitted, 8 * TRIAL_STARTS)
        kept = distinct(self.model, points[best], self.model.fitted[best], SAME_SUMMIT)
        return self.model.domain.snap(points[best[kept[:TRIAL_STARTS]]])

    @cached_property
    def _summits(self) -> tuple[Array, Array]:
        """The model's distinct summits above the threshold, and their heights."""
        starts = np.vstack([self._leaders, self.model.domain.sample(self.rng, RANDOM_STARTS)])
        ends = climb(self.model, starts)
        heights = merit(self.model, ends)
        kept = distinct(self.model, ends, heights, SAME_SUMMIT)
        kept = kept[heights[kept] > self._threshold]
        return ends[kept], heights[kept]

    @cached_property
    def _least_allowed(self) -> float:
        """The log of the least chance of a usable result that a trial may have."""
        evidence = self.model.evidence
        waste = np.where(evidence.status == Status.FAILED, 1.0, INFEASIBLE_WASTE * evidence.infeasible)
        return float(np.log(CAREFUL if waste[-RECENT:].mean() >= MOST_WASTE else DARING))

    def _safe(self, points: Array) -> Array:
        """The untried points that are likely enough to be allowed, or else the likeliest."""
        points = self._untried(points)
        if not (self.model.limits and len(points)):
            return points
        allowed = self.model.log_allowed(points)
        return points[allowed >= min(self._least_allowed, np.quantile(allowed, 0.95))]

    def _untried(self, points: Array) -> Array:
        return points[self.known.row_of(points) < 0]

    def _best_nearby(self, x: Array, radius: float) -> Array:
        near = self.model.distances(x, self.model.objective.points) < radius
        return np.where(near, self.model.fitted, -np.inf).max(axis=1)

    def _settle(self) -> Array | None:
        """A trial that confirms or locates a summit, unless all are settled."""
        model, (summits, heights) = self.model, self._summits
        promise = heights - self._best_nearby(summits, AT_SUMMIT)
        is_open = (
            promise > WORTH_CONFIRMING * model.scale.span_at(heights)
        ) & self.strategy.confirm
        is_open &= (self.known.row_of(summits) < 0) & (model.log_allowed(summits) >= self._least_allowed)
        kept = np.argsort(~is_open, kind="stable")[:MOST_SUMMITS]
        summits, is_open = summits[kept], is_open[kept]
        doubts = Doubts.of(model, summits, heights[kept])
        # Running trials will move a summit, so it is ready only once their results are in.
        now = doubts if model is self.known else Doubts.of(self.known, summits, heights[kept])
        ready = is_open & ((now.shortfalls < READY) | (not self.strategy.locate))
        if ready.any():
            return summits[np.where(ready, now.shortfalls, np.inf).argmin()]
        doubtful = doubts.shortfalls > np.where(is_open, READY, SETTLED)
        if not (doubtful.any() and self.strategy.locate):
            return None
        return self._locate(doubts, doubtful)

    def _locate(self, doubts: Doubts, doubtful: Array) -> Array | None:
        """Near the doubtful summits, a trial that tells much of them and may itself be good."""
        model, centres = self.model, doubts.summits[doubtful]
        # A trial on a wall sees to one side only, so only a summit on that wall sends one there.
        on_wall = np.resize(on_bound(centres), (LOCATING_CANDIDATES, centres.shape[1]))
        margin = WALL * (~on_wall & (model.metric > 0))
        around = np.clip(self._around(centres, LOCATING_CANDIDATES, 1.0), margin, 1 - margin)
        x = self._safe(model.domain.snap(np.vstack([centres, around])))
        if not len(x):
            return None
        mean, sd = model.objective.predict(x)
        relief = np.log(doubts.relief(x, sd, doubtful) + 1e-12)
        return x[np.argmax(relief + GREED * mean + CURIOSITY * np.log(sd) + model.log_allowed(x))]

    def _trial_threshold(self, x: Array) -> Array:
        """The threshold, raised to the best trial nearby, so that known slopes do not attract."""
        if not self.strategy.local_threshold:
            return np.full(len(x), self._threshold)
        nearby = self._best_nearby(x, NEAR_TRIAL * np.sqrt(len(self.model.domain.smooth)))
        return np.maximum(
            self._threshold, nearby + WORTH_EXPLORING * self.model.scale.span_at(nearby)
        )

    def _hill_threshold(self, x: Array) -> Array:
        """The height of the nearby summit whose hill each point is on, or −∞."""
        result = np.full(len(x), -np.inf)
        if not (self.strategy.local_threshold and self.strategy.dip_test):
            return result
        model, (summits, heights) = self.model, self._summits
        reach = NEAR_SUMMIT * np.sqrt(len(model.domain.smooth))
        distances = model.distances(x, summits)
        nearest = distances.argsort(axis=1).argsort(axis=1) < 3
        point, summit = np.nonzero((distances < reach) & nearest)
        shares = np.array([0.0, 0.25, 0.5, 0.75])[:, None]
        path = model.objective.mean(x[point, None] + shares * (summits[summit] - x[point])[:, None])
        dip = (np.maximum.accumulate(path, axis=1) - path).max(axis=1)
        joined = dip < WORTH_EXPLORING * model.scale.span_at(path[:, 0])
        np.maximum.at(result, point[joined], heights[summit[joined]])
        return result + WORTH_EXPLORING * model.scale.span_at(result)

    def _score(self, x: Array) -> tuple[Array, Array]:
        """Screen by plain EI, then score the finalists by joint EI with a local threshold."""
        model, gp = self.model, self.model.objective
        mean, sd = gp.predict(x)
        threshold, allowed = self._trial_threshold(x), model.log_allowed(x)
        kept = top(log_expected_improvement(mean, sd, threshold) + allowed, SHORTLIST)
        threshold[kept] = np.maximum(threshold[kept], self._hill_threshold(x[kept]))
        plain = log_expected_improvement(mean, sd, threshold) + allowed
        kept = kept[top(plain[kept], FINALISTS)]
        if not self.strategy.gradient:
            return x[kept], plain[kept]
        smooth = model.domain.smooth
        epsilon = FLAT * np.sqrt(gp.kernel.variance) / np.minimum(model.lengths[smooth], 0.5)
        joint = gp.joint(x[kept]).along(smooth)
        score = log_joint_acquisition("ei", joint, threshold[kept], epsilon, epsilon**2 / 3)
        if len(model.domain.discrete):
            score += log_peak_probability(model, x[kept], -np.inf)
        return x[kept], score + allowed[kept]

    def _around(self, centres: Array, count: int, spread: float) -> Array:
        """Random points near the centres; ``spread`` is in length scales."""
        smooth = self.model.domain.smooth
        x = centres[np.arange(count) % len(centres)]
        sizes = spread * np.minimum(self.model.lengths[smooth], 0.5) * self.rng.random((count, 1))
        x[:, smooth] += sizes * self.rng.standard_normal((count, len(smooth)))
        return x

    def _inside(self, x: Array) -> Array:
        smooth = self.model.domain.smooth
        x[:, smooth] = np.clip(x[:, smooth], WALL, 1 - WALL)
        return self._safe(self.model.domain.snap(x))

    def _explore(self) -> Array | None:
        anywhere = self.model.domain.sample(self.rng, CANDIDATES)
        x = self._inside(np.vstack([anywhere, self._around(self._leaders, CANDIDATES // 3, 1.0)]))
        if not len(x):
            return None
        x, score = self._score(x)
        best = x[top(score, 6)]
        x, score = self._score(
            np.vstack([best, self._inside(self._around(best, FINALISTS - 6, 0.4))])
        )
        return x[np.argmax(score)]

    def _best_cell(self) -> Array | None:
        """The untried cell that is most probably an optimum above the threshold."""
        model, domain = self.model, self.model.domain
        if domain.size <= LATTICE_CANDIDATES:
            cells = domain.cells()
        else:
            centres = np.vstack([self._summits[0], self._leaders])
            moved, exists = domain.neighbours(centres)
            cells = np.vstack([centres, moved[exists], domain.sample(self.rng, CANDIDATES)])
            cells = cells[np.unique(keys_of(cells), return_index=True)[1]]
        cells = self._safe(cells)
        if not len(cells):
            return None
        allowed = model.log_allowed(cells)
        if len(cells) > LATTICE_FINALISTS:
            mean, sd = model.objective.predict(cells)
            moved, exists = domain.neighbours(cells)
            rivals = np.where(exists, model.objective.mean(moved), -np.inf)
            bar = rivals.max(axis=1, initial=self._threshold)
            chance = log_expected_improvement(mean, np.sqrt(sd**2 + model.objective.noise), bar)
            kept = top(chance + allowed, LATTICE_FINALISTS)
            cells, allowed = cells[kept], allowed[kept]
        return cells[np.argmax(log_peak_probability(model, cells, self._threshold) + allowed)]

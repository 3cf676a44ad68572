"""What every acquisition starts from: the model's hills, and where trials may go.

Distances are in the unit cube, and values are shares of the span (best − typical).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array, squared_distances, top
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import GOOD, LEVEL, LITTLE, RADIUS
from mmbo_tune.peaks.climb import climb, distinct, merit
from mmbo_tune.peaks.regret import LocalRegret
from mmbo_tune.search.pending import kriging_believer

# The most trials that climbs start from, and the most summits that are worked on at once.
MOST_SUMMITS = 32
# The most steps of a climb that can start from the last decision's summits.
WARM_STEPS = 8
# On a lattice each step of a climb looks at every neighbour, and all climbs at this many.
MOST_NEIGHBOURS = 250
# Improvement can look so much likelier where trials fail that no product of probabilities keeps
# the search out. So a trial needs a least chance of being usable, which is high while this share
# of the recent trials was wasted. An infeasible trial still teaches, and counts for less.
DARING, CAREFUL = 0.2, 0.9
MOST_WASTE, RECENT, INFEASIBLE_WASTE = 0.1, 20, 0.4


@dataclass
class Memory:
    """A cache: the summits of the last decision, from which the next one's are soon reached."""

    summits: Array | None = None


@dataclass(frozen=True, eq=False)
class SearchState:
    """The state of the search at one decision. ``known`` models the results that are in."""

    known: Surrogate
    rng: np.random.Generator
    memory: Memory = field(default_factory=Memory)

    @cached_property
    def model(self) -> Surrogate:
        """The model that also counts the unfinished trials."""
        return kriging_believer(self.known)

    @cached_property
    def threshold(self) -> float:
        """Until some trial reaches the threshold, the best hill is the one to work on."""
        return min(
            self.model.threshold, self.model.warping.best_height - LITTLE * self.model.warping.span
        )

    @cached_property
    def radius(self) -> float:
        """How near a trial must be to stand for a top: ``RADIUS``, or less among finer hills."""
        return RADIUS / max(float(self.model.geometry.per_hill.max()), 1.0)

    @cached_property
    def incumbents(self) -> Array:
        """The local incumbents: good trials, far enough apart to stand on different hills."""
        points, fitted = self.model.objective.points, self.model.heights
        best = top(fitted, 5 * MOST_SUMMITS)
        kept = distinct(
            points[best] * self.model.geometry.per_hill, fitted[best], RADIUS, MOST_SUMMITS
        )
        return self.model.domain.snap(points[best[kept]])

    @cached_property
    def summits(self) -> tuple[Array, Array]:
        """The model's distinct summits above the threshold, and their heights, highest first."""
        steps = WARM_STEPS * (3 if self.memory.summits is None else 1)
        ends = climb(self.model, self._starts(), steps, merging=True)
        heights = merit(self.model, ends)
        kept = distinct(ends * self.model.geometry.per_hill, heights, RADIUS)
        kept = kept[heights[kept] > self.threshold]
        ends, heights = ends[kept], heights[kept]
        if len(ends) > 1 and len(self.model.domain.smooth):
            # A climb that stopped short on a slope or a ridge only rises towards a higher summit.
            gaps = self.model.geometry.distances(ends, ends) + 1e9 * np.tri(len(ends)).T
            higher = np.where(self.model.domain.smooth_mask, ends[gaps.argmin(axis=1)], ends)
            rising = self.model.geometry.valley_depth(ends, (ends + higher) / 2, 4) <= 0
            stands = ~rising | (higher == ends).all(axis=1)
            ends, heights = ends[stands], heights[stands]
        self.memory.summits = ends[: 2 * MOST_SUMMITS]
        return ends, heights

    def _starts(self) -> Array:
        """The last summits; then the incumbents and some random points, unless on those hills."""
        domain, per_hill = self.model.domain, self.model.geometry.per_hill
        starts = np.vstack([self.incumbents, domain.sample(self.rng, MOST_SUMMITS // 4)])
        most = max(MOST_NEIGHBOURS // max(domain.neighbours(starts[:1])[1].size, 1), 8)
        if self.memory.summits is None or not len(domain.smooth):
            return starts[:most]
        last = domain.snap(self.memory.summits[: most // 2])
        new = (squared_distances(starts * per_hill, last * per_hill) > RADIUS**2).all(axis=1)
        return np.vstack([last, starts[new]])[:most]

    @cached_property
    def sees_valley(self) -> bool:
        """Whether some good trial stands on another hill than the best one's, categories aside."""
        model, best = self.model, self.incumbents[:1]
        starts = np.where(model.domain.ordered, self.incumbents, best)[1:]
        starts = starts[model.objective.mean(model.domain.ruled(starts)) > self.threshold]
        return bool((model.geometry.valley_depth(starts, best, 6) > 2 * LITTLE).any())

    def is_best(self, heights: Array) -> Array:
        """Which heights are as good as the best."""
        return (
            heights
            > min(self.model.warping.best_height, self.summits[1][0])
            - GOOD * self.model.warping.span
        )

    @cached_property
    def agenda(self) -> tuple[Array, Array, Array]:
        """Summits to settle, their heights, and which are *open*: no trial stands for them yet."""
        model, (summits, heights) = self.model, self.summits
        nearby = self.best_nearby(summits, model.geometry.relevance / (0.6 * self.radius))
        gain = (heights - nearby) / model.warping.span_at(heights)
        usable = (self.known.observations.row_of(summits) < 0) & (
            model.feasibility.log_probability(summits) >= self.least_allowed
        )
        is_open = (gain > 2 * LEVEL) & usable
        kept = np.argsort(~is_open, kind="stable")[:MOST_SUMMITS]
        return summits[kept], heights[kept], is_open[kept]

    @cached_property
    def regrets(self) -> LocalRegret:
        """Of the agenda's summits, once the running trials are in."""
        return LocalRegret.of(self.model, *self.agenda[:2])

    @cached_property
    def least_allowed(self) -> float:
        """The log of the least chance of a usable result that a trial may have."""
        observations = self.model.observations
        failed = observations.status == Status.FAILED
        waste = np.where(failed, 1.0, INFEASIBLE_WASTE * observations.infeasible)
        return float(np.log(CAREFUL if waste[-RECENT:].mean() >= MOST_WASTE else DARING))

    def admissible(self, points: Array) -> Array:
        """Snap to the domain; keep those apart from running trials, untried, and likely allowed."""
        points = self.model.domain.snap(points)
        points = points[self.known.observations.row_of(points) < 0]
        running = self.known.observations.points[self.known.observations.status == Status.PENDING]
        if len(running) and len(self.model.domain.smooth):
            gaps = squared_distances(points, running).min(axis=1)
            points = points[gaps > (self.radius / 2) ** 2]
        if not (self.model.feasibility.constraints and len(points)):
            return points
        allowed = self.model.feasibility.log_probability(points)
        return points[allowed >= min(self.least_allowed, np.quantile(allowed, 0.95))]

    @cached_property
    def margin(self) -> Array:
        """How far inside a wall a trial can still stand for a top on it. There it sees more."""
        return self.radius * (self.model.domain.smooth_mask)

    def best_nearby(self, x: Array, weights: Array) -> Array:
        """The best fitted value of a current trial within a weighted distance of 1, or −∞."""
        near = squared_distances(x * weights, self.model.objective.points * weights) < 1
        current = ~self.model.domain.outdated(self.model.objective.points)
        return np.where(near & current, self.model.heights, -np.inf).max(axis=1)

"""What every way of choosing a trial starts from: the model's hills, and where trials may go.

Distances are in the unit cube, and values are shares of the span (best − typical).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.evidence import Status
from mmbo_tune.model.pool import Pool
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.peaks.climb import climb, dips, distinct, merit
from mmbo_tune.search.doubts import Doubts

# Climbs that end this close have found one summit.
SAME_SUMMIT = 0.06
TRIAL_STARTS, RANDOM_STARTS, MOST_NEIGHBOURS, CLIMB_STEPS = 40, 12, 250, 30
# No more summits than this are worked on at once.
MOST_SUMMITS = 32
# Trials stay this far inside the bounds, unless a summit is on them.
WALL = 0.05
OPEN = 0.004
CANDIDATES = 256
LEAP = 0.3
# Improvement can look so much likelier where trials fail that no product of probabilities keeps
# the search out. So a trial needs a least chance of being usable, which is high while this share
# of the recent trials was wasted. An infeasible trial still teaches, and counts for less.
DARING, CAREFUL = 0.2, 0.9
MOST_WASTE, RECENT, INFEASIBLE_WASTE = 0.1, 20, 0.4


@dataclass(frozen=True, eq=False)
class Survey:
    """The state of the search at one decision. ``known`` models the results that are in."""

    known: Surrogate
    rng: np.random.Generator

    @cached_property
    def model(self) -> Surrogate:
        """The model that also counts the unfinished trials."""
        return self.known.with_unfinished()

    @cached_property
    def threshold(self) -> float:
        """Until some trial reaches the threshold, the best hill is the one to work on."""
        return min(self.model.threshold, self.model.best - 0.05 * self.model.span)

    @cached_property
    def leaders(self) -> Array:
        """Good trials, far enough apart to stand on different hills."""
        points, fitted = self.model.objective.points, self.model.fitted
        best = top(fitted, 5 * TRIAL_STARTS)
        kept = distinct(self.model, points[best], fitted[best], SAME_SUMMIT, TRIAL_STARTS)
        return self.model.domain.snap(points[best[kept]])

    @cached_property
    def summits(self) -> tuple[Array, Array]:
        """The model's distinct summits above the threshold, and their heights, highest first."""
        starts = np.vstack([self.leaders, self.model.domain.sample(self.rng, RANDOM_STARTS)])
        # On a lattice, each step of a climb looks at every neighbour.
        moves = self.model.domain.neighbours(starts[:1])[1].size
        ends = climb(
            self.model,
            starts[: max(MOST_NEIGHBOURS // max(moves, 1), 8)],
            CLIMB_STEPS,
            merging=True,
        )
        heights = merit(self.model, ends)
        kept = distinct(self.model, ends, heights, SAME_SUMMIT)
        kept = kept[heights[kept] > self.threshold]
        ends, heights = ends[kept], heights[kept]
        if len(ends) > 1 and len(self.model.domain.smooth):
            # A climb that stopped short on a slope or a ridge only rises towards a higher summit.
            gaps = self.model.distances(ends, ends) + 1e9 * np.tri(len(ends)).T
            higher = np.where(self.model.metric > 0, ends[gaps.argmin(axis=1)], ends)
            rising = dips(self.model, ends, (ends + higher) / 2, 4) <= 0
            stands = ~rising | (higher == ends).all(axis=1)
            ends, heights = ends[stands], heights[stands]
        return ends, heights

    @cached_property
    def agenda(self) -> tuple[Array, Array, Array]:
        """Summits to settle, their heights, and which are *open*: no trial stands for them yet."""
        model, (summits, heights) = self.model, self.summits
        gain = (heights - self.best_nearby(summits, SAME_SUMMIT / 2)) / model.scale.span_at(heights)
        usable = (self.known.row_of(summits) < 0) & (
            model.log_allowed(summits) >= self.least_allowed
        )
        is_open = (gain > OPEN) & usable
        kept = np.argsort(~is_open, kind="stable")[:MOST_SUMMITS]
        return summits[kept], heights[kept], is_open[kept]

    @cached_property
    def doubts(self) -> Doubts:
        """About the agenda's summits, once the running trials are in."""
        return Doubts.of(self.model, *self.agenda[:2])

    @cached_property
    def present_doubts(self) -> Doubts:
        """About the agenda's summits, on the results that are in."""
        return self.doubts if self.model is self.known else Doubts.of(self.known, *self.agenda[:2])

    @cached_property
    def least_allowed(self) -> float:
        """The log of the least chance of a usable result that a trial may have."""
        evidence = self.model.evidence
        failed = evidence.status == Status.FAILED
        waste = np.where(failed, 1.0, INFEASIBLE_WASTE * evidence.infeasible)
        return float(np.log(CAREFUL if waste[-RECENT:].mean() >= MOST_WASTE else DARING))

    def safe(self, points: Array) -> Array:
        """Snap to the domain; keep the untried that are likely to be allowed, or likeliest."""
        points = self.model.domain.snap(points)
        points = points[self.known.row_of(points) < 0]
        if not (self.model.limits and len(points)):
            return points
        allowed = self.model.log_allowed(points)
        return points[allowed >= min(self.least_allowed, np.quantile(allowed, 0.95))]

    def best_nearby(self, x: Array, radius: float) -> Array:
        """The best fitted value of a trial within the radius of each point, or −∞."""
        near = self.model.distances(x, self.model.objective.points) < radius
        return np.where(near, self.model.fitted, -np.inf).max(axis=1)

    def around(self, centres: Array, count: int, spread: float) -> Array:
        """Random points near each centre in turn; ``spread`` is in length scales."""
        smooth = self.model.domain.smooth
        x = self.model.domain.opened(centres)[np.arange(count) % len(centres)]
        sizes = spread * np.minimum(self.model.lengths[smooth], 0.5) * self.rng.random((count, 1))
        x[:, smooth] += sizes * self.rng.standard_normal((count, len(smooth)))
        return x

    def mutants(self, parents: Array, boldness: float) -> Array:
        """Each parent with one or a few of its axes changed. Snap them before use."""
        domain, rng, count = self.model.domain, self.rng, len(parents)
        if isinstance(domain, Pool):
            moved, exists = domain.neighbours(parents)
            choice = (rng.random(exists.shape) * exists).argmax(axis=1)
            return np.where(exists.any(axis=1)[:, None], moved[np.arange(count), choice], parents)
        lots = rng.random((count, len(domain.axes)))
        changed = (lots <= lots.min(axis=1, keepdims=True)) | (lots < rng.random((count, 1)) * 0.5)
        changed = changed[:, domain.axis_of]
        anew = domain.place(rng.random(lots.shape), bare=True)
        reach = boldness * rng.uniform(0.1, 0.6, (count, 1)) * np.minimum(2 * self.model.lengths, 1)
        step = rng.standard_normal(parents.shape)
        x = domain.opened(parents)
        near = x + step * reach + np.sign(step) * domain.half_steps
        # Real optima often lie on a bound, which a small step seldom reaches.
        near = np.where(rng.random(near.shape) < LEAP, step > 0, near)
        return np.where(changed, np.where(domain.ordered, near, anew), x)

"""What every acquisition starts from: the model's hills, and where trials may go."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.costs import Allowance
from mmbo_tune.model.gp_fit import FIT_POINTS
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import SAME_HILL, Surrogate, valley_depth
from mmbo_tune.model.tolerances import ASSUMED_NOISE, BATCH, LEVEL, LITTLE, RADIUS, SURE, VALLEY
from mmbo_tune.search.summits import MOST_STEPS, LocalRegret, climb, distinct, merit

#: This many points are scored at once: a first generation of mutants, or the neighbours in a climb.
CANDIDATES = 256
#: This many of the latest trials show how the search is going.
RECENT = 20
# Up to this many results, the hyperparameters are unsure enough for samples of them to pay.
SHORT_STUDY = 60
# A climb that starts from the last decision's summits needs only this many steps.
WARM_STEPS = 8
# Improvement can look so much likelier where trials fail that no product of probabilities keeps
# the search out. So a trial needs this chance of being feasible, or must be sure to be.
LEAST_CHANCE = 0.2
# It must be sure while this share of the recent trials was wasted. One that broke a constraint
# still taught the model, and counts for less.
MOST_WASTE, INFEASIBLE_WASTE = 0.1, 0.4


@dataclass
class Memory:
    """A cache: the summits of the last decision, from which the next one's are soon reached."""

    summits: Array | None = None


class Targets(NamedTuple):
    """The summits to work on. One is ``untried`` while no trial stands for it."""

    points: Array
    warped: Array
    untried: Array


@dataclass(frozen=True, eq=False)
class SearchState:
    """The state of the search at one decision. ``known`` models the results that are in.

    The ``allowance`` is what is left of the study's budget, if it has one.
    """

    known: Surrogate
    rng: np.random.Generator
    memory: Memory = field(default_factory=Memory)
    allowance: Allowance | None = None

    @cached_property
    def model(self) -> Surrogate:
        """The model that also counts the trials without a result."""
        return kriging_believer(self.known)

    @cached_property
    def members(self) -> list[Surrogate]:
        """That model under samples of the hyperparameters, while one fit would be too sure."""
        known = self.known
        if known.fit is None or len(known.rows) > SHORT_STUDY:
            return [self.model]
        return [
            kriging_believer(replace(known, objective=gp)) for gp in known.fit.samples(self.rng)
        ]

    @cached_property
    def pending(self) -> Array:
        """The points of the running trials."""
        return self.known.observations.points[self.known.observations.status == Status.PENDING]

    @property
    def has_pending(self) -> bool:
        """Whether a trial is running, whose result may yet move a summit."""
        return len(self.pending) > 0

    @cached_property
    def threshold(self) -> float:
        """The warped threshold. Until a trial reaches the user's, the best hill is."""
        best = self.model.warping.warped_best
        return min(self.model.threshold, best - LITTLE * float(self.model.warping.span_at(best)))

    @cached_property
    def radius(self) -> float:
        """How near a trial must be to stand for a top: ``RADIUS``, or less among finer hills."""
        finest = self.model.geometry.per_length[self.model.domain.smooth].max(initial=1.0)
        return min(RADIUS, SAME_HILL / float(finest))

    @cached_property
    def margin(self) -> Array:
        """How far inside a bound a trial can still stand for a top on it. There it sees more."""
        return self.radius * self.model.domain.smooth_mask

    @cached_property
    def incumbents(self) -> Array:
        """The local incumbents' points, best first."""
        model, best = self.model, top(self.model.warped, CANDIDATES // 2)
        points, warped = model.objective.points[best], model.warped[best]
        kept = distinct(model.geometry.in_lengths(points), warped, SAME_HILL, BATCH)
        return model.domain.snap(points[kept])

    def valley_depth(self, starts: Array, ends: Array) -> Array:
        """The deepest dip of the model's mean between each start and end, in spans."""
        model = self.model
        return valley_depth(model.objective.mean, model.domain, model.warping, starts, ends)

    @cached_property
    def summits(self) -> tuple[Array, Array]:
        """The distinct summits above the threshold, and their warped values, highest first."""
        model, steps = self.model, MOST_STEPS if self.memory.summits is None else WARM_STEPS
        ends = climb(model, self._starts(), steps, merging=True)
        warped = merit(model, ends)
        kept = distinct(model.geometry.in_lengths(ends), warped, SAME_HILL)
        kept = kept[warped[kept] > self.threshold]
        ends, warped = ends[kept], warped[kept]
        if len(ends) > 1 and len(model.domain.smooth):
            # A climb that stopped short on a slope or a ridge has no valley to a higher summit.
            gaps = np.where(np.tri(len(ends), k=-1), model.geometry.distances(ends, ends), np.inf)
            higher = np.where(model.domain.smooth_mask, ends[gaps.argmin(axis=1)], ends)
            falls = model.objective.mean(higher) < model.objective.mean(ends)
            stands = (self.valley_depth(ends, higher) > 0) | falls | (higher == ends).all(axis=1)
            ends, warped = ends[stands], warped[stands]
        self.memory.summits = ends[: 2 * BATCH]
        return ends, warped

    def _starts(self) -> Array:
        """The last summits; then the incumbents and some random points, unless on those hills."""
        domain, few = self.model.domain, BATCH // 4
        starts = np.vstack([self.incumbents, domain.sample(self.rng, few)])
        most = max(CANDIDATES // max(domain.move_count, 1), few)
        if self.memory.summits is None or not len(domain.smooth):
            return starts[:most]
        last = domain.snap(self.memory.summits[: most // 2])
        new = (self.model.geometry.lengths_apart(starts, last) > SAME_HILL).all(axis=1)
        return np.vstack([last, starts[new]])[:most]

    @cached_property
    def sees_valley(self) -> bool:
        """Whether some good trial stands on another hill than the best one's, categories aside."""
        model, best = self.model, self.incumbents[:1]
        starts = np.where(model.domain.ordered, self.incumbents, best)[1:]
        starts = starts[model.objective.mean(model.domain.ruled(starts)) > self.threshold]
        return bool((self.valley_depth(starts, best) > VALLEY).any())

    @cached_property
    def targets(self) -> Targets:
        """The summits to work on, with the untried ones first."""
        model, (summits, warped) = self.model, self.summits
        near = model.geometry.distances(summits, model.objective.points) < SAME_HILL * self.radius
        untried = warped - self.best_of(near) > 2 * LEVEL * model.warping.span_at(warped)
        untried &= model.observations.row_of(summits) < 0
        untried &= model.feasibility.log_probability(summits) >= self._log_least_chance
        kept = np.argsort(~untried, kind="stable")[:BATCH]
        return Targets(summits[kept], warped[kept], untried[kept])

    @cached_property
    def regrets(self) -> LocalRegret:
        """The local regret of each target, once the running trials are in."""
        return LocalRegret.of(self.model, self.targets.points, self.targets.warped)

    @cached_property
    def _log_least_chance(self) -> float:
        observations = self.model.observations
        waste = np.where(observations.fruitless, 1.0, INFEASIBLE_WASTE * observations.infeasible)
        return float(np.log(SURE if waste[-RECENT:].mean() >= MOST_WASTE else LEAST_CHANCE))

    def admissible(self, points: Array) -> Array:
        """The points snapped to the domain, less the tried, the pending and the likely infeasible.

        If hardly any is likely to be feasible, the likeliest one in twenty stay. Under a budget,
        those go too that are unlikely to fit in it.
        """
        model = self.model
        points = model.domain.snap(points)
        points = points[model.observations.row_of(points) < 0]
        if self.has_pending and len(model.domain.smooth):
            gaps = model.domain.squared_distances(points, self.pending).min(axis=1)
            points = points[gaps > (self.radius / 2) ** 2]
        if self.allowance and len(points):
            points = self.allowance.fitting(points)
        if not (model.feasibility.constraints and len(points)):
            return points
        chances = model.feasibility.log_probability(points)
        return points[chances >= min(self._log_least_chance, np.quantile(chances, 0.95))]

    def best_of(self, near: Array) -> Array:
        """For each row of a mask over the modelled trials, their best warped value, or −∞."""
        current = ~self.model.domain.outdated(self.model.objective.points)
        return np.where(near & current, self.model.warped, -np.inf).max(axis=1)

    def local_incumbent(self, x: Array) -> Array:
        """The best warped value of a trial so near to each point that it is on its hill, or −∞."""
        gaps = self.model.geometry.lengths_apart(x, self.model.objective.points)
        return self.best_of(gaps < SAME_HILL)


def kriging_believer(model: Surrogate) -> Surrogate:
    """The model in which each trial without a value has its predicted one (Ginsbourger 2010).

    So the search looks elsewhere. A pruned trial gets no more than the median result. One that
    failed by chance leaves its place unseen.
    """
    observations, gp = model.observations, model.objective
    unseen = np.isnan(observations.values) & (observations.status != Status.OUTLIER)
    rows = np.flatnonzero(unseen & ~model.feasibility.transient)[-FIT_POINTS:]
    if not len(rows):
        return model
    points, pruned = observations.points[rows], observations.status[rows] == Status.PRUNED
    capped = np.minimum(gp.mean(points[pruned]), np.median(gp.values))
    # A guess is not a measurement: it gets enough noise not to make the mean ring.
    span = float(model.warping.span_at(model.warping.warped_best))
    guessing = replace(gp, noise=gp.noise + (ASSUMED_NOISE * span) ** 2)
    gp = replace(guessing.extended(points[pruned], capped), noise=gp.noise)
    gp = gp.extended(points[~pruned], gp.mean(points[~pruned]))
    return replace(model, objective=gp, rows=np.r_[model.rows, rows[pruned], rows[~pruned]])

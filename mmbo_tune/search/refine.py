"""Refining the model's summits: learn where each top is, and then evaluate it."""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.gp_fit import fit_quickly
from mmbo_tune.model.likelihood import SHARED_LENGTH
from mmbo_tune.model.surrogate import SAME_HILL, Surrogate
from mmbo_tune.model.tolerances import BATCH, GOOD, LEVEL, RADIUS, VALLEY
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.maximiser import Region, way_back
from mmbo_tune.search.state import SearchState
from mmbo_tune.search.summits import LocalRegret, distinct, merit

# Below the first regret, a trial at a summit is likely to be its last. Below the second, a summit
# that has its trial needs no more.
READY, SETTLED = 3.0, 1.8
# A trial must reduce the regret by this much, divided by the number of smooth columns, or ever
# smaller gains would use up the budget in one cell, or on one noisy ridge.
LEAST_REDUCTION = 0.15
# There is no trust region until the study has spent this many trials on each summit, for each
# dimension and one more. Beyond that, ever smaller gains count at the best tops.
TRIALS_PER_SUMMIT = 3.5
# The local model holds this many trials for each dimension, and for one more.
LOCAL_TRIALS = 6
# A gain counts this many times if the top would move with it, as along a ridge.
MOVE = 30.0
# A study is long after this many trials for each dimension, and for one more. Its best tops are
# then offered this share of the trials.
LONG_STUDY, POLISHING = 30, 0.5
# The closest pairs of trials, this many, show noise if they differ by more than this many spans for
# each unit of distance.
PAIRS, STEEPEST = 5, 15.0
# A crease hides its regret from the model, so every top is taken to have this much more.
HIDDEN_REGRET = 0.2


def located_summit(state: SearchState, *, anyway: bool = False) -> Array | None:
    """The untried summit with the least regret, or None unless that is ready or ``anyway``.

    Running trials will move a summit, so its regret is that before their results. Changes to the
    defaults that leave it level are put back.
    """
    summits, warped, untried = state.targets
    if not untried.any():
        return None
    regrets = LocalRegret.of(state.known, summits, warped) if state.has_pending else state.regrets
    sizes = np.where(untried, regrets.sizes, np.inf)
    if not (anyway or sizes.min() < READY):
        return None
    model, summit, warped_value = state.model, summits[sizes.argmin()], warped[sizes.argmin()]
    if not len(way := way_back(model, summit)) or not len(way := state.admissible(way)):
        return summit
    level = merit(model, way) >= warped_value - LEVEL * model.warping.span_at(warped_value)
    return np.vstack([summit, way[level]])[-1]


@dataclass(frozen=True, eq=False)
class RegretReduction:
    """How much a trial tells of the ``chosen`` summits, weighted towards trials that are good."""

    state: SearchState
    chosen: Array

    @classmethod
    def of(cls, state: SearchState) -> "RegretReduction | None":
        """The acquisition for the summits that are not settled, or None if all are."""
        if not len(state.targets.points):
            return None
        chosen = state.regrets.sizes > np.where(state.targets.untried, READY, SETTLED)
        return cls(state, chosen) if chosen.any() else None

    @property
    def region(self) -> Region:
        """The chosen summits' surroundings, short of each bound that none of them is on."""
        centres = self.state.targets.points[self.chosen]
        margin = self.state.margin * ~self.state.model.domain.on_bound(centres).any(axis=0)
        return Region(centres, 1.0, margin=margin, rounds=0)

    def __call__(self, x: Array) -> Array:
        model = self.state.model
        reduction, mean = self.state.regrets.reduction(x, self.chosen)
        if reduction.max() * len(model.domain.smooth) < LEAST_REDUCTION:
            return np.full(len(x), -np.inf)
        shortfall = model.warping.warped_best - mean
        return np.log(reduction + 1e-12) - shortfall + model.feasibility.log_probability(x)


@dataclass(frozen=True, eq=False)
class LocalImprovement:
    """EI over the ``incumbent`` of a local process on the points (x − summit) · zoom.

    This is a trust region, as in TuRBO (Eriksson et al. 2019). One kernel for the whole space takes
    a crease or a narrow tip for noise, and cannot tell where on a nearly level ridge the top is.
    ``worth`` turns that into spans, and ``boost`` is how much more a gain counts at this top.
    """

    model: Surrogate
    summit: Array
    zoom: Array
    gp: GaussianProcess
    incumbent: float
    worth: float
    boost: float
    region: Region

    @classmethod
    def of(cls, state: SearchState) -> "LocalImprovement | None":
        """The acquisition at one top. None under noise, in a short study, or far from trials."""
        model, (summits, warped, _) = state.model, state.targets
        gp, geometry, warping = model.objective, model.geometry, model.warping
        dimensions, good = geometry.relevance.sum(), GOOD * warping.span_at(warping.warped_best)
        spent = len(model.observations.points) / (dimensions + 1) / max(len(summits), 1)
        # A crease passes for noise too, but for less than is good enough.
        if gp.noise > good**2 or spent < TRIALS_PER_SUMMIT or not len(summits):
            return None
        summit, warped_value = summits[index := _top_to_improve(state)], warped[index]
        is_best = warped_value > min(warping.warped_best, state.summits[1].max()) - good
        return cls.around(state, summit, warped_value, (spent / TRIALS_PER_SUMMIT) ** (2 * is_best))

    @classmethod
    def at_a_best_top(cls, state: SearchState) -> "LocalImprovement | None":
        """In a share of a long study's trials, the acquisition at one of the best tops.

        The less crowded a top is, the likelier it is drawn. None under noise.
        """
        model, gp, geometry = state.model, state.model.objective, state.model.geometry
        span = model.warping.span_at(model.warping.warped_best)
        is_long = len(gp.points) > LONG_STUDY * (geometry.relevance.sum() + 1)
        if not is_long or state.rng.random() > POLISHING:
            return None
        raw = np.where(np.isfinite(model.warped), gp.values, -np.inf)
        rows = np.flatnonzero(raw > raw.max() - VALLEY * span)
        if not len(rows) or (gp.noise > (GOOD * span) ** 2 and _shows_noise(model)):
            return None
        places = model.domain.embedded(gp.points[rows], geometry.relevance)
        tops = rows[distinct(places, gp.values[rows], RADIUS, BATCH)]
        odds = 1 / (geometry.distances(gp.points[tops], gp.points) < RADIUS).sum(axis=1) ** 2
        row = state.rng.choice(tops, p=odds / odds.sum())
        return cls.around(state, gp.points[row], gp.values[row], MOVE)

    @classmethod
    def around(
        cls, state: SearchState, summit: Array, warped_value: float, boost: float
    ) -> "LocalImprovement | None":
        """The acquisition at this top. None far from trials, or while one runs there."""
        model = state.model
        gp, geometry, warping = model.objective, model.geometry, model.warping
        dimensions = geometry.relevance.sum()
        if (geometry.lengths_apart(state.pending, summit[None]) < SAME_HILL).any():
            return None
        gaps = geometry.lengths_apart(summit[None], gp.points)[0]
        near = top(-gaps, min(int(LOCAL_TRIALS * (dimensions + 1)), 2 * BATCH, (gaps < 2).sum()))
        if len(near) <= dimensions + 2 or not (spread := float(gp.values[near].std())):
            return None
        radius, values = float(gaps[near[-1]]) + 1e-9, gp.values[near]
        inner = (gaps[near] <= max(radius / 2, gaps[near[0]])) & np.isfinite(model.warped[near])
        if not inner.any():
            return None
        # In these coordinates the prior expects a length scale of the region's radius.
        zoom = geometry.per_length / radius * SHARED_LENGTH[0] * np.sqrt(len(summit) / 2)
        offsets = model.domain.offsets(gp.points[near], summit)
        local = fit_quickly(offsets * zoom, (values - values.mean()) / spread)
        fitted = np.where(inner, local.smoothed(), -np.inf)
        reach = 0.5 * min(radius, 1.0) / np.sqrt(dimensions)
        region = Region(gp.points[near[[fitted.argmax()]]], reach)
        worth = spread / float(warping.span_at(warped_value))
        return cls(model, summit, zoom, local, float(fitted.max()), worth, boost, region)

    def __call__(self, x: Array) -> Array:
        mean, sd = self.gp.predict(self.model.domain.offsets(x, self.summit) * self.zoom)
        score = log_expected_improvement(mean, sd, self.incumbent)
        score += self.model.feasibility.log_probability(x)
        step = self.model.geometry.distances(x[[score.argmax()]], self.region.centres).item()
        return score + np.log(self.worth * max(MOVE * (step > RADIUS), self.boost))


def _shows_noise(model: Surrogate) -> bool:
    """Whether the closest pairs of trials differ by more than any slope would make them.

    The large model cannot tell: it takes fine ripples for noise too.
    """
    gp = model.objective
    first, second = np.triu_indices(len(gp.points), 1)
    gaps = model.geometry.distances(gp.points, gp.points)[first, second]
    pairs = np.argpartition(gaps, PAIRS)[:PAIRS]
    own, other = gp.values[first[pairs]], gp.values[second[pairs]]
    steps = np.abs(own - other) / model.warping.span_at((own + other) / 2)
    return bool(np.median(steps - STEEPEST * gaps[pairs]) > 0)


def _top_to_improve(state: SearchState) -> int:
    """The index of the target that the last result raised, or else of one drawn by its regret."""
    known, last = state.known, state.known.objective.points[-1:]
    gaps = known.geometry.lengths_apart(last, state.targets.points)
    if gaps.min() < SAME_HILL and known.warped[-1] >= state.local_incumbent(last)[0]:
        return int(gaps.argmin())
    odds = state.regrets.sizes + HIDDEN_REGRET
    return int(state.rng.choice(len(odds), p=odds / odds.sum()))

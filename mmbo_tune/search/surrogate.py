"""One model of everything known: the objective, its constraints, and where trials fail."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import log_ndtr

from mmbo_tune.arrays import Array, evenly_spaced, squared_distances, top
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.kernels import Matern52, Stationary
from mmbo_tune.search.domain import Domain, Lookup
from mmbo_tune.search.evidence import Evidence, Status
from mmbo_tune.search.failures import LABEL_NOISE, failure_limit
from mmbo_tune.search.scale import SHAPES, Scale, Shape, diverged, nearest_to_probes

# With no threshold, optima are sought this share of the way from the typical value to the best.
AUTOMATIC_THRESHOLD = 0.05
# The most trials in one model. It bounds the time and memory of a suggestion.
MODEL_POINTS = 1024
# An axis with less than this share of the steepest axis's slope counts for less in distances.
RELEVANT_SLOPE = 0.05
# The shapes of scale compete on this share of the most trials in a model, and anew whenever the
# data have grown by this share. The first wins unless another leads by this much log evidence.
COMPARE_SHARE, COMPARE_GROWTH, COMPARE_LEAD = 0.15, 0.15, 1.0


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Models in standardised units, in which the objective's typical value is 0.

    ``limits`` model the constraints and failures: a point is allowed where all are at most 0.
    ``span`` is the best value less the typical one; tolerances are shares of it.
    ``rows`` are the rows of ``evidence`` that the objective's model holds.
    ``exact`` says that values count at face value: what the model calls noise is fine detail.
    """

    domain: Domain
    evidence: Evidence
    objective: GaussianProcess
    limits: tuple[GaussianProcess, ...]
    scale: Scale
    rows: Array
    best: float
    threshold: float
    exact: bool

    @property
    def span(self) -> float:
        """The best value less the typical one."""
        return float(self.scale.span_at(self.best))

    @cached_property
    def lengths(self) -> Array:
        """The objective's length scales, capped where they exceed the cube."""
        return np.minimum(cast(Stationary, self.objective.kernel).lengths(self.domain.width), 1.0)

    @cached_property
    def metric(self) -> Array:
        """Turns a gradient into a step along the smooth columns."""
        return self.lengths**2 * np.isin(np.arange(self.domain.width), self.domain.smooth)

    @cached_property
    def fitted(self) -> Array:
        """The modelled trials' values without their noise; −∞ for the infeasible."""
        gp = self.objective
        infeasible = self.evidence.infeasible[self.rows]
        return np.where(infeasible, -np.inf, gp.values if self.exact else gp.mean(gp.points))

    @cached_property
    def relevance(self) -> Array:
        """A weight for each column, near 0 for a parameter that does nothing."""
        points = self.objective.points[evenly_spaced(len(self.objective.points), 64)]
        weights = np.zeros(self.domain.width)
        for model in (self.objective, *self.limits):
            slope = np.sqrt(np.square(model.mean_and_gradient(points)[1]).mean(axis=0)) + 1e-12
            weights = np.maximum(weights, slope / (RELEVANT_SLOPE * slope.max()))
        return np.minimum(weights, 1.0)

    def distances(self, a: Array, b: Array) -> Array:
        """Distances between all rows, in which parameters that do nothing do not count."""
        return np.sqrt(squared_distances(a * self.relevance, b * self.relevance))

    @cached_property
    def row_of(self) -> Lookup:
        """Finds points among the trials."""
        return Lookup(self.evidence.points)

    @cached_property
    def restricted(self) -> bool:
        """Whether any point is ruled out, by a limit or because its own trial failed."""
        return bool(self.limits) or bool((self.evidence.status == Status.FAILED).any())

    def _excess(self, x: Array) -> Array:
        return sum(
            (np.maximum(limit.mean(x), 0.0) for limit in self.limits), np.zeros(x.shape[:-1])
        )

    def violation(self, x: Array) -> Array:
        """By how much the limits are expected to be exceeded. A trial's own outcome overrules."""
        expected = self._excess(x)
        if not self.restricted:
            return expected
        rows, evidence = self.row_of(x), self.evidence
        barred = (evidence.status == Status.FAILED) | evidence.infeasible
        known = np.where(
            barred[rows], np.maximum(expected, 1.0), expected * ~evidence.eligible[rows]
        )
        return np.where(rows >= 0, known, expected)

    def log_allowed(self, x: Array) -> Array:
        """The log probability that a trial at each point is feasible and does not fail."""
        total = np.zeros(len(x))
        for limit in self.limits:
            mean, sd = limit.predict(x)
            total += log_ndtr(-mean / sd)
        return total

    @cached_property
    def unlucky(self) -> Array:
        """Which trials failed within the limits, and so say nothing about their place."""
        failed = self.evidence.status == Status.FAILED
        failed[failed] = self._excess(self.evidence.points[failed]) == 0
        return failed

    def without_bad_luck(self) -> "Surrogate":
        """The model in which an unlucky trial does not bar its own point."""
        status = np.where(self.unlucky, Status.PENDING, self.evidence.status)
        return replace(self, evidence=replace(self.evidence, status=status))

    def with_unfinished(self) -> "Surrogate":
        """Count the trials without a value as seen, so that the search looks elsewhere.

        Each is given its predicted value, and a pruned one no more than the median result.
        An unlucky one leaves its place unseen.
        """
        rows = np.flatnonzero(np.isnan(self.evidence.values) & ~self.unlucky)[-MODEL_POINTS // 4 :]
        if not len(rows):
            return self
        model, points = self.objective, self.evidence.points[rows]
        pruned = self.evidence.status[rows] == Status.PRUNED
        capped = np.minimum(model.mean(points[pruned]), np.median(model.values))
        # A guess is not a measurement: it gets enough noise not to make the mean ring.
        guessing = replace(model, noise=model.noise + 0.01 * self.span**2)
        model = replace(guessing.extended(points[pruned], capped), noise=model.noise)
        model = model.extended(points[~pruned], model.mean(points[~pruned]))
        return replace(self, objective=model, rows=np.r_[self.rows, rows[pruned], rows[~pruned]])


@dataclass
class Modeller:
    """Builds the surrogate of a growing study. It holds only caches."""

    exact: bool = False
    shapes: tuple[Shape, ...] = SHAPES
    most_points: int = MODEL_POINTS
    _objective: Fitter = field(default_factory=Fitter)
    _contenders: dict[Shape, Fitter] = field(default_factory=dict)
    _shape: Shape | None = None
    _compared_at: int = 0
    _failures: Fitter = field(default_factory=lambda: Fitter((Matern52,), LABEL_NOISE))
    _constraints: dict[int, Fitter] = field(default_factory=dict)

    def __call__(self, domain: Domain, evidence: Evidence, threshold: float | None) -> Surrogate:
        """Model evidence that holds at least one complete trial."""
        evidence, probed = _fail_diverged(domain, evidence)
        valued = np.flatnonzero(~np.isnan(evidence.values))
        eligible = evidence.eligible
        contenders = evidence.values[eligible if eligible.any() else valued]
        allowed = ~evidence.infeasible
        if eligible.any():
            probed = probed[allowed[probed]] if allowed[probed].any() else np.flatnonzero(eligible)
        typical = float(np.quantile(evidence.values[probed], 0.5, method="lower"))
        best = max(float(contenders.max()), typical)
        rows = valued[self._subset(evidence.values[valued])]
        scale, objective = self._fit(domain, evidence, rows, typical, best, len(valued))
        if threshold is None:
            threshold = typical + AUTOMATIC_THRESHOLD * (best - typical)
        return Surrogate(
            domain=domain,
            evidence=evidence,
            objective=objective,
            limits=self._limits(domain, evidence),
            scale=scale,
            rows=rows,
            best=float(scale.to_model(best)),
            exact=self.exact,
            threshold=float(scale.to_model(threshold)),
        )

    def _fit(
        self,
        domain: Domain,
        evidence: Evidence,
        rows: Array,
        typical: float,
        best: float,
        total: int,
    ) -> tuple[Scale, GaussianProcess]:
        """Fit the objective on the scale under which its values are most probable."""
        points, values = evidence.points[rows], evidence.values[rows]

        if len(self.shapes) > 1 and total > self._compared_at * (1 + COMPARE_GROWTH):
            some = evenly_spaced(len(rows), int(COMPARE_SHARE * self.most_points))

            def support(shape: Shape) -> float:
                scale = Scale.of(values[some], typical, best, shape)
                fitter = self._contenders.setdefault(shape, Fitter())
                gp = fitter(points[some], scale.to_model(values[some]), total, domain.stretch)
                lead = COMPARE_LEAD * (shape == self.shapes[0])
                return gp.log_evidence() + float(scale.log_slope(values[some]).sum()) + lead

            winner, self._compared_at = max(self.shapes, key=support), total
            if winner != self._shape:
                self._shape, self._objective = winner, self._contenders[winner].warm_copy()
        scale = Scale.of(values, typical, best, self._shape or self.shapes[0])
        return scale, self._objective(points, scale.to_model(values), total, domain.stretch)

    def _subset(self, values: Array) -> Array:
        """All rows if they fit; else the best, the latest, and an even spread of the rest."""
        rows, quarter = np.arange(len(values)), self.most_points // 4
        if len(rows) <= self.most_points:
            return rows
        kept = np.union1d(top(values, quarter), rows[-quarter:])
        rest = np.setdiff1d(rows, kept)
        return np.union1d(kept, rest[evenly_spaced(len(rest), self.most_points - len(kept))])

    def _limits(self, domain: Domain, evidence: Evidence) -> tuple[GaussianProcess, ...]:
        def model(fitter: Fitter, known: Array, values: Array) -> GaussianProcess:
            kept = self._subset(values)
            return fitter(evidence.points[known][kept], values[kept], len(values), domain.stretch)

        limits = []
        for index, column in enumerate(evidence.constraints.T):
            if (column > 0).any():
                known = ~np.isnan(column)
                fitter = self._constraints.setdefault(index, Fitter())
                probed = nearest_to_probes(domain, evidence.points[known])
                limits.append(model(fitter, known, _standardised_constraint(column[known], probed)))
        failed = evidence.status == Status.FAILED
        if failed.any():
            known = evidence.status != Status.PENDING
            labels = model(self._failures, known, np.where(failed[known], 1.0, -1.0))
            if limit := failure_limit(labels, evidence.points[known & ~failed][-MODEL_POINTS:]):
                limits.append(limit)
        return tuple(limits)


def _standardised_constraint(values: Array, probed: Array) -> Array:
    """Rescale with 0 kept in place, and compress the tails, which say little about the edge."""
    sizes = np.abs(values[probed])
    finite = sizes[np.isfinite(sizes) & (sizes > 0)]
    unit = 10 * np.median(finite) if len(finite) else 1.0
    squashed = np.arcsinh(np.clip(values, -10 * unit, 10 * unit) / unit)
    # A flag of 0 or 1 has its edge between the two, not at every feasible trial.
    if (values >= 0).all():
        squashed = np.where(values == 0, -np.median(squashed[values > 0]), squashed)
    return np.round(squashed / (np.sqrt(np.mean(squashed[probed] ** 2)) or 1.0), 7)


def _fail_diverged(domain: Domain, evidence: Evidence) -> tuple[Evidence, Array]:
    """Count diverged trials as failures. Also gives rows that sample the rest evenly."""
    valued = np.flatnonzero(~np.isnan(evidence.values))
    probed = nearest_to_probes(domain, evidence.points[valued])
    bad = diverged(evidence.values[valued], probed)
    status, values = evidence.status.copy(), evidence.values.copy()
    status[valued[bad]], values[valued[bad]] = Status.FAILED, np.nan
    return replace(evidence, status=status, values=values), valued[probed[~bad[probed]]]

"""Fitting the surrogate to the evidence."""

from dataclasses import dataclass, field, replace

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced, top
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.kernels import Matern52
from mmbo_tune.search.domain import Domain
from mmbo_tune.search.evidence import Evidence, Status
from mmbo_tune.search.failures import LABEL_NOISE, failure_limit
from mmbo_tune.search.scale import SHAPES, Scale, Shape, diverged, nearest_to_probes
from mmbo_tune.search.surrogate import MODEL_POINTS, Surrogate

# With no threshold, optima are sought this share of the way from the typical value to the best.
AUTOMATIC_THRESHOLD = 0.05
# The shapes of scale compete on this share of the most trials in a model, and anew whenever the
# data have grown by this share. The first wins unless another leads by this much log evidence.
COMPARE_SHARE, COMPARE_GROWTH, COMPARE_LEAD = 0.15, 0.15, 1.0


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

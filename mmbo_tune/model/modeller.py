"""Fitting the surrogate to the observations."""

from dataclasses import dataclass, field, replace

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.costs import Costs, fit_cost
from mmbo_tune.model.curves import CurveModel, fit_curves
from mmbo_tune.model.feasibility import LABEL_NOISE, Feasibility, failure_limit, standardised_excess
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.gp_fit import Fitter
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.screening import nearest_to_probes, screen, set_apart, side_lengths
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import LITTLE
from mmbo_tune.model.value import (
    SEARCH_POINTS,
    ValueModel,
    basis_for,
    falling_of,
    fit_warped,
    length_factors_for,
    subset,
)
from mmbo_tune.model.warping import Warping, WarpingOf
from mmbo_tune.space.domain import Domain

# Costs and curves change slowly, so their kernels are refitted this many times as seldom.
SELDOM = 2


@dataclass
class Modeller:
    """Builds the surrogate of a growing study. It holds only caches.

    ``with_margin`` is as for ``failure_limit``.
    """

    exact: bool = False
    with_margin: bool = True
    warping_of: WarpingOf = Warping.of
    _objective: Fitter = field(default_factory=Fitter)
    _curves: Fitter = field(default_factory=lambda: Fitter(patience=SELDOM))
    _rules: dict[object, Fitter] = field(default_factory=dict)
    _costs: dict[int, Fitter] = field(default_factory=dict)

    def __call__(
        self,
        domain: Domain,
        observations: Observations,
        threshold: float | None,
        bannable: Array | None = None,
    ) -> Surrogate:
        """The surrogate of observations that hold at least one complete trial."""
        observations = self.with_forecasts(domain, observations.clipped())
        value = self.value_model(
            domain, *screen(domain, set_apart(domain, observations), self.exact)
        )
        return self.surrogate(domain, observations, value, threshold, bannable)

    def value_model(
        self, domain: Domain, seen: Observations, typical: float, best: float
    ) -> ValueModel:
        """The most probable process and warping, for what ``screen`` gives."""
        total = len(rows := np.flatnonzero(~np.isnan(seen.values)))
        rows = rows[subset(seen.values[rows], SEARCH_POINTS)]
        length_factors = length_factors_for(domain, total)
        values = np.minimum(seen.values[rows], np.where(seen.eligible[rows], best, np.inf))
        points, margins = seen.points[rows], seen.margins[rows]
        prior = length_factors, domain.periodic, self.warping_of, falling_of(domain)
        gp, warping = fit_warped(
            self._objective,
            points,
            values,
            typical,
            best,
            total,
            *prior,
            margins,
            basis_for(domain),
        )
        return ValueModel(seen, rows, warping, gp, self._objective.fit)

    def surrogate(
        self,
        domain: Domain,
        observations: Observations,
        value: ValueModel,
        threshold: float | None,
        bannable: Array | None,
    ) -> Surrogate:
        """The surrogate around a model of the values, which need not have seen the limits."""
        warping = value.spanning(domain)
        screened = replace(value.observations, limits=observations.limits)
        if threshold is None:
            threshold = float(warping.from_spans(LITTLE - 1))
        return Surrogate(
            domain=domain.filled_from(value.gp.points[top(value.gp.values, len(value.rows))]),
            observations=screened,
            objective=value.gp,
            feasibility=self._feasibility(domain, screened),
            costs=self.cost_models(domain, observations),
            warping=warping,
            rows=value.rows,
            exact=self.exact,
            threshold=float(warping.to_model(threshold)),
            bannable=bannable,
            fit=value.fit,
        )

    def cost_models(self, domain: Domain, observations: Observations) -> Costs:
        """A model of each cost."""
        count = observations.costs.shape[1]
        fitters = [self._costs.setdefault(i, Fitter(patience=SELDOM)) for i in range(count)]
        models = [fit_cost(fitter, domain, observations, i) for i, fitter in enumerate(fitters)]
        return Costs(observations, models)

    def curve_model(self, domain: Domain, observations: Observations) -> CurveModel | None:
        """The model of the learning curves, if they tell anything of the results."""
        return fit_curves(self._curves, domain, observations)

    def with_forecasts(self, domain: Domain, observations: Observations) -> Observations:
        """The observations in which each pruned trial with a curve has its forecast as value."""
        rows = (observations.status == Status.PRUNED) & ~np.isnan(observations.curves.last)
        if not rows.any() or (curves := self.curve_model(domain, observations)) is None:
            return observations
        values, margins = observations.values.copy(), np.zeros(len(rows))
        values[rows], better = curves.forecasts(observations.points[rows])
        margins[rows] = better - values[rows]
        return replace(observations, values=values, margins=margins)

    def _feasibility(self, domain: Domain, observations: Observations) -> Feasibility:
        points, status, usual = observations.points, observations.status, domain.length_factors

        def fit(name: object, known: Array, values: Array, lengths: Array) -> GaussianProcess:
            fresh = Fitter(LABEL_NOISE) if name in ("failures", "sides") else Fitter()
            fitter, kept = self._rules.setdefault(name, fresh), subset(values, SEARCH_POINTS)
            return fitter(points[known][kept], values[kept], len(values), lengths, domain.periodic)

        def region_of(labels: GaussianProcess, spared: Array) -> GaussianProcess | None:
            return failure_limit(
                labels, points[spared][-SEARCH_POINTS:], with_margin=self.with_margin
            )

        rules = list(domain.limits)
        allowed = Feasibility(observations, tuple(rules)).excess(points) == 0
        for index, own in enumerate(np.hstack([observations.constraints, observations.limits]).T):
            if (own[allowed] > 0).any():
                probed = nearest_to_probes(domain, points[known := ~np.isnan(own)])
                rules.append(fit(index, known, standardised_excess(own[known], probed), usual))
        if (failed := status == Status.FAILED).any():
            labels = fit(
                "failures", known := observations.could_fail, 2.0 * failed[known] - 1, usual
            )
            rules += filter(None, [region_of(labels, known & ~failed)])
        if not (apart := status == Status.APART).any():
            return Feasibility(observations, tuple(rules))
        known, lengths = apart | ~np.isnan(observations.values), side_lengths(domain, observations)
        sides = fit("sides", known, 2.0 * apart[known] - 1, lengths)
        return Feasibility(observations, tuple(rules), sides, region_of(sides, known & ~apart))

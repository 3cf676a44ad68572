"""Keeping a study within its budget."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.history.costs import Budget, check_costs, objectives_of
from mmbo_tune.history.history import History, history_of
from mmbo_tune.history.spending import Spending
from mmbo_tune.model.costs import LIKELY_TO_FIT, Allowance, CostModel, Trend, fit_cost
from mmbo_tune.model.gp_fit import Fitter
from mmbo_tune.model.modeller import SELDOM
from mmbo_tune.search.state import RECENT
from mmbo_tune.space.pool import Pool
from mmbo_tune.space.sizes import size_columns, small
from mmbo_tune.space.space import Space

# A process takes the place of the trend once this many costs are known.
FEWEST_COSTS = 16
# The way from a cheap setting to a start-up point is looked at in this many places.
STEPS_OUT = 33


@dataclass
class BudgetTracker:
    """Reads a ``budget``'s state from the study. As a cache, it keeps the model of the cost."""

    budget: Budget
    _fitter: Fitter = field(default_factory=lambda: Fitter(patience=SELDOM))
    _ended_before: int | None = None

    def allowance(self, study: Study, trials: Sequence[FrozenTrial], space: Space) -> Allowance:
        """What these trials have left."""
        return self._read(study, trials, space)[0]

    def why_spent(self, study: Study, trials: Sequence[FrozenTrial], space: Space) -> str | None:
        """Why no further trial should start, if none should."""
        with one_blas_thread():
            allowance, spending = self._read(study, trials, space)
            fit = allowance.chance(_untried(spending.history)).max() >= LIKELY_TO_FIT
        if not fit:
            return "The budget is spent: no further trial is likely to fit in it."
        ended = sum(trial.state.is_finished() for trial in trials)
        # They are counted from this sampler's first look, so that a mended study can be resumed.
        self._ended_before = min(ended, ended if self._ended_before is None else self._ended_before)
        if ended - self._ended_before >= RECENT and not (spending.paid > 0).any():
            return (
                f"The budget cannot be kept: none of {ended} trials has shown its "
                f"{self.budget.name!r}. Mend what makes them fail, or set the cost as you go."
            )
        return None

    def _read(
        self, study: Study, trials: Sequence[FrozenTrial], space: Space
    ) -> tuple[Allowance, Spending]:
        cost = self.budget.cost_among(objectives_of(study))
        spending = Spending(cost, trials, history := history_of(trials, space, 1.0, costs=[cost]))
        model: CostModel | Trend | None = None
        if space.domain.width and (history.observations.costs > 0).sum() >= FEWEST_COSTS:
            model = fit_cost(self._fitter, space.domain, history.observations, 0)
        model = model or spending.trend(spending.paid)
        left = self.budget.amount - float(spending.charges(model, to_the_end=True).sum())
        return Allowance(left, left / self.budget.amount, model), spending

    def check(self, study: Study, trials: Sequence[FrozenTrial]) -> None:
        """Refuse a cost that no complete trial has, since that budget would never end."""
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        check_costs([self.budget.cost_among(objectives_of(study))], complete)


def fits(history: History, point: Array) -> bool:
    """Whether a trial at this point is likely to fit in what is left of the budget, if any."""
    return not history.allowance or history.allowance.chance(point[None])[0] >= LIKELY_TO_FIT


def affordable(history: History, point: Array) -> Array:
    """The point if it ``fits``, or else the emptiest place that does."""
    if fits(history, point) or not (history.allowance and history.trials and len(point)):
        return point
    places = history.allowance.fitting(_untried(history))
    squares = history.space.domain.squared_distances(places, history.observations.points)
    return places[squares.min(axis=1).argmax()]


def with_small_sizes(history: History, point: Array) -> Array:
    """A start-up point, drawn towards a cheap setting as far as the budget demands.

    Its sizes give way first, so that the other parameters stay spread out.
    """
    allowance, space, domain = history.allowance, history.space, history.space.domain
    if allowance is None:
        return point
    point, sizes = domain.opened(point), size_columns(space)
    if allowance.model is None:
        way = np.hstack(
            [small(space.parameters[name], point[part]) for name, part in space.columns.items()]
            + [point[domain.edit_columns]]
        )
    else:
        known = np.vstack([history.observations.points, _untried(history)])
        cheapest = domain.opened(known[np.add(*allowance.model.log_cost(known)).argmin()])
        shares = 1 - np.linspace(1, 0, STEPS_OUT)[:, None] ** 3  # finest at the cheap end
        shares = np.vstack([shares * sizes, np.where(sizes, 1, shares * domain.ordered)])
        way = point + shares * (cheapest - point)
    if not len(way := _fresh(history, domain.snap(np.vstack([way, point])))):
        return domain.ruled(point)
    safe = allowance.is_safe(way)
    if safe.any() or allowance.model is None:
        return way[safe.argmax()]
    return way[np.add(*allowance.model.log_cost(way)).argmin()]


def _fresh(history: History, points: Array) -> Array:
    """The untried ones of these points, or of the nearest that exist."""
    if isinstance(domain := history.space.domain, Pool):
        points = domain.points[domain.squared_distances(points, domain.points).argmin(axis=1)]
    return points[history.observations.row_of(points) < 0]


def _untried(history: History) -> Array:
    """Points all over the domain; tried ones only if there are no others."""
    probes = history.space.domain.snap(history.space.domain.probes())
    fresh = probes[history.observations.row_of(probes) < 0] if probes.shape[1] else probes
    return fresh if len(fresh) else probes

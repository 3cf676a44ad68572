"""Keeping a study within its budget."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array, one_blas_thread, squared_distances
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.model.allowance import LIKELY_TO_FIT, Allowance
from mmbo_tune.model.costs import fit_cost
from mmbo_tune.model.modeller import PATIENCE
from mmbo_tune.model.observations import Status
from mmbo_tune.space.space import Space
from mmbo_tune.trials.budget import Budget
from mmbo_tune.trials.costs import check_costs
from mmbo_tune.trials.history import History, history_of


@dataclass(frozen=True)
class Purse:
    """Reads a ``budget``'s state from the study. As a cache, it keeps the model of the cost."""

    budget: Budget
    _fitter: Fitter = field(default_factory=lambda: Fitter(patience=PATIENCE))

    def allowance(self, study: Study, trials: Sequence[FrozenTrial], space: Space) -> Allowance:
        """What these trials have left."""
        return self._read(study, trials, space)[0]

    def is_spent(self, study: Study, trials: Sequence[FrozenTrial], space: Space) -> bool:
        """Whether nothing is left, or too little for any setting that has not been tried."""
        with one_blas_thread():
            allowance, history = self._read(study, trials, space)
            if allowance.left <= 0 or not space.domain.width:
                return allowance.left <= 0
            return bool(allowance.chance(_untried(history)).max() < LIKELY_TO_FIT)

    def _read(
        self, study: Study, trials: Sequence[FrozenTrial], space: Space
    ) -> tuple[Allowance, History]:
        cost = self.budget.cost_in(study)
        history, left = history_of(trials, space, 1.0, costs=[cost]), self.budget.left(cost, trials)
        observations, domain = history.observations, space.domain
        model = fit_cost(self._fitter, domain, observations, 0) if domain.width else None
        paid = observations.costs[observations.status == Status.COMPLETE]
        # One trial does not show that all cost the same, so even a dear one ends no study.
        usual = float(known.max()) if len(known := paid[np.isfinite(paid)]) > 1 else 0.0
        return Allowance(left, left / self.budget.amount, model, usual), history

    def check(self, study: Study, trials: Sequence[FrozenTrial]) -> None:
        """Refuse a cost that no complete trial has, since that budget would never end."""
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        check_costs([self.budget.cost_in(study)], complete)


def fits(history: History, point: Array) -> bool:
    """Whether a trial at this point is likely to fit in what is left of the budget, if any."""
    return not history.allowance or history.allowance.chance(point[None])[0] >= LIKELY_TO_FIT


def affordable(history: History, point: Array) -> Array:
    """The point if it ``fits``, or else the emptiest place that does."""
    if fits(history, point) or not (history.allowance and history.trials and len(point)):
        return point
    places = history.allowance.fitting(_untried(history))
    return places[squared_distances(places, history.observations.points).min(axis=1).argmax()]


def _untried(history: History) -> Array:
    """Points all over the domain; tried ones only if there are no others."""
    probes = history.space.domain.snap(history.space.domain.probes())
    fresh = probes[history.observations.row_of(probes) < 0]
    return fresh if len(fresh) else probes

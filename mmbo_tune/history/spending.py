"""What each trial has cost, also where it did not say or has not ended."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, partial

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.history.costs import DURATION, Cost, read_seconds, seconds_of
from mmbo_tune.history.endings import has_result, is_empty
from mmbo_tune.history.history import OVERDUE, History
from mmbo_tune.model.costs import CostModel, Trend
from mmbo_tune.model.tolerances import LITTLE
from mmbo_tune.space.parameter import is_number
from mmbo_tune.space.sizes import size_columns, with_log_sizes


@dataclass(frozen=True, eq=False)
class Spending:
    """The use of one ``cost`` by some ``trials``, of which the ``history`` places those it can."""

    cost: Cost
    trials: Sequence[FrozenTrial]
    history: History

    @cached_property
    def paid(self) -> Array:
        """What each trial says that it has cost so far; NaN if it does not."""
        paid = np.array([self._paid(trial) for trial in self.trials], dtype=float)
        if self.cost.name == DURATION:
            # Optuna ends a dead worker's trial when it notices, which may be days later.
            untimed = [t.state == TrialState.FAIL and not _has_time(t) for t in self.trials]
            longest = np.max(paid, where=self.whole & ~np.isnan(paid), initial=0.0)
            paid[np.array(untimed, dtype=bool) & (paid > OVERDUE * longest)] = np.nan
        return paid

    def _paid(self, trial: FrozenTrial) -> float:
        if trial.state == TrialState.WAITING:
            return 0.0
        if self.cost.name == DURATION and DURATION not in trial.user_attrs:
            seconds = seconds_of(trial)  # 0 for a trial that was only added
            return np.nan if seconds is None else seconds
        value = self.cost.raw(trial)
        return max(float(value), 0.0) if is_number(value) else 0.0 if is_empty(trial) else np.nan

    @cached_property
    def whole(self) -> Array:
        """Which trials ran to their end."""
        return np.array([has_result(trial) for trial in self.trials], dtype=bool)

    @cached_property
    def points(self) -> Array:
        """Each trial's point, which is NaN where the history has none."""
        points = self.history.observations.points
        points = np.vstack([points, np.full((1, points.shape[1]), np.nan)])
        return points[[self.history.row_of.get(trial.number, -1) for trial in self.trials]]

    def trend(self, amounts: Array) -> Trend | None:
        """The trend of an amount over the whole trials that have it; None if none has."""
        if not (known := self.whole & (amounts > 0) & np.isfinite(amounts)).any():
            return None
        space, points = self.history.space, self.points[known]
        points = np.where(np.isnan(points), space.domain.rest, points)
        return Trend.of(partial(with_log_sizes, space), size_columns(space), points, amounts[known])

    def charges(self, model: CostModel | Trend | None, *, to_the_end: bool) -> Array:
        """What each trial is charged, given a ``model`` of a whole trial's cost.

        A running trial is charged what it has used or, if that is more and ``to_the_end``, what its
        setting is likely to cost. One that ended without a cost is charged for the way it came.
        """
        charges, states = self.paid.copy(), [trial.state for trial in self.trials]
        running = np.array([state == TrialState.RUNNING for state in states], dtype=bool)
        if not len(open_ := np.flatnonzero(running | np.isnan(charges))):
            return charges
        whole = self._expected(model, self.paid, open_)
        reports = np.array([len(trial.intermediate_values) for trial in self.trials])
        rates = np.where(reports > 0, self.paid, np.nan) / np.maximum(reports, 1)
        by_report = self._expected(self.trend(rates), rates, open_) * np.maximum(reports[open_], 1)
        longest = np.max(self.paid, where=self.whole & ~np.isnan(self.paid), initial=0.0)
        for row, full, part in zip(open_.tolist(), whole, by_report, strict=True):
            trial = self.trials[row]
            if running[row]:
                if np.isnan(charges[row]) and self.cost.name == DURATION and trial.datetime_start:
                    # The clock of a trial whose worker has died runs on, but that costs nothing.
                    elapsed = datetime.now().timestamp() - trial.datetime_start.timestamp()
                    charges[row] = np.clip(elapsed, 0.0, OVERDUE * longest)
                charges[row] = np.fmax(charges[row], full if to_the_end else 0.0)
            elif self.whole[row]:
                charges[row] = full
            else:
                charges[row] = part or full * self._share_of_time(trial)
        return charges

    def _expected(self, model: CostModel | Trend | None, amounts: Array, rows: Array) -> Array:
        """An amount at these trials' points, or its usual size where they have none."""
        known = amounts[self.whole & ~np.isnan(amounts)]
        result = np.full(len(rows), known.mean() if len(known) else 0.0)
        if model is not None and (placed := ~np.isnan(self.points[rows]).any(axis=1)).any():
            result[placed] = np.exp(model.log_cost(self.points[rows[placed]])[0])
        return result

    def _share_of_time(self, trial: FrozenTrial) -> float:
        """How much of a training a trial without steps has had. None is free, and half is all."""
        times = [seconds_of(self.trials[row]) or 0.0 for row in np.flatnonzero(self.whole).tolist()]
        if not (times and (usual := float(np.median(times)))) or not (own := seconds_of(trial)):
            return 1.0
        return float(np.clip(2 * own / usual, LITTLE, 1.0))


def _has_time(trial: FrozenTrial) -> bool:
    return DURATION in trial.user_attrs or read_seconds(trial) is not None

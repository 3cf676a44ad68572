"""Telling the study what Tune's trials report, and giving each outcome its right Optuna state."""

import math
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.pruners import BasePruner
from optuna.trial import TrialState
from ray.tune.result import AUTO_RESULT_KEYS, DEFAULT_METRIC, DONE, TIME_TOTAL_S, TRAINING_ITERATION

from mmbo_tune.errors import InputError
from mmbo_tune.history.costs import DURATION
from mmbo_tune.history.history import sign_of
from mmbo_tune.history.sources import CONFIG
from mmbo_tune.ray import driver
from mmbo_tune.ray.referee import Referee, Standing
from mmbo_tune.ray.spaces import TuneSpace
from mmbo_tune.ray.trials import Roster
from mmbo_tune.space.parameter import is_number
from mmbo_tune.text.labels import native

CONSTRAINT_PREFIX = "constraints/"
TUNE_KEYS = ("config/", "checkpoint_dir_name", "should_checkpoint", "experiment_tag", "__")


@dataclass(frozen=True)
class Recorder:
    """Writes results into the ``roster``'s study. Its only state is the searcher's ``referee``.

    ``clock`` is None unless a scheduler may stop trials without a word.
    """

    roster: Roster
    referee: Referee
    space: TuneSpace
    metric: str
    costs: Collection[str]
    clock: driver.Clock | None

    def record_step(self, trial_id: str, result: dict[str, Any]) -> None:
        """Add a result to its trial's learning curve, and keep its costs. A crash brings none."""
        if trial := self._hear(trial_id, result):
            copy_costs(trial, result, self.costs)
            report_step(trial, result, self.metric)
        self._tell_verdicts()

    def prune_with(self, pruner: BasePruner, trial_id: str, result: dict[str, Any]) -> bool:
        """Whether the pruner stops a trial at its recorded result. If so, it is ended as pruned."""
        trial = self.roster.running(trial_id)
        if trial is None:
            return False
        if stop := pruner.prune(self.roster.study, self.roster.stored(trial)):
            self._tell(trial_id, TrialState.PRUNED, result)
        return stop

    def record_end(self, trial_id: str, result: dict[str, Any] | None, error: bool) -> None:
        """End a trial as failed, pruned or complete, or leave that to the referee."""
        referee = self.referee
        before = referee.running.get(trial_id)
        if result:
            self._hear(trial_id, result)
        self.roster.busy.discard(trial_id)
        last = referee.running.get(trial_id)
        if error:
            referee.let_pass(trial_id)
            self._tell(trial_id, TrialState.FAIL, result or {})
        elif last is None or not last.result:
            self._tell(trial_id, TrialState.PRUNED, {})
        elif not math.isfinite(last.score):
            self._tell(trial_id, TrialState.FAIL, last.result)
        elif result and self._has_finished(trial_id, before, last):
            self._tell(trial_id, TrialState.COMPLETE, result)
        else:
            by_iteration = self.clock is None or self.clock.key == TRAINING_ITERATION
            referee.stop(trial_id, paused=not (result and by_iteration))
        self._tell_verdicts()

    def _has_finished(self, trial_id: str, before: Standing | None, last: Standing) -> bool:
        """Whether a trial surely ended of its own accord, or at a limit that holds for all."""
        if self.clock is None or last.step >= self.clock.most:
            return True
        # When a function returns, Tune sends its last result again.
        again = before is not None and before.step == last.step and last.result.get(DONE, True)
        return again or driver.meets_stop_rule(trial_id, last.result)

    def record_cut_off(self, terminated: set[str]) -> None:
        """End as pruned the trials that Tune has ended without a word, as when time is up."""
        for trial_id in terminated - self.referee.stopped.keys():
            self.roster.busy.discard(trial_id)
            self.referee.let_pass(trial_id)
            self._tell(trial_id, TrialState.PRUNED, {})
        self._tell_verdicts()

    def _hear(self, trial_id: str, result: dict[str, Any]) -> optuna.Trial | None:
        """Pass a result to the referee, and return its trial; None if that is over."""
        if self.metric == DEFAULT_METRIC and DEFAULT_METRIC not in result:
            raise InputError("Which result is the objective? Give MultimodalSearch a metric=.")
        trial = self.roster.running(trial_id) or self.roster.retried(trial_id, result)
        if trial is None:
            return None
        try:
            score = float(result[self.metric]) * sign_of(self.roster.study)
        except (KeyError, TypeError, ValueError):
            score = math.nan
        self.referee.hear(
            trial_id, Standing(result.get((self.clock or driver.Clock()).key, 0), score, result)
        )
        return trial

    def _tell_verdicts(self) -> None:
        for trial_id, last, pruned in self.referee.verdicts():
            self._tell(trial_id, TrialState.PRUNED if pruned else TrialState.COMPLETE, last.result)

    def _tell(self, trial_id: str, state: TrialState, result: dict[str, Any]) -> None:
        self.referee.running.pop(trial_id, None)
        if (trial := self.roster.running(trial_id)) is None:
            return
        if config := self.space.config_in(result):
            trial.set_user_attr(CONFIG, config)
        if state != TrialState.FAIL:
            report_step(trial, result, self.metric)
        value = float(result[self.metric]) if state == TrialState.COMPLETE else None
        try:
            copy_results(trial, result, self.metric, self.costs)
        finally:
            self.roster.study.tell(trial, value, state)


def report_step(trial: optuna.Trial, result: Mapping[str, Any], metric: str) -> None:
    """Add to the learning curve, if the metric is a number. A retried trial repeats some steps."""
    with warnings.catch_warnings(), suppress(KeyError, TypeError):
        warnings.simplefilter("ignore")
        trial.report(result[metric], result.get(TRAINING_ITERATION, 0))


def copy_costs(trial: optuna.Trial, result: Mapping[str, Any], costs: Collection[str]) -> None:
    """Keep what a running trial has cost so far."""
    result = {DURATION: result.get(TIME_TOTAL_S), **result}
    for name in dict.fromkeys(costs):
        if is_number(value := native(result.get(name))):
            trial.set_user_attr(name, value)


def copy_results(
    trial: optuna.Trial, result: Mapping[str, Any], metric: str, costs: Collection[str]
) -> None:
    """Keep constraints as constraints, and the trainable's own numbers and texts as attributes."""
    if DURATION in costs and TIME_TOTAL_S in result:
        result = {DURATION: result[TIME_TOTAL_S], **result}
    for key, value in ((str(key), native(value)) for key, value in result.items()):
        if key.startswith(CONSTRAINT_PREFIX):
            if not hasattr(trial, "set_constraint"):
                raise InputError("Constraints need Optuna 5 or later.")
            name = key.removeprefix(CONSTRAINT_PREFIX)
            trial.set_constraint(name, math.inf if value != value else value)
        elif isinstance(value, int | float | str) and (
            key in costs or not (key.startswith(TUNE_KEYS) or key in (metric, *AUTO_RESULT_KEYS))
        ):
            trial.set_user_attr(key, value)

"""Which trial comes next: one that was interrupted, the baseline, a new setting, or a rerun.

All that the answer rests on is in the study, so a run can stop and go on at any point.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from optuna import Study, Trial
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.analysis.analysis import Analysis, analyse
from mmbo_tune.analysis.outlook import next_rerun
from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.history.costs import DURATION
from mmbo_tune.history.history import sign_of
from mmbo_tune.history.options import Options
from mmbo_tune.history.reruns import cached_reruns
from mmbo_tune.history.storage import all_trials, take_up
from mmbo_tune.loop.job import Job
from mmbo_tune.model.inference import Inference
from mmbo_tune.model.tolerances import FINE
from mmbo_tune.reporting.report import Report
from mmbo_tune.reporting.views import RERUNS
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.search.summits import climb, merit
from mmbo_tune.space.parameter import holds
from mmbo_tune.space.space import Distributions, Params

#: At most one part in this many, of the trials and of the time, is kept for reruns.
RERUN_PARTS = 5


def reruns_among(trials: int) -> int:
    """How many of its ``trials`` a run keeps for reruns."""
    return min(trials // RERUN_PARTS, RERUNS)


class Clock:
    """The time of a run that has ``limit`` seconds, of which earlier calls used ``before``."""

    def __init__(self, limit: float, before: float) -> None:
        self.limit, self._start = limit, time.monotonic() - before

    @property
    def elapsed(self) -> float:
        """The seconds that have passed."""
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        """The seconds that are left; infinite if there is no limit."""
        return self.limit - self.elapsed


@dataclass
class Schedule:
    """Shares a job's trials, and the time of the ``clock``, between the search and the reruns.

    Near the end, what the job's report needs comes before the search.
    """

    job: Job
    study: Study
    sampler: MultimodalSampler
    clock: Clock
    _inference: Inference = field(default_factory=lambda: Inference(quick=True))

    def next_trial(self) -> Trial | None:
        """Start a trial. None if there is none to start, until a running one has ended."""
        trials = all_trials(self.study)
        waiting = [trial for trial in trials if trial.state == TrialState.WAITING]
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        begun = self.job.count(trials) - len(waiting)
        typical = median(map(seconds_spent, complete)) if complete else 0.0
        if begun + 1 > (self.job.most_trials or math.inf) or self.clock.left <= typical:
            return None
        if waiting:
            return take_up(self.study, waiting[0])
        exhausted = self.sampler.is_exhausted(self.study)
        may_close = complete and not self.job.folds
        is_closing = may_close and (exhausted or self._is_closing(begun, complete, typical))
        if is_closing and (params := self._closing_setting(trials, may_refine=not exhausted)):
            self.study.enqueue_trial(params)
            return take_up(self.study, all_trials(self.study)[-1])
        return None if exhausted else self.study.ask()

    def _is_closing(self, begun: float, complete: Sequence[FrozenTrial], typical: float) -> bool:
        """Whether only the trials or the time that the reruns may need are left."""
        most, workers = self.job.most_trials, self.job.workers
        if most and most - begun <= reruns_among(most):
            return True
        sign = sign_of(self.study)
        best = max(complete, key=lambda trial: sign * trial.values[0])
        each = max(typical, seconds_spent(best), workers * self.clock.elapsed / begun)
        # The first rerun waits for a trial that is under way, and the last may not fit.
        needed = each * (RERUNS / workers + 1)
        return self.clock.left <= min(needed, self.clock.limit / RERUN_PARTS) + each

    def _closing_setting(self, trials: Sequence[FrozenTrial], *, may_refine: bool) -> Params | None:
        """What the report needs most: a rerun or, for an exact objective, a better top."""
        analysis = analyse(self.study, Options.of(**self.job.reporting), self._inference)
        exact = analysis.options.deterministic or analysis.history.observations.shown_exact
        if exact or cached_reruns(trials):
            return _higher_top(analysis, self.job.parameters.distributions) if may_refine else None
        if (due := next_rerun(analysis, Report(analysis).choice)) is None:
            return None
        return due.trial.params if seconds_spent(due.trial) < self.clock.left else None


def _higher_top(analysis: Analysis, ranges: Distributions) -> Params | None:
    """The model's maximum on the hill whose listed optimum falls shortest of it, if any does.

    Among several hills the search is content within 1% of the span, but these optima are the answer
    as they stand. A lone hill is left to the search, which does better there.
    """
    if (model := analysis.model) is None or len(starts := analysis.points) < 2:
        return None
    with one_blas_thread():
        tops, warped = climb(model, starts), merit(model, starts)
        gains = (merit(model, tops) - warped) / model.warping.span_at(warped)
    gains[model.observations.row_of(tops) >= 0] = 0.0
    params = analysis.history.space.decode(tops[gains.argmax()])
    # The analysis covers all trials, and the user may have narrowed a range since.
    is_allowed = all(holds(ranges[name], value) for name, value in params.items())
    return params if gains.max() > FINE and is_allowed else None


def seconds_spent(trial: FrozenTrial | Trial) -> float:
    """The time for which a trial has been evaluated."""
    return float(trial.user_attrs.get(DURATION, 0.0))

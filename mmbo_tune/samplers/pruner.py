"""The pruner to use."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from typing import Any

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.errors import InputError, check_version, logger
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.curves import Timeline, longest_lapse
from mmbo_tune.history.endings import DIVERGED_REPORTS, has_result, must_finish
from mmbo_tune.history.history import sign_of
from mmbo_tune.history.reader import Reader
from mmbo_tune.history.steps import counts_down, why_incomparable
from mmbo_tune.history.storage import all_trials
from mmbo_tune.history.stored import Verdict, read_options, write_verdict
from mmbo_tune.model.curves import FEWEST_COMPLETE
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import RUNGS
from mmbo_tune.model.tolerances import BATCH
from mmbo_tune.search.pruning import PEERS, PruningRule
from mmbo_tune.text.words import printable

PICKLE_VERSION = 1
SHUFFLED = (
    "The steps come in shuffled order, as folds do, and so are no learning curve. MultimodalPruner "
    "lets such trials finish. To prune by folds, use optuna.pruners.WilcoxonPruner."
)


@dataclass
class _Watch:
    """A cache for one running trial, so that most of its steps need no look at the study.

    The next decision is ``due`` at that position on the ``timeline``, or without one at that many
    reports. The curve cannot count as diverged before ``lapse_due`` reports. ``steps`` are
    those ``seen``, in the order in which they came, and ``ways`` has whether they rose or fell.
    """

    timeline: Timeline | None = None
    due: float = 0.0
    lapse_due: int = 0
    hopeless: bool = False
    verdict: Verdict | None = None
    steps: list[int] = field(default_factory=list)
    seen: set[int] = field(default_factory=set)
    ways: set[bool] = field(default_factory=set)

    def follow(self, trial: FrozenTrial) -> None:
        """Take the trial's new steps. A storage may give its reports in any order."""
        reports, steps = trial.intermediate_values, self.steps
        new = [next(reversed(reports))]
        if len(reports) != len(steps) + 1 or new[0] in self.seen:
            new = sorted(reports.keys() - self.seen)
            if new and (new[-1] < steps[-1] if steps else counts_down(trial)):
                new.reverse()
        self.ways |= {later > step for step, later in pairwise([*steps[-1:], *new])}
        self.seen.update(new)
        steps += new

    def reached(self, trial: FrozenTrial) -> float:
        """The position of the latest report or, without a timeline, the number of reports."""
        if self.timeline is None:
            return len(self.steps)
        return float(self.timeline.position(trial, self.steps[-1], self.steps[0]))

    def has_diverged(self, study: Study, trial: FrozenTrial) -> bool:
        """Whether the reports have not been finite for twice as long as in any finished trial.

        Until one has finished, nothing says that NaN is unusual: it may stand for "not evaluated".
        """
        reports = trial.intermediate_values
        if math.isfinite(reports[self.steps[-1]]) or len(reports) < self.lapse_due:
            return False
        values = [reports[step] for step in self.steps]
        finished = [other for other in all_trials(study) if has_result(other)]
        usual = max(map(longest_lapse, finished[-PEERS:]), default=len(values))
        lapse = len(list(takewhile(lambda value: not math.isfinite(value), reversed(values))))
        self.lapse_due = len(values) + max(2 * usual + 1, DIVERGED_REPORTS) - lapse
        return len(values) >= self.lapse_due


class MultimodalPruner(BasePruner):
    """An Optuna pruner that spares what may become the best, a fallback or another hill.

    It needs no setting, and works with any sampler. It learns the length of a training from the
    complete trials, and reads the ``costs`` and ``bans`` that ``MultimodalSampler`` was given from
    the study. It decides after 1, 3, 9 and 27 epochs, or at like shares of a longer training, and
    stops a curve that stays NaN or infinite. Otherwise the first two trials run to the end, and so
    do repeats, enqueued trials, one trial with each category, one that leads, and any that it
    cannot judge. Steps in shuffled order, such as folds, are no learning curve, and are never
    pruned: use Optuna's ``WilcoxonPruner`` for those.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watches: dict[tuple[str, int, object], _Watch] = {}
        self._warned: set[tuple[str, str]] = set()
        self._reading: tuple[object, Reader] | None = None
        self._modelling: tuple[object, Modeller] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version("This pruner", state["_version"], PICKLE_VERSION)
        MultimodalPruner.__init__(self)

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        """Whether to stop the trial. Between two rungs, the answer at the first stands."""
        check_one_objective(study)
        if not trial.intermediate_values:
            return False
        key = (study.study_name, trial.number, trial.datetime_start)
        watch = self._watches.setdefault(key, _Watch())
        watch.follow(trial)
        diverged = watch.has_diverged(study, trial)
        if shuffled := len(watch.ways) > 1:
            watch.hopeless = False
            self._warn(study, SHUFFLED)
        elif watch.reached(trial) >= watch.due:
            trials = [trial if t.number == trial.number else t for t in all_trials(study)]
            watch.timeline = Timeline.of(trials)
            if watch.timeline is None:
                watch.due = RUNGS[1] * len(trial.intermediate_values)
            else:
                reached = watch.reached(trial)
                watch.due = min((rung for rung in RUNGS if rung > reached), default=math.inf)
                with self._lock, one_blas_thread():
                    watch.hopeless = (
                        reached >= RUNGS[0]
                        and self._is_comparable(study, trial, trials, watch.timeline)
                        and self._is_hopeless(study, trial, trials)
                    )
        down, reports = watch.steps[0] > watch.steps[-1], len(watch.steps)
        verdict = Verdict(diverged or watch.hopeless, diverged, down, reports, shuffled)
        if verdict != watch.verdict and trial.state == TrialState.RUNNING:
            write_verdict(study, trial, verdict)
        watch.verdict = verdict
        return verdict.stop

    def _warn(self, study: Study, message: str) -> None:
        if (study.study_name, message) not in self._warned:
            self._warned.add((study.study_name, message))
            logger.warning(printable(message))

    def _is_comparable(
        self, study: Study, trial: FrozenTrial, trials: Sequence[FrozenTrial], timeline: Timeline
    ) -> bool:
        whole = [t for t in trials if t.intermediate_values and has_result(t)]
        if len(whole) < FEWEST_COMPLETE:
            return False
        if why := why_incomparable(trial, whole[:BATCH], timeline.pace):
            self._warn(study, why)
        return why is None

    def _is_hopeless(self, study: Study, trial: FrozenTrial, trials: Sequence[FrozenTrial]) -> bool:
        if must_finish(trial, trials):
            return False
        options = read_options(study)
        if self._reading is None or self._reading[0] != (study.study_name, options):
            self._reading = (study.study_name, options), Reader({}, options)
        history = self._reading[1].history(
            trials, sign_of(study), {}, list(map(Cost, options.costs))
        )
        space, observations = history.space, history.observations
        row = history.row_of.get(trial.number)
        if row is None or not (space.parameters and observations.eligible.any()):
            return False
        key = (self._reading[0], list(space.distributions.items()), space.edits)
        if self._modelling is None or self._modelling[0] != key:
            self._modelling = key, Modeller()
        modeller = self._modelling[1]
        if (curves := modeller.curve_model(space.domain, observations)) is None:
            return False
        costs = modeller.cost_models(space.domain, observations)
        bans = space.mask_of(options.bans)
        return PruningRule(space.domain, observations, curves, costs, bans).is_hopeless(row)


def check_one_objective(study: Study) -> None:
    """Optuna takes no reports in a study with several objectives."""
    if len(study.directions) > 1:
        raise InputError(
            "Optuna cannot prune a study with several objectives. Keep the first, record the "
            "others with set_user_attr, and name them in MultimodalSampler(costs=[...])."
        )

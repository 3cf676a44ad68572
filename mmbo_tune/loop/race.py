"""Racing a loop's trials over cross-validation folds, so that a poor one stops after a few.

The race goes in rounds of fits that run side by side. What comes next depends only on their scores,
and never on which fit ended first, so a seed gives the same race again.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from statistics import fmean
from typing import Any, TypeAlias

from optuna.trial import TrialState

from mmbo_tune.loop.tasks import Ending, TrialError
from mmbo_tune.loop.tuning import Loop
from mmbo_tune.space.space import Params

# However many workers there are, a race has this many waves of trials to learn from.
FEWEST_WAVES = 4
#: The figures of a fit that are times. All others are scores, whatever the user calls them.
TIMES = ("fit_time", "score_time")


@dataclass(frozen=True)
class Fit:
    """One fold of one setting: the ``score`` that is raced, and all its ``figures`` by name.

    A fit that gave no score has an ``error``.
    """

    score: float = math.nan
    figures: Mapping[str, float] = field(default_factory=dict)
    error: BaseException | None = None

    @property
    def has_failed(self) -> bool:
        """Whether the score is no finite number."""
        return not math.isfinite(self.score)


@dataclass
class Candidate:
    """A setting, and its fits on the first of this many ``folds``."""

    params: Params
    folds: int
    fits: list[Fit] = field(default_factory=list)

    @property
    def state(self) -> TrialState:
        """What becomes of it if it gets no more fits."""
        if any(fit.has_failed for fit in self.fits):
            return TrialState.FAIL
        return TrialState.COMPLETE if len(self.fits) == self.folds else TrialState.PRUNED

    @property
    def curve(self) -> dict[int, float]:
        """The mean score so far, by the number of folds."""
        totals = accumulate(fit.score for fit in self.fits)
        return {count: total / count for count, total in enumerate(totals, 1)}

    @property
    def seconds(self) -> float:
        """The time that its fits took."""
        return sum(fit.figures.get(name, 0.0) for fit in self.fits for name in TIMES)

    def lead_over(self, others: Sequence["Candidate"]) -> float:
        """By how much it beats some complete candidates, on the folds that it has had."""
        theirs = fmean(fit.score for other in others for fit in other.fits[: len(self.fits)])
        return fmean(fit.score for fit in self.fits) - theirs


#: Fits each setting on the fold of the given index, side by side.
FitAll: TypeAlias = Callable[[list[tuple[Params, int]]], list[Fit]]


def advance(candidates: Sequence[Candidate], fit_all: FitAll, folds: int) -> None:
    """Give each candidate its next folds, in one round."""
    due = [(c, fold) for c in candidates for fold in range(c.folds)[len(c.fits) :][:folds]]
    fits = fit_all([(candidate.params, fold) for candidate, fold in due])
    for (candidate, _), fit in zip(due, fits, strict=True):
        candidate.fits.append(fit)


def race(loop: Loop, fit_all: FitAll, workers: int) -> list[Candidate]:
    """Evaluate the loop's trials, until it has no more."""
    width = min(workers, max((loop.job.n_trials or 0) // FEWEST_WAVES, 1))
    candidates, running = list[Candidate](), dict[int, Candidate]()
    with loop.running():
        while True:
            while len(running) < width and (task := loop.next_task()):
                candidates.append(Candidate(task.params, loop.job.folds))
                running[task.number] = candidates[-1]
            if not running:
                return candidates
            advance(list(running.values()), fit_all, max(workers // len(running), 1))
            for number, candidate in list(running.items()):
                if candidate.state != TrialState.PRUNED or loop.send(number, candidate.curve):
                    loop.end(number, _ending(running.pop(number), loop.job.metric))


def _ending(candidate: Candidate, metric: str) -> Ending:
    curve, seconds = candidate.curve, candidate.seconds
    if failed := next((fit for fit in candidate.fits if fit.has_failed), None):
        error = failed.error or TrialError(f"had a score of {failed.score}.")
        return Ending("failed", {}, curve, seconds, error)
    kind: Any = "complete" if candidate.state == TrialState.COMPLETE else "pruned"
    return Ending(kind, {metric: curve[len(curve)]}, curve, seconds)


def finish_stopped(candidates: Sequence[Candidate], fit_all: FitAll, spare: int) -> None:
    """Spend the ``spare`` fits on finishing stopped candidates, the most promising first.

    So a small space, which the race has used up, is searched as thoroughly as by a grid.
    """
    complete = [c for c in candidates if c.state == TrialState.COMPLETE]
    stopped, chosen = [c for c in candidates if c.state == TrialState.PRUNED], []
    for candidate in sorted(stopped, key=lambda own: -own.lead_over(complete)):
        if (lacking := candidate.folds - len(candidate.fits)) <= spare:
            chosen.append(candidate)
            spare -= lacking
    if chosen:
        advance(chosen, fit_all, chosen[0].folds)

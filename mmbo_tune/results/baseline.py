"""The trial with which the rows are compared: the user's own defaults."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from statistics import fmean

from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.inference.posterior import Posterior, summary
from mmbo_tune.model.observations import Status
from mmbo_tune.results.estimates import alternative_at, shared_copy
from mmbo_tune.results.rows import Alternative
from mmbo_tune.trials.endings import status_of
from mmbo_tune.trials.history import History
from mmbo_tune.trials.stored import read_constraints

FATES = {
    Status.PRUNED: "was pruned",
    Status.FAILED: "failed or gave no finite result",
    Status.PENDING: "is still running or was killed",
}


@dataclass(frozen=True, eq=False)
class Baseline:
    """The trial of this ``number``, as an ``entry``. Without a usable result it has a ``fate``.

    The posterior knows it by its ``point``, or else has these ``draws`` of its true mean. It is
    ``allowed`` if it keeps the constraints and the limits, even though it lies outside the ranges.
    """

    number: int
    entry: Alternative | None = None
    fate: str | None = None
    allowed: bool = False
    point: Array | None = None
    draws: Array | None = None

    @classmethod
    def at(cls, history: History, sign: float, posterior: Posterior | None, row: int) -> "Baseline":
        """The baseline that is a complete row of the history."""
        entry = alternative_at(history, sign, posterior, row, "baseline")
        observations = history.observations
        if posterior and posterior.mode.observations.status[row] == Status.FAILED:
            return cls(entry.trial.number, entry, "diverged")
        point = observations.points[row] if posterior else None
        return cls(entry.trial.number, entry, None, not observations.infeasible[row], point)


def baseline_of(
    history: History,
    sign: float,
    posterior: Posterior | None,
    trials: Sequence[FrozenTrial],
    number: int | None,
    limits: Sequence[Callable[[FrozenTrial], float]],
) -> Baseline | None:
    """The baseline that is this trial of the study, or by default the user's defaults."""
    if (trial := _defaults(trials) if number is None else _named(trials, number)) is None:
        return None
    if (status := status_of(trial)) != Status.COMPLETE:
        return Baseline(trial.number, fate=FATES[status])
    if trial.number in history.numbers:
        return Baseline.at(history, sign, posterior, history.numbers.index(trial.number))
    runs = [t.values[0] for t in trials if t.params == trial.params and status_of(t) == status]
    draws = posterior.draws_beside(sign * fmean(runs), len(runs)) if posterior else None
    low, high = [fmean(runs)] * 2 if draws is None else summary(sign * draws)[1:].tolist()
    entry = Alternative(
        trial=shared_copy(trial),
        params=dict(trial.params),
        value=fmean(runs),
        predicted_value=fmean(runs),
        costs={cost.name: cost.sign * cost.of(trial) for cost in history.costs},
        reason="baseline",
        runs=len(runs),
        interval=(low, high),
    )
    excesses = [*read_constraints(trial).values(), *(limit(trial) for limit in limits)]
    return Baseline(trial.number, entry, None, not any(e > 0 for e in excesses), draws=draws)


def _defaults(trials: Sequence[FrozenTrial]) -> FrozenTrial | None:
    """Of the settings that were enqueued before the search began, the first that has a result.

    If one crashed, its retry stands for it. A trial that was added with its result is no part of
    the search, but its setting is known already, and to enqueue that is a rerun.
    """
    given = {trial.number: trial.system_attrs.get("fixed_params") for trial in trials}
    added = {t.number for t in trials if t.state != TrialState.RUNNING and not t.duration}
    early = list(takewhile(lambda t: given[t.number] or t.number in added, trials))
    known = [t.params for t in early if not given[t.number]]
    first = [t for t in early if given[t.number] and t.params not in known]
    runs = (t for own in first for t in trials if given[t.number] == given[own.number])
    return next((t for t in runs if status_of(t) == Status.COMPLETE), first[0] if first else None)


def _named(trials: Sequence[FrozenTrial], number: int) -> FrozenTrial:
    check_integer("baseline", number, least=0)
    trial = next((trial for trial in trials if trial.number == number), None)
    if trial is None or status_of(trial) != Status.COMPLETE:
        fault = (
            f"it {FATES[status_of(trial)]}" if trial else "the study has no such trial that has run"
        )
        raise InputError(f"Trial {number} cannot be the baseline: {fault}.")
    return trial

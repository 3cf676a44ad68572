"""The trial with which the rows are compared: the user's own defaults."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from optuna.trial import FrozenTrial

from mmbo_tune.analysis.estimates import alternative_at, shared_copy
from mmbo_tune.analysis.rows import Alternative
from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.history.baseline import defaults_among
from mmbo_tune.history.endings import status_of
from mmbo_tune.history.history import History, params_of
from mmbo_tune.history.stored import read_constraints
from mmbo_tune.model.observations import Status
from mmbo_tune.model.posterior import Posterior, summary

FATES = {
    Status.PRUNED: "was pruned",
    Status.FAILED: "failed or gave no finite result",
    Status.PENDING: "is still running or was killed",
}


@dataclass(frozen=True, eq=False)
class Baseline:
    """The trial of this ``number``, as an ``entry``. Without a result it has a ``fate``.

    The posterior knows it by its ``row``, or else has these ``draws`` of its true mean, from so
    many ``attempts`` to run it. It is ``allowed`` if it keeps the constraints and the limits, even
    though it lies outside the ranges.
    """

    number: int
    entry: Alternative | None = None
    fate: str | None = None
    allowed: bool = False
    row: int | None = None
    draws: Array | None = None
    attempts: int = 1

    @classmethod
    def at(cls, history: History, sign: float, posterior: Posterior | None, row: int) -> "Baseline":
        """The baseline that is a complete row of the history."""
        entry = alternative_at(history, sign, posterior, row, "baseline")
        return cls(entry.trial.number, entry, None, not history.observations.infeasible[row], row)


def baseline_trial(trials: Sequence[FrozenTrial], number: int | None) -> FrozenTrial | None:
    """The trial of this number, or by default the user's defaults."""
    return defaults_among(trials) if number is None else _named(trials, number)


def baseline_of(
    history: History,
    sign: float,
    posterior: Posterior | None,
    trials: Sequence[FrozenTrial],
    trial: FrozenTrial | None,
    limits: Sequence[Callable[[FrozenTrial], float]],
    folds: Mapping[int, Array],
) -> Baseline | None:
    """The baseline that is this trial of the study.

    ``folds`` has the deviations of each complete trial's folds by its number, if any are known.
    """
    if trial is None:
        return None
    if (status := status_of(trial)) != Status.COMPLETE:
        return Baseline(trial.number, fate=FATES[status])
    if trial.number in history.numbers:
        return Baseline.at(history, sign, posterior, history.numbers.index(trial.number))
    runs = [t.values[0] for t in trials if t.params == trial.params and status_of(t) == status]
    draws = draws_apart(posterior, sign * fmean(runs), len(runs), folds.get(trial.number))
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
    attempts = sum(trial.params == params_of(t) for t in trials)
    allowed = not any(excess > 0 for excess in excesses)
    return Baseline(trial.number, entry, allowed=allowed, draws=draws, attempts=attempts)


def draws_apart(
    posterior: Posterior | None, value: float, runs: int, folds: Array | None
) -> Array | None:
    """Draws of the true mean of a setting that is not modelled, from the mean of so many runs."""
    if posterior is None:
        return None
    draws = posterior.draws_beside(value, runs)
    return draws if folds is None else posterior.on_new_data(draws[:, None], folds[None])[:, 0]


def _named(trials: Sequence[FrozenTrial], number: int) -> FrozenTrial:
    check_integer("baseline", number, least=0)
    trial = next((trial for trial in trials if trial.number == number), None)
    if trial is None or status_of(trial) != Status.COMPLETE:
        fault = (
            f"it {FATES[status_of(trial)]}" if trial else "the study has no such trial that has run"
        )
        raise InputError(f"Trial {number} cannot be the baseline: {fault}.")
    return trial

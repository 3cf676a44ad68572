"""The one way from a source to the history that is analysed.

Each of these is handled here and nowhere else, for a study and a table alike: results from a cache,
cross-validation folds, the space, the limits, the costs, the baseline and the means over repeats.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError, logger
from mmbo_tune.history.baseline import baseline_trial, from_baseline
from mmbo_tune.history.costs import Cost, check_costs, costs_of
from mmbo_tune.history.endings import has_result, is_empty, status_of
from mmbo_tune.history.folds import read_folds
from mmbo_tune.history.history import Baseline, History, history_of, params_of
from mmbo_tune.history.learning import learn_space
from mmbo_tune.history.limits import Limit, TrialLimit, why_unmet, within_limits
from mmbo_tune.history.options import Options, check_bans, check_periodic
from mmbo_tune.history.reruns import cached_reruns, failed_reruns, reruns_in_words
from mmbo_tune.history.sources import Source
from mmbo_tune.history.spending import Spending
from mmbo_tune.history.stored import read_constraints
from mmbo_tune.model.observations import Status
from mmbo_tune.space.space import Distributions, Space
from mmbo_tune.text.words import counted, key_of, listing, printable

WHY_UNUSED = {
    Status.COMPLETE: "outside the present space",
    Status.PRUNED: "as pruned",
    Status.FAILED: "as failed",
    Status.PENDING: "as still running",
}


def read_history(source: Source, options: Options) -> History:
    """The history of a source under options that already include its stored ones."""
    begun = [t for t in source.trials if t.state != TrialState.WAITING and not is_empty(t)]
    source, metric = replace(source, trials=begun), source.objectives[0]
    cached = cached_reruns(begun) if source.is_live and not options.deterministic else {}
    trained, sign = [t for t in begun if t.number not in cached], -metric.sign
    trials, folds, notes = read_folds(trained, sign, metric.name)
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]

    costs, parsed = costs_in(source, complete, options), list(map(Limit.parse, options.limits))
    named = [*(cost.name for cost in costs), *source.stored.costs]
    limits = [TrialLimit.of(limit, source, named) for limit in parsed if complete]
    number = options.baseline
    defaults = baseline_trial(trials, None if number is None else cached.get(number, number))
    space, ranges = _space_of(source, trials, options)
    space = from_baseline(within_limits(space, limits), defaults)

    history = history_of(trials, space, sign, limits=limits, costs=costs)
    history = replace(history, observations=history.observations.averaged(), source=source)
    if folds:
        blank = np.full_like(next(iter(folds.values())), np.nan)
        history = replace(history, folds=np.array([folds.get(n, blank) for n in history.numbers]))
    return replace(
        history,
        baseline=_baseline(history, defaults, trials, limits, folds) if defaults else None,
        notes=_faults(trials, list(cached), notes) if source.is_live else notes,
        left_out=[*(source.table.notes if source.table else ()), *_unused(history, trials, limits)],
        unmet=_unmet(history, limits),
        ranges=ranges,
        spent=_spent(history),
    )


def _space_of(
    source: Source, trials: Sequence[FrozenTrial], options: Options
) -> tuple[Space, Distributions]:
    """The space that covers all trials, and the ranges that the objective last asked for."""
    if source.space is not None:
        check_bans(options.given.get("bans"), source.space)
        return source.space.unlisted(with_holes=source.space.is_grid), {}
    learnt = learn_space(trials, {}, options, widest=True)
    check_periodic(options.given.get("periodic", ()), learnt.space.distributions)
    check_bans(options.given.get("bans"), learnt.space.distributions)
    return learnt.space, learnt.steady


def costs_in(source: Source, complete: Sequence[FrozenTrial], options: Options) -> list[Cost]:
    """The further objectives and the named costs, which may be spelt in another letter case."""
    asked = complete if options.costs else ()
    names = {name for trial in asked for name in (*trial.params, *trial.user_attrs)}
    spelt = {key_of(name): name for name in names}
    wanted = (name if name in names else spelt.get(key_of(name), name) for name in options.costs)
    costs = costs_of(source.objectives, list(dict.fromkeys(wanted)))
    check_costs(costs, complete)
    return costs


def _baseline(
    history: History,
    trial: FrozenTrial,
    trials: Sequence[FrozenTrial],
    limits: Sequence[TrialLimit],
    folds: Mapping[int, Array],
) -> Baseline:
    attempts = [other for other in trials if params_of(other) == trial.params]
    results = [other.values[0] for other in attempts if has_result(other)]
    excesses = [*read_constraints(trial).values(), *(limit(trial) for limit in limits)]
    allowed = not any(excess > 0 for excess in excesses)
    if (row := history.row_of.get(trial.number)) is not None:
        allowed = not history.observations.infeasible[row]
    results = results if has_result(trial) else []
    return Baseline(trial, results, len(attempts), allowed, folds.get(trial.number))


def _unmet(history: History, limits: Sequence[TrialLimit]) -> str | None:
    """Log a limit that nothing keeps. A table can get no further rows, so there it is a mistake."""
    complete = history.observations.status == Status.COMPLETE
    trials = list(compress(history.trials, complete))
    if unmet := why_unmet(limits, history.observations.limits[complete], trials):
        if not history.source.is_study:
            raise InputError(unmet)
        logger.warning(printable(unmet))
    return unmet


def _spent(history: History) -> float:
    if (source := history.source).budget is None:
        return 0.0
    spending = Spending(source.budget.cost_among(source.objectives), source.trials, history)
    return float(spending.charges(spending.trend(spending.paid), to_the_end=False).sum())


def _faults(trials: Sequence[FrozenTrial], cached: list[int], others: Sequence[str]) -> list[str]:
    """Notes on reruns that came from a cache or failed, the ``others``, and on running trials."""

    def lead(numbers: list[int], one: str, many: str) -> str:
        return f"Trials {listing(numbers)} {many}" if numbers[1:] else f"Trial {numbers[0]} {one}"

    notes = []
    if cached:
        notes.append(
            f"{lead(cached, 'repeats', 'each repeat')} an earlier result in a fraction of its "
            "time, so nothing was retrained, and no rerun is counted. To measure noise, switch off "
            "the objective's cache."
        )
    if failed := failed_reruns(trials):
        notes.append(
            "Settings that had worked failed or were stopped when run again: "
            f"{reruns_in_words(failed)}. The estimates are of the runs that finished."
        )
    notes += others
    if running := [trial.number for trial in trials if trial.state == TrialState.RUNNING]:
        notes.append(
            f"{lead(running, 'is', 'are')} still marked as running, and left out. If the process "
            f"was killed, study.tell({running[0]}, state=optuna.trial.TrialState.FAIL) ends it."
        )
    return notes


def _unused(
    history: History, trials: Sequence[FrozenTrial], limits: Sequence[TrialLimit]
) -> list[str]:
    """A sentence for each kind of trial that has no result in the history, and for each limit."""
    complete = history.observations.status == Status.COMPLETE
    used, kinds = set(compress(history.numbers, complete)), dict[str, list[int]]()
    for trial in (trial for trial in trials if trial.number not in used):
        kinds.setdefault(WHY_UNUSED[status_of(trial)], []).append(trial.number)
    notes = [
        f"Left out {counted(len(n), 'trial')} {why}: {listing(n)}." for why, n in kinds.items()
    ]
    for limit, column in zip(limits, history.observations.limits[complete].T, strict=True):
        note = f"The limit {limit.limit} rules out {counted(int((column > 0).sum()), 'trial')}"
        unknown = np.isinf(column).sum()
        notes.append(f"{note}, {unknown} for lack of a number." if unknown else f"{note}.")
    return notes

"""One fit of a study, from which both lists and the report are read."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.analysis.baseline import Baseline, baseline_of, baseline_trial
from mmbo_tune.analysis.estimates import averaged, estimates, ranking
from mmbo_tune.analysis.peaks import find_peaks
from mmbo_tune.analysis.ranges import on_boundary, ranges_of
from mmbo_tune.analysis.rows import Alternative, Optimum
from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.errors import InputError, check_number, logger, names_of
from mmbo_tune.history.baseline import from_baseline
from mmbo_tune.history.costs import Budget, check_costs, costs_of
from mmbo_tune.history.endings import is_empty, status_of
from mmbo_tune.history.folds import read_folds
from mmbo_tune.history.history import History, history_of, sign_of
from mmbo_tune.history.known_limits import within_limits
from mmbo_tune.history.labels import readable
from mmbo_tune.history.learning import learn_space
from mmbo_tune.history.limits import TrialLimit, parse_limits, why_unmet
from mmbo_tune.history.options import Options, check_bans, check_periodic
from mmbo_tune.history.reruns import cached_reruns, failed_reruns
from mmbo_tune.history.spending import Spending
from mmbo_tune.history.storage import all_trials
from mmbo_tune.history.stored import read_options
from mmbo_tune.model.inference import Inference
from mmbo_tune.model.observations import Status
from mmbo_tune.model.posterior import Posterior
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.space.space import Distributions
from mmbo_tune.text.words import counted, listing, printable

#: By default, hills other than the best are listed from this probability on.
LIKELY = 0.5
# A noisy grid has thousands of optima, and only so many of the best get their ranges.
MOST_RANGED = 50
WHY_UNUSED = {
    Status.COMPLETE: "outside the present space",
    Status.PRUNED: "as pruned",
    Status.FAILED: "as failed",
    Status.PENDING: "as still running",
}


@dataclass(frozen=True)
class Origin:
    """A study or file, by ``name``, with so many ``trials`` in all, under the user's ``limits``.

    ``left_out`` says in sentences which trials could not be used. A table that is ``thinned`` has
    more rows than a model holds, so that only a choice of them was analysed. ``notes`` are on
    faults of the trials that a reader of the report must know. The trials of a study are ``live``,
    and can be run again. Of a study's budget, so much is ``spent``. The ``flags`` of a file make
    a command read it as it was read here. ``ranges`` are those that the objective last asked for.
    """

    name: str = ""
    trials: int = 0
    limits: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    thinned: bool = False
    notes: tuple[str, ...] = ()
    live: bool = False
    spent: tuple[float, Budget] | None = None
    flags: tuple[str, ...] = ()
    ranges: Distributions = field(default_factory=dict)


@dataclass(frozen=True)
class Analysis:
    """A posterior and its optima, best first. ``posterior`` is None if there is nothing to fit.

    ``candidates`` include the unlikely optima, and ``rows`` are the optima's in the history.
    The objective is ``known_exact`` if the user has said so, or if repeats have shown it.
    ``unmet`` says which limit nothing keeps. The ``baseline`` is a trial to compare the rows with.
    """

    history: History
    sign: float
    posterior: Posterior | None
    optima: list[Optimum]
    candidates: list[Optimum]
    rows: Array
    known_exact: bool
    unmet: str | None = None
    baseline: Baseline | None = None
    origin: Origin = field(default_factory=Origin)

    @property
    def points(self) -> Array:
        """The optima's points."""
        return self.history.observations.points[self.rows]

    def rows_of(self, entries: Sequence[Alternative]) -> Array:
        """The history's rows of some of its listed trials."""
        numbers = self.history.numbers
        return np.array([numbers.index(entry.trial.number) for entry in entries], dtype=int)

    @property
    def model(self) -> Surrogate | None:
        """The posterior's most probable member."""
        return self.posterior.mode if self.posterior else None


def analyse_study(
    study: Study,
    threshold: float | None = None,
    min_probability: float | None = None,
    *,
    noisy: bool = False,
    limits: Sequence[str] | None = None,
    costs: Sequence[str] | None = None,
    costed: bool = False,
    bans: Sequence[str] | None = None,
    baseline: int | None = None,
    periodic: Sequence[str] | None = None,
) -> Analysis:
    """The model and optima of a study. If ``costed``, its costs are modelled too."""
    if not isinstance(study, Study):
        hint = " Give its study_." if hasattr(study, "study_") else ""
        raise InputError(f"study must be an Optuna study, not {type(study).__name__}.{hint}")
    check_options(threshold, min_probability)
    sign, settings = sign_of(study), read_options(study)
    threshold = settings.threshold if threshold is None else threshold
    banned = settings.bans if bans is None else names_of("bans", bans)
    exact = settings.deterministic and not noisy
    settings = replace(settings, threshold=threshold, deterministic=exact, bans=banned)
    begun = (trial for trial in all_trials(study) if trial.state != TrialState.WAITING)
    every = readable([trial for trial in begun if not is_empty(trial)])
    cached = {} if exact else cached_reruns(every)
    trials, folds, notes = read_folds([t for t in every if t.number not in cached], sign)
    joined = settings.periodic if periodic is None else names_of("periodic", periodic)
    space = (
        learnt := learn_space(trials, {}, replace(settings, periodic=joined), widest=True)
    ).space
    check_periodic(periodic or (), space.distributions)
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    given = parse_limits(limits)
    named = settings.costs if costs is None else names_of("costs", costs)
    bounds = [TrialLimit.of(limit, study, trials, named) for limit in given if complete]
    paid = costs_of(study, named) if costed else []
    check_costs(paid, complete)
    check_bans(bans, space.distributions)
    defaults = baseline_trial(trials, next((cached[n] for n in cached if n == baseline), baseline))
    space = within_limits(space, [(b.column.name, b.limit) for b in bounds if b.on_parameter])
    history = history_of(trials, from_baseline(space, defaults), sign, limits=bounds, costs=paid)
    if folds:
        blank = np.full_like(next(iter(folds.values())), np.nan)
        history = replace(history, folds=np.array([folds.get(n, blank) for n in history.numbers]))
    if unmet := why_unmet(bounds, complete):
        logger.warning(printable(unmet))
    analysis = analyse(history, sign, settings, min_probability)
    notes = (*_cached(list(cached)), *_failed_reruns(trials), *notes, *_still_running(trials))
    facts = study.study_name, len(every), tuple(map(str, given)), _unused(history, trials)
    base = baseline_of(history, sign, analysis.posterior, trials, defaults, bounds, folds)
    spent = _spent(study, every, history)
    origin = Origin(*facts, notes=notes, live=True, spent=spent, ranges=learnt.steady)
    return replace(analysis, unmet=unmet, origin=origin, baseline=base)


def _cached(numbers: Sequence[int]) -> list[str]:
    lead = (
        "Trial {} repeats an earlier" if len(numbers) == 1 else "Trials {} each repeat an earlier"
    )
    note = (
        f"{lead.format(listing(numbers))} result in a fraction of its time, so nothing was "
        "retrained, and no rerun is counted. To measure noise, switch off the objective's cache."
    )
    return [note] if numbers else []


def _failed_reruns(trials: Sequence[FrozenTrial]) -> list[str]:
    failed = failed_reruns(trials)
    which = listing(f"trial {number} (a rerun of {first})" for number, first in failed.items())
    note = f"Settings that had worked failed or were stopped when run again: {which}."
    return [f"{note} The estimates are of the runs that finished."] if failed else []


def _still_running(trials: Sequence[FrozenTrial]) -> list[str]:
    if not (numbers := [trial.number for trial in trials if trial.state == TrialState.RUNNING]):
        return []
    lead = "Trial {} is" if len(numbers) == 1 else "Trials {} are"
    return [
        f"{lead.format(listing(numbers))} still marked as running, and left out. If the process "
        f"was killed, study.tell({numbers[0]}, state=optuna.trial.TrialState.FAIL) ends a trial."
    ]


def _spent(
    study: Study, trials: Sequence[FrozenTrial], history: History
) -> tuple[float, Budget] | None:
    if (budget := Budget.stored_in(study)) is None:
        return None
    spending = Spending(budget.cost_in(study), trials, history)
    return float(spending.charges(spending.trend(spending.paid), to_the_end=False).sum()), budget


def _unused(history: History, trials: Sequence[FrozenTrial]) -> tuple[str, ...]:
    """A sentence for each kind of trial that has no result in the history."""
    placed, kinds = {trial.number for trial in history.trials}, defaultdict(list)
    for trial in trials:
        if (status := status_of(trial)) != Status.COMPLETE or trial.number not in placed:
            kinds[WHY_UNUSED[status]].append(trial.number)
    return tuple(
        f"Left out {counted(len(numbers), 'trial')} {why}: {listing(numbers)}."
        for why, numbers in kinds.items()
    )


def check_options(threshold: float | None, min_probability: float | None) -> None:
    """Refuse bad options by name."""
    if threshold is not None:
        check_number("threshold", threshold)
    if min_probability is not None:
        check_number("min_probability", min_probability, least=0, most=1)


def analyse(
    history: History, sign: float, settings: Options, min_probability: float | None
) -> Analysis:
    """The model and optima of one history."""
    threshold = None if settings.threshold is None else sign * settings.threshold
    history = replace(history, observations=averaged(history.observations))
    space, observations = history.space, history.observations
    exact = settings.deterministic or observations.shown_exact
    posterior, found = None, {}
    if observations.eligible.any() and space.parameters:
        bans = space.mask_of(settings.bans)
        face_value = exact if history.folds is None else settings.deterministic
        with one_blas_thread():
            posterior = Inference()(
                space.domain, observations, face_value, threshold, bans, history.folds
            )
            found = _modelled_optima(history, sign, posterior)
    if observations.eligible.any() and not found:
        found = _best_trial(history, sign, posterior, threshold)
    least = LIKELY if min_probability is None else min_probability
    best = list(found)[: min_probability is None]
    rows = [row for row, optimum in found.items() if row in best or optimum.probability >= least]
    optima = [found[row] for row in rows]
    lists, origin = (optima, list(found.values())), Origin(trials=len(history.trials))
    return Analysis(history, sign, posterior, *lists, np.array(rows, int), exact, origin=origin)


def _modelled_optima(history: History, sign: float, posterior: Posterior) -> dict[int, Optimum]:
    """The optimum of each hill, by its row, best first."""
    rows, probabilities = find_peaks(posterior)
    rows = posterior.mode.observations.repeats.first[rows].tolist()
    at_bounds = on_boundary(history.space, history.observations.points[rows])
    optima = {}
    for index, own in enumerate(estimates(history, sign, posterior, rows)):
        row, ranges = rows[index], {name: (v, v) for name, v in own["params"].items()}
        optima[row] = Optimum(
            probability=float(probabilities[index]),
            on_boundary=at_bounds[index],
            ranges=ranges_of(history, posterior, row) if index < MOST_RANGED else ranges,
            **own,
        )
    return optima


def _best_trial(
    history: History, sign: float, posterior: Posterior | None, threshold: float | None
) -> dict[int, Optimum]:
    """The best trial by its row, where no hill is: nothing varies, or only an outlier will do."""
    observations = history.observations
    row = int(np.where(observations.eligible, observations.repeats.means, -np.inf).argmax())
    if posterior is not None and threshold is None:
        row = int(ranking(history, posterior)[0])
    optimum = Optimum(
        probability=0.0 if history.space.parameters else 1.0,
        on_boundary=(),
        ranges={name: (v, v) for name, v in history.trials[row].params.items()},
        **next(estimates(history, sign, posterior, [row])),
    )
    return {row: optimum} if threshold is None or sign * optimum.value >= threshold else {}

"""Trials as observations in one space: all that a search or an analysis reads."""

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.curves import Timeline, curves_of
from mmbo_tune.history.endings import status_of
from mmbo_tune.history.folds import OVERLAP
from mmbo_tune.history.sources import Source
from mmbo_tune.history.storage import FIXED
from mmbo_tune.history.stored import read_constraints, read_positions, read_proposal
from mmbo_tune.model.costs import Allowance
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.tolerances import FEWEST_TRIALS
from mmbo_tune.space.parameter import parameter_of
from mmbo_tune.space.space import Distributions, Params, Space

# A running trial is abandoned once this many later ones have finished, if it has also run this
# many times as long as any finished trial took.
OVERTAKEN, OVERDUE = 20, 3
# A trial further outside the bounds than this many times their width says nothing of the inside.
FARTHEST = 1.0


@dataclass(frozen=True)
class Baseline:
    """The ``trial`` with the user's defaults. It may have failed, or lie outside the space.

    Its setting had this many ``attempts``, which gave these ``results`` and, if they are known, the
    deviations of these ``folds``. It is ``allowed`` if it keeps the constraints and the limits.
    """

    trial: FrozenTrial
    results: Sequence[float]
    attempts: int
    allowed: bool
    folds: Array | None


@dataclass(frozen=True)
class History:
    """The observations in one space, the trial behind each row, and the cost behind each column.

    Attributes:
        sign: The values have been multiplied by this, so that higher is better.
        allowance: What these trials have left of a budget. Only a search needs it.
        source: Where the trials come from. It and all below are filled in by ``read_history``.
        folds: The ``deviations`` of ``Folds`` for each row, with the values' sign.
        notes: Sentences on faults of the trials, which a reader of the report must know.
        left_out: Sentences on the trials that could not be used.
        unmet: A sentence on the limit that no trial keeps, if there is one.
        ranges: The distributions that the objective last asked for.
        spent: How much of the source's budget all of its trials have used.
        thinned: Whether settings were left out, because there are more than a model holds.
    """

    space: Space
    observations: Observations
    trials: Sequence[FrozenTrial]
    sign: float
    costs: Sequence[Cost] = ()
    allowance: Allowance | None = None
    source: Source = field(default_factory=Source)
    baseline: Baseline | None = None
    folds: Array | None = None
    notes: Sequence[str] = ()
    left_out: Sequence[str] = ()
    unmet: str | None = None
    ranges: Distributions = field(default_factory=dict)
    spent: float = 0.0
    thinned: bool = False

    @property
    def metric(self) -> str:
        """The name of the first objective."""
        return self.source.objectives[0].name

    @property
    def further_objectives(self) -> int:
        """The number of objectives after the first. They are the first of the ``costs``."""
        return sum(cost.objective is not None for cost in self.costs)

    @property
    def is_cross_validated(self) -> bool:
        """Whether the results are scores on fixed folds, or on the one split that a search had."""
        return self.folds is not None or any(OVERLAP in t.user_attrs for t in self.trials[:1])

    @cached_property
    def numbers(self) -> list[int]:
        """The number of each row's trial."""
        return [trial.number for trial in self.trials]

    @cached_property
    def row_of(self) -> dict[int, int]:
        """The row of each trial, by its number."""
        return {number: row for row, number in enumerate(self.numbers)}

    @property
    def used_up(self) -> bool:
        """Whether every configuration of the space has a trial."""
        cells = self.space.domain.cells(len(self.trials))
        return cells is not None and bool((self.observations.row_of(cells) >= 0).all())

    @property
    def too_few(self) -> bool:
        """Whether too few trials have results to say what is usual, and more could be run.

        A pruned trial counts, as long as half a dozen are complete.
        """
        status = self.observations.status
        needed = max(FEWEST_TRIALS, 2 * len(self.space.parameters))
        complete, pruned = ((status == kind).sum() for kind in (Status.COMPLETE, Status.PRUNED))
        return bool(complete + pruned < needed or 2 * complete < FEWEST_TRIALS) and not self.used_up

    def by_objective(self) -> list[Observations]:
        """The observations as each objective sees them, less those in which it has no result."""
        others = map(self.observations.led_by, range(self.further_objectives))
        return [self.observations, *(own for own in others if own.eligible.any())]

    def only(self, rows: Array) -> "History":
        """The history of these rows alone."""
        trials, observations = [self.trials[row] for row in rows], self.observations.only(rows)
        folds = None if self.folds is None else self.folds[rows]
        return replace(self, observations=observations, trials=trials, folds=folds)


def sign_of(study: Study) -> float:
    """What to multiply the first objective by so that higher is better."""
    return 1.0 if study.directions[0] == StudyDirection.MAXIMIZE else -1.0


def params_of(trial: FrozenTrial) -> Params:
    """A trial's parameters, with those that it has not come to yet taken from its plan."""
    if trial.state == TrialState.COMPLETE:
        return trial.params
    return read_proposal(trial) | trial.system_attrs.get(FIXED, {}) | trial.params


def encode_trials(space: Space, trials: Sequence[FrozenTrial], *, planned: bool = True) -> Array:
    """One row a trial; NaN for what it has not asked for or, if ``planned``, been proposed."""
    points = space.encode([params_of(trial) if planned else trial.params for trial in trials])
    for name in space.relative:
        for point, trial in zip(points, trials, strict=True):
            if (own := trial.distributions.get(name)) is not None:
                position = 0 if own.single() else parameter_of(own).encode([trial.params[name]])[0]
                point[space.columns[name]] = position
            elif planned and trial.state != TrialState.COMPLETE:
                point[space.columns[name]] = read_positions(trial).get(name, np.nan)
    if space.edits:
        points[:, space.domain.edit_columns] = np.c_[[t.number for t in trials]] >= space.edits
    return points


def history_of(
    trials: Sequence[FrozenTrial],
    space: Space,
    sign: float,
    *,
    limits: Sequence[Callable[[FrozenTrial], float]] = (),
    costs: Sequence[Cost] = (),
    timeline: Timeline | None = None,
) -> History:
    """Gather the trials that have a place in ``space``. ``limits`` give a trial's excess.

    The ``timeline`` is by default that of these trials.
    """
    status = np.array([status_of(trial) for trial in trials], dtype=int)
    points = encode_trials(space, trials)
    missing, complete = np.isnan(points), status == Status.COMPLETE
    points = np.where(missing, space.domain.rest, points)
    reach = 0.5 + np.where(complete, FARTHEST, 1e-9)
    placed = np.asarray((np.abs(points - 0.5) <= reach[:, None]).all(axis=1))
    if missing.any() or space.domain.rules:
        lacking = missing & space.domain.active(points)
        for name, part in space.columns.items():
            # A complete trial lacks only what it did ask for, and got a value that has no place.
            rows = np.flatnonzero(lacking[:, part.start] & complete).tolist()
            lacking[rows, part] = np.c_[[name in trials[row].params for row in rows]]
        placed &= ~lacking.any(axis=1)
        # A proposal has values for inactive parameters too.
        as_run = complete[:, None] & space.domain.active(points)
        points = np.where(as_run, points, space.domain.ruled(points))
    for name, value in space.fixed.items():
        agrees = [t.params.get(name, value) == value or value != value for t in trials]
        placed &= np.array(agrees, dtype=bool)
    kept = np.flatnonzero(placed)
    members = [trials[row] for row in kept.tolist()]
    values = np.array([t.values[0] if t.values else np.nan for t in members], dtype=float)
    values = np.where(complete[kept], sign * values, np.nan)

    def table(functions: Sequence[Callable[[FrozenTrial], float]]) -> Array:
        return np.reshape([list(map(f, members)) for f in functions], (len(functions), len(kept))).T

    paid = table([cost.of for cost in costs])
    paid[status[kept] == Status.FAILED] = np.nan  # it may have paid any part
    outcomes = _constraints(members), table(limits), paid
    curves = curves_of(members, sign, timeline or Timeline.of(trials))
    observations = Observations(
        points[kept], values, status[kept], *outcomes, curves, np.zeros(len(kept))
    )
    return History(space, observations, members, sign, costs)


def _constraints(trials: Sequence[FrozenTrial]) -> Array:
    """One column a constraint."""
    reported = [read_constraints(trial) for trial in trials]
    names = sorted({name for constraints in reported for name in constraints})
    table = [[constraints.get(name, np.nan) for constraints in reported] for name in names]
    return np.array(table, dtype=float).reshape(len(names), len(trials)).T


def abandoned(trials: Sequence[FrozenTrial]) -> set[int]:
    """The numbers of running trials whose worker has probably died."""
    running = [t for t in trials[:-OVERTAKEN] if t.state == TrialState.RUNNING]
    took = {t.number: t.duration for t in trials if t.duration is not None} if running else {}
    if not took:
        return set()
    numbers, deadline = list(took), datetime.now() - OVERDUE * max(took.values())
    return {
        trial.number
        for trial in running
        if len(numbers) - bisect(numbers, trial.number) >= OVERTAKEN
        and (trial.datetime_start or deadline) <= deadline
    }


def cut_short(trials: Sequence[FrozenTrial]) -> set[int]:
    """The numbers of trials that ended where another, with the same values, asked for more."""
    ended = [t for t in trials if t.state in (TrialState.FAIL, TrialState.PRUNED)]
    return {t.number for t in ended if any(t.params.items() < o.params.items() for o in trials)}

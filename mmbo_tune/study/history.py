"""Optuna's trials as evidence for the search in one space."""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError
from mmbo_tune.search.evidence import Evidence, Status
from mmbo_tune.study.pruned import final_values
from mmbo_tune.study.space import Params, Space
from mmbo_tune.study.stored import read_proposal

# A running trial is abandoned once this many later ones have finished, if it has also run this
# many times as long as any finished trial took.
OVERTAKEN, OVERDUE = 20, 3
# A trial further outside the bounds than this many times their width says nothing of the inside.
FARTHEST = 1.0

Direction: TypeAlias = Literal["maximize", "minimize"]

STATUS = {
    TrialState.COMPLETE: Status.COMPLETE,
    TrialState.PRUNED: Status.PRUNED,
    TrialState.FAIL: Status.FAILED,
    TrialState.RUNNING: Status.PENDING,
    TrialState.WAITING: Status.PENDING,
}


@dataclass(frozen=True)
class History:
    """The evidence in one space, and the trial behind each row of it."""

    space: Space
    evidence: Evidence
    trials: Sequence[FrozenTrial]

    def only(self, rows: Array) -> "History":
        """The history of these rows alone."""
        evidence = Evidence(*(getattr(self.evidence, f.name)[rows] for f in fields(Evidence)))
        return History(self.space, evidence, [self.trials[row] for row in rows])


def sign_of(study: Study) -> float:
    """What to multiply values by so that higher is better."""
    if len(study.directions) > 1:
        raise InputError(
            f"mmbo-tune handles one objective, and this study has {len(study.directions)}. "
            "Keep one, and turn the others into limits with trial.set_constraint."
        )
    return 1.0 if study.direction == StudyDirection.MAXIMIZE else -1.0


def params_of(trial: FrozenTrial) -> Params:
    """A trial's parameters, with those that it has not come to yet taken from its plan."""
    if trial.state == TrialState.COMPLETE:
        return trial.params
    return read_proposal(trial) | trial.system_attrs.get("fixed_params", {}) | trial.params


def history_of(
    trials: Sequence[FrozenTrial],
    space: Space,
    sign: float,
    *,
    strays: bool = False,
    limits: Sequence[Callable[[FrozenTrial], float]] = (),
) -> History:
    """Gather the trials that lie in ``space``.

    A stray is a proposal that the objective did not take up: it went down another branch, or had
    other bounds. If asked for, strays count as failures, so that they are not proposed again.
    ``limits`` add to the constraints that the trials reported.
    """
    rows: list[tuple[FrozenTrial, Params, Status]] = []
    for trial in trials:
        params, status = params_of(trial), STATUS[trial.state]
        if status == Status.COMPLETE and not math.isfinite(trial.value or 0.0):
            status = Status.FAILED
        if space.matches(params):
            rows.append((trial, params, status))
        if strays and trial.state.is_finished() and "fixed_params" not in trial.system_attrs:
            proposal = read_proposal(trial)
            if space.matches(proposal) and _strayed(proposal, params, space):
                rows.append((trial, proposal, Status.FAILED))

    points = space.encode([params for _, params, _ in rows])
    statuses = np.array([status for _, _, status in rows], dtype=int)
    reach = 0.5 + np.where(statuses == Status.COMPLETE, FARTHEST, 1e-9)
    kept = np.flatnonzero((np.abs(points - 0.5) <= reach[:, None]).all(axis=1))
    members = [rows[index][0] for index in kept]
    values = np.where(statuses[kept] == Status.FAILED, np.nan, sign * final_values(members))
    constraints = np.column_stack([_constraints(members), *(list(map(f, members)) for f in limits)])
    evidence = Evidence(points[kept], values, statuses[kept], constraints)
    return History(space, evidence, members)


def _strayed(proposal: Params, params: Params, space: Space) -> bool:
    if proposal == params:
        return False
    # Values that JSON does not keep as they were, such as NaN and tuples, still have one place.
    return params.keys() != proposal.keys() or not np.array_equal(*space.encode([proposal, params]))


def _constraints(trials: Sequence[FrozenTrial]) -> np.ndarray:
    """One column a constraint. Optuna 4 has none."""
    reported = [getattr(trial, "constraints", None) or {} for trial in trials]
    names = sorted({name for constraints in reported for name in constraints})
    table = [[constraints.get(name, np.nan) for name in names] for constraints in reported]
    return np.array(table, dtype=float).reshape(len(trials), len(names))


def abandoned(trials: Sequence[FrozenTrial]) -> set[int]:
    """The numbers of running trials whose worker has probably died."""
    running = [t for t in trials[:-OVERTAKEN] if t.state == TrialState.RUNNING]
    finished = [t for t in trials if t.duration is not None] if running else []
    if not finished:
        return set()
    numbers = [trial.number for trial in finished]
    deadline = datetime.now() - OVERDUE * max(
        t.duration for t in finished if t.duration is not None
    )
    return {
        trial.number
        for trial in running
        if len(numbers) - bisect(numbers, trial.number) >= OVERTAKEN
        and (trial.datetime_start or deadline) <= deadline
    }

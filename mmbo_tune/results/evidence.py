"""Whether reruns would make a report surer, and which one would most."""

import math
from typing import NamedTuple

from optuna.trial import FrozenTrial

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.model.tolerances import LEVEL
from mmbo_tune.results.analysis import Analysis
from mmbo_tune.results.rows import Alternative
from mmbo_tune.search.repeats import best_repeat

# Fewer runs than this agree by chance too often to settle a choice.
FEWEST_RUNS = 4


class Rerun(NamedTuple):
    """A ``trial`` to run again, and what is at stake, in spans: ∞ if it has had a single run."""

    trial: FrozenTrial
    stake: float


def next_rerun(analysis: Analysis, choice: Alternative | None) -> Rerun | None:
    """The next rerun. None if the objective is known to be exact, or all is settled.

    It is settled once the choice has been repeated, and the stake is so small as to count as none.
    """
    posterior, base, history = analysis.posterior, analysis.baseline, analysis.history
    if posterior is None or choice is None or analysis.known_exact:
        return None
    if base and base.entry and base.row is None and base.attempts == 1:
        return Rerun(base.entry.trial, math.inf)
    compared = [base.row] if base and base.row is not None else []
    if choice.reason != "baseline":
        compared += analysis.rows_of([choice]).tolist()
    with one_blas_thread():
        repeat = best_repeat(posterior, compared, fallbacks=False)
    if repeat and repeat.stake > LEVEL:
        return Rerun(history.trials[repeat.row], repeat.stake)
    return Rerun(choice.trial, 0.0) if choice.runs < FEWEST_RUNS else None

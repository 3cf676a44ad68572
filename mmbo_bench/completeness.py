"""Whether the estimate of unlisted optima tells a short list from a complete one."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.stats import mannwhitneyu

from mmbo_bench.problems import Problem
from mmbo_bench.runs import Conditions, search
from mmbo_bench.scoring import found_at
from mmbo_tune.analysis.analysis import analyse
from mmbo_tune.analysis.completeness import is_short, unlisted_in
from mmbo_tune.history.options import Options

#: Each study's list is judged after these shares of its budget.
SHARES = (1 / 3, 2 / 3, 1, 4 / 3)


@dataclass(frozen=True)
class Claim:
    """So many optima were ``expected`` to be unlisted, and so many were ``missing``."""

    problem: str
    trials: int
    expected: float
    interval: tuple[float, float]
    called_complete: bool
    missing: int


@dataclass(frozen=True)
class Honesty:
    """Of so many ``lists``, so many were ``short``, ``called_complete``, and ``wrongly`` so called.

    The ``auc`` is the chance that a short list has a higher estimate than a complete one. ``held``
    is the share of the intervals that held the number of missing optima.
    """

    lists: int
    short: int
    auc: float | None
    called_complete: int
    wrongly: int
    held: float


def claims_of(problem: Problem, method: str, seed: int, conditions: Conditions) -> list[Claim]:
    """The claims of one study as it grows. A true optimum is listed if an entry is near it."""
    budget, claims = conditions.budget_of(problem), []
    whole, threshold = search(problem, method, seed, conditions, round(SHARES[-1] * budget))
    for count in (round(share * budget) for share in SHARES):
        study = problem.new_study()
        study.add_trials(whole.trials[:count])
        analysis = analyse(study, Options.of(threshold=threshold))
        steps = found_at(problem, analysis.points, by_position=True)
        if (own := unlisted_in(analysis)) is not None:
            said = own.value, own.interval, not is_short(own)
            claims.append(Claim(problem.name, count, *said, int(np.isinf(steps).sum())))
    return claims


def honesty_of(claims: Sequence[Claim]) -> Honesty:
    """How true some claims were."""
    short, whole = ([c.expected for c in claims if bool(c.missing) == s] for s in (True, False))
    auc = mannwhitneyu(short, whole)[0] / (len(short) * len(whole)) if short and whole else None
    called = [claim.missing > 0 for claim in claims if claim.called_complete]
    held = fmean([c.interval[0] <= c.missing <= c.interval[1] for c in claims] or [np.nan])
    return Honesty(len(claims), len(short), auc, len(called), sum(called), held)

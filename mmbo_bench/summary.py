"""Scores of many runs, condensed."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

import numpy as np

from mmbo_bench.runs import Score
from mmbo_tune.arrays import Array

BIN_EDGES = (0.0, 0.2, 0.5, 0.8, 0.95, 1.0)
EARLY = 0.6
# Landscapes have different budgets, so their curves are drawn on this common one.
COMMON_BUDGET, LANDSCAPES = 100, "landscapes (budget = 100)"


@dataclass(frozen=True)
class Summary:
    """Means over one method's runs. ``recall_error`` is the standard error of ``recall``.

    ``early_recall`` is that after the ``EARLY`` share of each budget.
    """

    recall: float
    recall_error: float | None
    early_recall: float
    reported_recall: float
    precision: float | None
    found_global: float
    seconds_per_trial: float
    recall_by_problem: dict[str, float]


@dataclass(frozen=True)
class Bin:
    """Candidate optima whose stated probability lies in one interval."""

    low: float
    high: float
    count: int
    stated: float
    real: float


def _by_problem(scores: Sequence[Score]) -> dict[str, list[Score]]:
    groups: dict[str, list[Score]] = {}
    for score in scores:
        name = "landscapes" if score.problem.startswith("landscape") else score.problem
        groups.setdefault(name, []).append(score)
    return groups


def standard_error(groups: Sequence[Sequence[float]]) -> float | None:
    """Of the mean over some problems, each with the results of its seeds; None for one seed."""
    variances = [np.var(group, ddof=1) / len(group) for group in groups if len(group) > 1]
    return float(np.sqrt(sum(variances))) / len(groups) if variances else None


def summarise(scores: Sequence[Score]) -> Summary:
    """Average runs that cover every problem equally often."""
    recalls = {name: [s.recall for s in group] for name, group in _by_problem(scores).items()}
    precisions = [score.precision for score in scores if score.precision is not None]
    return Summary(
        recall=fmean(score.recall for score in scores),
        recall_error=standard_error(list(recalls.values())),
        early_recall=fmean(recall_after(score, EARLY) for score in scores),
        reported_recall=fmean(score.reported_recall for score in scores),
        precision=fmean(precisions) if precisions else None,
        found_global=fmean(score.found_global for score in scores),
        seconds_per_trial=sum(s.seconds for s in scores) / sum(s.budget for s in scores),
        recall_by_problem={name: fmean(values) for name, values in recalls.items()},
    )


def recall_after(score: Score, share: float) -> float:
    """A run's recall after this share of its budget."""
    return fmean((step or np.inf) <= share * score.budget for step in score.found_at)


def paired_difference(
    scores: Sequence[Score], others: Sequence[Score], share: float
) -> tuple[float, float]:
    """The mean and the standard error of that recall less another method's, on the same runs."""
    theirs = {(other.problem, other.seed): recall_after(other, share) for other in others}
    differences = [recall_after(own, share) - theirs[own.problem, own.seed] for own in scores]
    return fmean(differences), standard_error([differences]) or np.nan


def calibration(scores: Sequence[Score]) -> list[Bin]:
    """How often candidates were real, by stated probability."""
    return binned([claim for score in scores for claim in score.claims])


def binned(claims: Sequence[tuple[float, bool]]) -> list[Bin]:
    """Claims, each a probability and whether it came true, by interval."""
    stated, real = np.array(claims).reshape(-1, 2).T
    index = np.digitize(stated, BIN_EDGES[1:-1])
    return [
        Bin(low, high, int(inside.sum()), float(stated[inside].mean()), float(real[inside].mean()))
        for i, (low, high) in enumerate(pairwise(BIN_EDGES))
        if (inside := index == i).any()
    ]


def recall_curves(scores: Sequence[Score]) -> dict[str, dict[str, Array]]:
    """For each problem and method, recall after each evaluation: shape (runs, budget)."""

    def curve(score: Score, length: int) -> Array:
        steps = np.array([step or np.inf for step in score.found_at])
        return (steps <= np.arange(1, length + 1)[:, None] * score.budget / length).mean(axis=1)

    panels = {}
    for name, group in _by_problem(scores).items():
        title, length = (
            (LANDSCAPES, COMMON_BUDGET) if name == "landscapes" else (name, group[0].budget)
        )
        methods = dict.fromkeys(score.method for score in group)
        panels[title] = {
            m: np.array([curve(s, length) for s in group if s.method == m]) for m in methods
        }
    return panels

"""The score of each cross-validation fold, under the names that scikit-learn gives them."""

import copy
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.history.endings import has_result
from mmbo_tune.model.curves import LEAST_CORRELATION
from mmbo_tune.space.parameter import is_number
from mmbo_tune.text.words import counted, key_of, listing

#: The name of a fold's score, where the objective has no other.
SCORE = "test_score"
#: The user attribute, or the column, with the mean share of a split's test rows that another has.
OVERLAP = "split_overlap"
# Scores do not show whether their splits overlap, so more than this many are taken for repeats.
USUAL_FOLDS = 5


def fold_names(names: Sequence[str], metric: str = "") -> list[str]:
    """Those of the form ``split0_test_score``, in the folds' order.

    The folds of a metric such as ``mean_test_auc`` are ``split0_test_auc`` and so on.
    """
    for ending in (key_of(metric).replace(" ", "_").removeprefix("mean_"), SCORE):
        pattern = re.compile(rf"(?:.*[_./])?split(\d+)_{re.escape(ending)}")
        found = ((pattern.fullmatch(key_of(name).replace(" ", "_")), name) for name in names)
        if by_fold := {int(match[1]): name for match, name in found if match}:
            return [by_fold[fold] for fold in sorted(by_fold)]
    return []


@dataclass(frozen=True, eq=False)
class Folds:
    """For each of some results, how its folds' scores deviate from their mean, in its own units.

    ``deviations`` has a row a result, padded with NaN, and is None if the folds are not known. A
    result is ``broken`` if one of its folds has no score, although that fold has one elsewhere.
    """

    deviations: Array | None
    broken: Array

    @classmethod
    def of(cls, records: Sequence[Mapping[str, Any]], values: Array, metric: str = "") -> "Folds":
        """The folds in each result's record. The ``values`` must follow their means."""
        names = fold_names(list(dict.fromkeys(name for own in records for name in own)), metric)
        names = [name for name in names if any(_is_score(own.get(name)) for own in records)]
        rows = [[own[name] for name in names if name in own] for own in records]
        broken = np.array([not all(map(_is_score, row)) for row in rows], dtype=bool)
        scores = np.full((len(rows), len(names)), np.nan)
        for own, row, is_broken in zip(scores, rows, broken, strict=True):
            if len(row) > 1 and not is_broken:
                own[: len(row)] = row
        if not (known := np.isfinite(scores).any(axis=1)).any():
            return cls(None, np.zeros(len(rows), dtype=bool))
        means = np.nanmean(scores[known], axis=1)
        if (slope := _slope(means, values[known])) is None:
            return cls(None, np.zeros(len(rows), dtype=bool))
        scores[known] = slope * (scores[known] - means[:, None])
        return cls(scores, broken)

    def unpaired(self, numbers: Sequence[int]) -> list[str]:
        """A sentence on the trials, of these numbers, whose folds are not those of the most."""
        sizes = [] if self.deviations is None else np.isfinite(self.deviations).sum(axis=1).tolist()
        if len(counts := Counter(filter(None, sizes))) < 2:
            return []
        usual = counts.most_common(1)[0][0]
        odd = [
            number for number, size in zip(numbers, sizes, strict=True) if size not in (0, usual)
        ]
        return [
            f"Most trials have {counted(usual, 'fold')}, but not trial {listing(odd)}. Scores on "
            "other folds cannot be paired, so comparisons with those are far less sure."
        ]


def read_folds(
    trials: Sequence[FrozenTrial], sign: float, metric: str
) -> tuple[list[FrozenTrial], dict[int, Array], tuple[str, ...]]:
    """The trials, the deviations of their folds by their numbers, and notes on those.

    As in scikit-learn, a trial has failed if one of its folds has: the rest may be the easy ones.
    """
    complete = [t for t in trials if t.user_attrs and has_result(t)]
    numbers, values = [t.number for t in complete], np.array([t.values[0] for t in complete])
    folds = Folds.of([trial.user_attrs for trial in complete], sign * values, metric)
    if folds.deviations is None:
        return list(trials), {}, ()
    failed = {t.number: copy.copy(t) for t in compress(complete, folds.broken)}
    for trial in failed.values():
        trial.state = TrialState.FAIL
    notes = folds.unpaired(numbers)
    if failed:
        notes.append(f"A fold has no score in trial {listing(failed)}, so that counts as failed.")
    by_number = {
        trial.number: _as_independent(own, trial.user_attrs.get(OVERLAP))
        for trial, own in zip(complete, folds.deviations, strict=True)
    }
    return [failed.get(trial.number, trial) for trial in trials], by_number, tuple(notes)


def overlap_of(tests: Sequence[Array]) -> float:
    """The mean share of a split's test rows that another split tests too. For k-fold it is 0."""
    counts = np.unique(np.concatenate(tests), return_counts=True)[1]
    return float(counts @ (counts - 1) / (max(len(tests) - 1, 1) * counts.sum()))


def _as_independent(deviations: Array, overlap: Any) -> Array:
    """The deviations of k independent folds whose mean is as unsure as that of these k splits.

    With the overlap ρ, that mean has the variance s² (1/k + ρ / (1 − ρ)), as in Nadeau and Bengio
    (2003). If ρ is unknown, it is that of the usual folds, repeated.
    """
    count = np.isfinite(deviations).sum()
    if not (is_number(overlap) and 0 <= overlap < 1):
        overlap = max(count / USUAL_FOLDS - 1, 0) / max(count - 1, 1)
    return np.asarray(deviations * np.sqrt(1 + count * overlap / (1 - overlap)))


def _is_score(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def _slope(means: Array, values: Array) -> float | None:
    """The factor from the folds' units to the values', or None if they measure something else."""
    for sign in (1.0, -1.0):
        if np.allclose(sign * means, values, rtol=1e-3, atol=0):
            return sign
    if len(means) < 3 or not (np.ptp(means) and np.ptp(values)):
        return None
    (variance, shared), (_, other) = np.cov(means, values)
    related = abs(shared) >= LEAST_CORRELATION * math.sqrt(variance * other)
    return float(shared / variance) if related else None

"""The order of a trial's steps, and how much training one of them stands for.

Some storages return the reports in any order, so only a pruner's verdict, or a long fall, shows
that the steps count down. A loop that counts batches, as Hugging Face's Trainer does, takes fewer
steps with a larger batch. The parameters that multiply a step's size are its *pace*.
"""

import math
import re
from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np
from optuna.trial import FrozenTrial

from mmbo_tune.arrays import Array
from mmbo_tune.history.stored import read_verdict
from mmbo_tune.space.parameter import is_number

# By chance, this many steps are seldom in falling order, and this many trials seldom fit a pace.
BEYOND_CHANCE = 6
# Lengths within this factor are the same: the last batch of an epoch is short, as is a last gap.
SAME_LENGTH = 1.2
# Steps that go up by one to no more than this are epochs.
MOST_EPOCHS = 1000
BATCH_NAME = re.compile(r"batch|accum|(?<![a-z])bs(?![a-z])", re.IGNORECASE)


def counts_down(trial: FrozenTrial) -> bool:
    """Whether a trial's later reports have the lower steps."""
    if (verdict := read_verdict(trial)) is not None:
        return verdict.counts_down
    steps = list(islice(trial.intermediate_values, 4 * BEYOND_CHANCE))
    return len(steps) >= BEYOND_CHANCE and all(a > b for a, b in pairwise(steps))


def reports_in_order(trial: FrozenTrial) -> list[float]:
    """A trial's intermediate values, from the first that it reported to the latest."""
    reports = trial.intermediate_values
    return [reports[step] for step in sorted(reports, reverse=counts_down(trial))]


def step_size(trial: FrozenTrial, pace: Sequence[str]) -> float:
    """How much training a step of this trial stands for."""
    return math.prod(trial.params[name] for name in pace if _is_count(trial.params.get(name)))


def pace_of(whole: Sequence[FrozenTrial]) -> tuple[str, ...]:
    """The parameters by which the steps of these complete trials must be multiplied to agree.

    A name only suggests a batch size, and the lengths must bear it out. Without such a name, it
    takes more trials.
    """
    if _are_same((lengths := _lengths(whole))[0]):
        return ()
    counts = _counts(whole)
    named = tuple(name for name in counts if BATCH_NAME.search(name))
    others = [(name,) for name in counts if name in named or len(whole) >= BEYOND_CHANCE]
    for pace in (named, *others):
        sizes = np.array([step_size(trial, pace) for trial in whole])
        lasts, gaps = (sizes * part for part in lengths)
        epochs = [own for name, own in counts.items() if name not in pace and len(whole) > 2]
        if not _are_same(sizes) and any(
            map(_are_same, [lasts, gaps, *(lasts / e for e in epochs)])
        ):
            return pace
    return ()


def why_incomparable(
    trial: FrozenTrial, whole: Sequence[FrozenTrial], pace: Sequence[str]
) -> str | None:
    """Why a trial's steps may not mean what those of the complete trials do, if they may not."""
    counts, (lasts, gaps) = _counts([*whole, trial]), _lengths(whole)
    for name in (name for name in counts if BATCH_NAME.search(name) and name not in pace):
        if _are_same(counts[name]) or (gaps.max() <= 1 and lasts.max() <= MOST_EPOCHS):
            continue
        sizes = lasts * [step_size(other, pace) for other in whole]
        explained = [sizes, *(sizes / own[:-1] for other, own in counts.items() if other != name)]
        if _are_same(counts[name][:-1]) or not any(map(_are_same, explained)):
            return (
                f"The steps may count batches, and the finished trials do not show how far a step "
                f"goes with another {name}. Until they do, such trials are not pruned. To avoid "
                "that, report the epoch as the step."
            )
    return None


def _lengths(whole: Sequence[FrozenTrial]) -> tuple[Array, Array]:
    """Each trial's last step, and the mean gap between its reports."""
    lasts = np.array([max(trial.intermediate_values) for trial in whole], dtype=float)
    firsts = np.array([min(trial.intermediate_values) for trial in whole])
    between = np.array([len(trial.intermediate_values) - 1 for trial in whole])
    return lasts, np.where(between, lasts - firsts, lasts) / np.maximum(between, 1)


def _counts(trials: Sequence[FrozenTrial]) -> dict[str, Array]:
    """The values of each parameter that is a count in all of these trials."""
    return {
        name: np.array([trial.params[name] for trial in trials], dtype=float)
        for name in trials[0].params
        if all(_is_count(trial.params.get(name)) for trial in trials)
    }


def _is_count(value: object) -> bool:
    return is_number(value) and 1 <= value < math.inf and value % 1 == 0  # type: ignore[operator]


def _are_same(values: Array) -> bool:
    return bool(values.max() <= SAME_LENGTH * values.min())

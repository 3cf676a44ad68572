"""How far each trial got, and its learning curve summed up in a few numbers.

Steps are the user's to number. A *position* is how much training a step stands for, in a unit that
all trials of the study share.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import median

import numpy as np
from optuna.trial import FrozenTrial

from mmbo_tune.arrays import Array
from mmbo_tune.history.endings import has_result
from mmbo_tune.history.steps import counts_down, pace_of, reports_in_order, step_size
from mmbo_tune.history.stored import read_verdict
from mmbo_tune.model.observations import RUNGS, Curves
from mmbo_tune.model.tolerances import BATCH

# A level is the mean of the reports in this last share of the way, which takes out some noise.
WINDOW = 0.2
# The reports that a curve needs to show its noise, and the sds by which a clear fall beats chance.
FEWEST_STEPS, CLEAR_FALL = 6, 3.0


@dataclass(frozen=True)
class Timeline:
    """How a study numbers its steps. Reports come ``gap`` steps apart, or more.

    Training begins at the step ``origin``, or for None, one gap before each trial's first report.
    The ``unit`` is the gap, tripled until the longest training is at most three last rungs. Each
    step is first multiplied by the trial's parameters that are named in the ``pace``.
    """

    gap: float = 1.0
    unit: float = 1.0
    origin: float | None = 0.0
    counts_down: bool = False
    pace: tuple[str, ...] = ()

    @classmethod
    def of(cls, trials: Sequence[FrozenTrial]) -> "Timeline | None":
        """The timeline of the finished trials; None unless they have reported learning curves."""
        reporting = [trial for trial in trials if trial.intermediate_values]
        whole = [trial for trial in reporting if has_result(trial)]
        if not whole or _are_folds(whole, [t for t in reporting if t.state.is_finished()]):
            return None
        whole = whole if len(whole) <= 2 * BATCH else [*whole[:BATCH], *whole[-BATCH:]]
        pace = pace_of(whole[:BATCH])
        firsts, lasts = (
            [end(trial.intermediate_values) * step_size(trial, pace) for trial in whole]
            for end in (min, max)
        )
        spans = [last - first for first, last in zip(firsts, lasts, strict=True)]
        counts = (len(trial.intermediate_values) - 1 for trial in whole)
        gap = min((s / n for s, n in zip(spans, counts, strict=True) if n), default=1.0)
        down = 2 * sum(map(counts_down, whole)) > len(whole)
        # A clock, or a counter that runs on from trial to trial, is far from 0 when most begin.
        late = median(firsts) > median(spans)
        origin: float | None = None if down or late else -gap * (min(firsts) == 0)
        longest = max(spans) + gap if origin is None else max(lasts) - origin
        triplings = max(math.ceil(math.log(longest / gap / RUNGS[-1], 3) - 1 - 1e-9), 0)
        return cls(gap, gap * 3**triplings, origin, down, pace)

    def position(self, trial: FrozenTrial, step: Array | int, first: float) -> Array:
        """The position of a step, in a trial whose first report was at the step ``first``."""
        size = step_size(trial, self.pace)
        if self.origin is None:
            return np.asarray((size * np.abs(step - first) + self.gap) / self.unit)
        return np.asarray((size * step - self.origin) / self.unit)


def _are_folds(whole: Sequence[FrozenTrial], ended: Sequence[FrozenTrial]) -> bool:
    """Whether the steps are folds in shuffled order, by our pruner's word or by what others left.

    A training that was stopped has the first or the last of the steps. Folds leave any of them.
    """
    shuffled = [bool((verdict := read_verdict(t)) and verdict.shuffled) for t in whole[:BATCH]]
    if 2 * sum(shuffled) >= len(shuffled):
        return True
    full = max((trial.intermediate_values for trial in whole), key=len)
    if max(full) - min(full) >= len(full):
        return False
    cut = [t.intermediate_values for t in ended[-BATCH:] if len(t.intermediate_values) < len(full)]
    ends = min(full), max(full)
    in_order = [
        max(steps) - min(steps) < len(steps) and (min(steps) in ends or max(steps) in ends)
        for steps in cut
    ]
    return 2 * sum(in_order) < len(cut) > 2


def curves_of(trials: Sequence[FrozenTrial], sign: float, timeline: Timeline | None) -> Curves:
    """The trials' curves. Without a timeline they are blank."""
    curves = Curves.blank(np.zeros(len(trials)))
    for row, trial in enumerate(trials):
        if timeline is None or not (reports := trial.intermediate_values):
            continue
        steps, values = np.fromiter(reports, float), np.fromiter(reports.values(), float)
        order = np.argsort(-steps if timeline.counts_down else steps)
        positions = timeline.position(trial, steps[order], steps[order[0]])
        curves.steps[row], finite = positions[-1], np.abs(values[order]) < 1e100
        if finite.any():
            positions, values = positions[finite], sign * values[order][finite]
            *at_rungs, last = (_level(positions, values, at) for at in (*RUNGS, curves.steps[row]))
            curves.at_rungs[row], curves.last[row] = at_rungs, last
            ends = (values[-1], values.min(), values.max()) if trial.values else ()
            curves.returned[row] = any(
                math.isclose(sign * trial.values[0], e, rel_tol=1e-4) for e in ends
            )
    curves.at_rungs[curves.steps[:, None] < RUNGS] = np.nan
    return curves


def _level(positions: Array, values: Array, at: float) -> float:
    """The mean of the reports up to a position; if there are none near it, an interpolation."""
    recent = values[((1 - WINDOW) * at <= positions) & (positions <= at)]
    return float(recent.mean() if len(recent) else np.interp(at, positions, values, np.nan, np.nan))


def peak_and_end(
    trial: FrozenTrial, sign: float, timeline: Timeline, least: float
) -> tuple[int, int] | None:
    """The steps of a curve's best and last reports, if it fell by ``least`` and beyond its noise.

    A curve may be of another metric, in the other direction. So it must have risen to its peak as
    clearly, unless the trial returned one of its reports.
    """
    reports = trial.intermediate_values
    steps = sorted((s for s in reports if abs(reports[s]) < 1e100), reverse=timeline.counts_down)
    values = sign * np.array([reports[step] for step in steps])
    if len(steps) < FEWEST_STEPS or (peak := int(values.argmax())) == len(steps) - 1:
        return None
    # Second differences show the noise. The best of n reports leads by √(2 log n) sds by chance.
    bends = np.diff(values[min(peak, len(steps) // 2) :], 2)
    noise = np.sqrt(np.square(bends).mean() / 6) * (1 + 2 / len(bends))  # few may show less
    least = max(least, (np.sqrt(2 * np.log(len(steps))) + CLEAR_FALL) * noise)
    own_metric = curves_of([trial], sign, timeline).returned[0] or values[peak] - values[0] > least
    return (steps[peak], steps[-1]) if own_metric and values[peak] - values[-1] > least else None


def longest_lapse(trial: FrozenTrial) -> int:
    """The most reports in a row that are NaN or infinite."""
    runs = groupby(reports_in_order(trial), math.isfinite)
    return max((len(list(run)) for finite, run in runs if not finite), default=0)

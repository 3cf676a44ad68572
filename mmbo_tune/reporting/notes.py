"""What a reader of the lists should know, in plain sentences, each said only when it is true."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from optuna.trial import TrialState
from scipy.stats import hypergeom

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.domain.domain import on_bound
from mmbo_tune.model.observations import Status
from mmbo_tune.model.tolerances import FEWEST_TRIALS
from mmbo_tune.peaks.unsettled import idle_axes, open_axes
from mmbo_tune.results.analysis import LIKELY, Analysis
from mmbo_tune.results.rows import Alternative
from mmbo_tune.space.parameter import is_number
from mmbo_tune.text import brief, counted, listing
from mmbo_tune.trials.endings import was_refused
from mmbo_tune.trials.history import params_of

# Failures belong to a part of the space if chance would put so many there less often than this.
BY_CHANCE = 0.002


def notes_on(analysis: Analysis, rows: Sequence[Alternative] = ()) -> list[str]:
    """The notes on an analysis and on its alternatives, if those are shown."""
    if not (analysis.optima or rows):
        return [f"Nothing is listed: {why_empty(analysis)}", *_failures(analysis)]
    observations = analysis.history.observations
    values = observations.values[observations.eligible]
    if len(values) > 1 and not np.ptp(values):
        return [
            f"The metric never varies: all {len(values):,} results are "
            f"{brief(analysis.sign * float(values[0]))}, so no setting is better than another. "
            "Check that it is the right one."
        ]
    notes = [*_luck(analysis, rows), *_failures(analysis), *_pruning(analysis)]
    if analysis.model is None or not analysis.optima:
        return notes
    with one_blas_thread():
        if few := _too_few(analysis):
            return few + notes
        return [
            *_ties(rows),
            *_bounds_and_idle(analysis),
            *_outliers(analysis),
            *_unsettled(analysis),
            *notes,
        ]


def why_empty(analysis: Analysis) -> str:
    """Why no optimum is listed, as the end of a sentence."""
    observations, trials = analysis.history.observations, analysis.history.trials
    if analysis.unmet:
        return analysis.unmet[0].lower() + analysis.unmet[1:]
    if analysis.candidates:
        likeliest = max(candidate.probability for candidate in analysis.candidates)
        return f"the likeliest optimum has probability {likeliest:.2f}."
    if observations.eligible.any():
        best = analysis.sign * observations.values[observations.eligible].max()
        return f"no result reaches the threshold; the best is {brief(float(best))}."
    if (complete := observations.status == Status.COMPLETE).any():
        return f"of {counted(int(complete.sum()), 'complete trial')}, none keeps within the limits."
    states = Counter(trial.state.name.lower() for trial in trials)
    seen = listing(f"{count} {state}" for state, count in states.items())
    return f"no trial has completed with a finite value ({seen or 'there are none'})."


def _too_few(analysis: Analysis) -> list[str]:
    history = analysis.history
    count, size = (
        int((history.observations.status == Status.COMPLETE).sum()),
        len(history.space.parameters),
    )
    if count >= max(FEWEST_TRIALS, 2 * size) or history.used_up:
        return []
    return [
        f"With {counted(count, 'complete trial')} for {counted(size, 'parameter')}, there are too "
        "few trials to say how good these rows are. Run more trials."
    ]


def _ties(rows: Sequence[Alternative]) -> list[str]:
    if not rows or not rows[0].interval[0] < rows[0].interval[1]:
        return []
    low, high = rows[0].interval
    tied = sum(low <= row.predicted_value <= high for row in rows[1:])
    return [
        f"The first {tied + 1} rows cannot be told apart, given the noise. Take whichever suits "
        "you, or settle it by running them again: MultimodalSampler(repeat_after=...) does that."
    ] * bool(tied)


def _luck(analysis: Analysis, rows: Sequence[Alternative]) -> list[str]:
    return [
        f"Row {number} measured better than row 1, but the trials around it suggest that this was "
        "luck. The rows are ordered by the model's estimates."
        for number, row in enumerate(rows, start=1)
        if analysis.sign * (row.value - rows[0].value) > 0
    ][:1]


def _bounds_and_idle(analysis: Analysis) -> list[str]:
    assert analysis.model is not None
    best, space = analysis.optima[0], analysis.history.space
    parameters = space.parameters
    idle = [list(parameters)[axis] for axis in idle_axes(analysis.model)]
    places = {name: analysis.points[0][space.columns[name]] for name in best.on_boundary}
    pressing = [
        f"{name}={brief(parameters[name].decode(place.round()))}"
        for name, place in places.items()
        if parameters[name].numeric and parameters[name].axis.size > 2
        # A bound that follows other parameters is not one that the user can simply widen.
        if on_bound(place).all() and name not in (*idle, *space.relative)
    ]
    notes = [
        f"The best lies on a bound, at {listing(pressing)}. If you can widen that range, there may "
        "be a better model beyond it."
    ] * bool(pressing)
    verb = "makes" if len(idle) == 1 else "make"
    return notes + [
        f"Among the good trials, {listing(idle)} {verb} no difference that shows."
    ] * bool(idle)


def _outliers(analysis: Analysis) -> list[str]:
    assert analysis.model is not None
    rows = np.flatnonzero(analysis.model.observations.status == Status.OUTLIER).tolist()
    trials = (analysis.history.trials[row] for row in rows)
    which = listing(f"{trial.number} ({brief(trial.values[0])})" for trial in trials)
    return [f"Left out as outliers, which the trials nearby contradict: trial {which}."] * bool(
        rows
    )


def _unsettled(analysis: Analysis) -> list[str]:
    assert analysis.model is not None
    if (probability := analysis.optima[0].probability) >= LIKELY:
        return []
    names = list(analysis.history.space.parameters)
    unsettled = listing(names[axis] for axis in open_axes(analysis.model, analysis.points[0]))
    return [
        f"The best result is not pinned down as a top (probability {probability:.2f}): "
        f"changing {unsettled} may still improve it. Run more trials."
    ]


def _pruning(analysis: Analysis) -> list[str]:
    status = analysis.history.observations.status
    pruned = int((status == Status.PRUNED).sum())
    return [
        f"Most trials were pruned: {pruned:,} of {len(status):,}. Only complete trials are listed, "
        "and pruners other than MultimodalPruner tend to stop the small and the different models."
    ] * (2 * pruned > len(status))


def _failures(analysis: Analysis) -> list[str]:
    """How many trials failed and, if it is beyond chance, the one condition that says where."""
    history, status = analysis.history, analysis.history.observations.status
    if not (status == Status.FAILED).any():
        return []
    rows = np.flatnonzero(history.observations.could_fail)
    failed = status[rows] == Status.FAILED
    trials = [history.trials[row] for row in rows.tolist()]
    settings = [t.params if t.state == TrialState.COMPLETE else params_of(t) for t in trials]
    parts = {}
    for name, parameter in history.space.parameters.items():
        values = [setting.get(name) for setting in settings]
        seen = {
            repr(v): v
            for v, bad, s in zip(values, failed, settings, strict=True)
            if bad and name in s
        }
        if parameter.numeric:
            numbers = np.array([value if is_number(value) else np.nan for value in values], float)
            for value in seen.values():
                parts[f"{name} ≥ {brief(value)}"] = numbers >= value
                parts[f"{name} ≤ {brief(value)}"] = numbers <= value
        else:
            texts = np.array(list(map(repr, values)))
            parts |= {f"{name}={brief(value)}": texts == text for text, value in seen.items()}
    sizes, hits = (
        np.array([(part & m).sum() for part in parts.values()], int) for m in (True, failed)
    )
    chances = hypergeom.sf(hits - 1, len(rows), failed.sum(), sizes)
    ended, refused = int((status != Status.PENDING).sum()), sum(map(was_refused, trials))
    count = f"{failed.sum():,} of {counted(ended, 'trial')} failed"
    count += f", counting {refused:,} that the objective itself pruned" * bool(refused)
    if not parts or chances.min() > BY_CHANCE:
        return [f"{count}."]
    best = chances.argmin()
    return [
        f"{count}. Trials fail where {list(parts)[best]}: {hits[best]} of the {sizes[best]} there."
    ]

"""What a reader of the lists should know, in plain sentences, each said only when it is true."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from optuna.trial import TrialState

from mmbo_tune.analysis.analysis import LIKELY, Analysis
from mmbo_tune.analysis.anomalies import failure_notes, find_shift
from mmbo_tune.analysis.rows import Alternative
from mmbo_tune.analysis.surroundings import idle_axes, open_axes, presses_on_bound
from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.history.curves import Timeline, peak_and_end
from mmbo_tune.history.reruns import reruns_in_words
from mmbo_tune.history.stored import read_verdict
from mmbo_tune.model.observations import Status
from mmbo_tune.model.sampling import DETAIL_WIDTH
from mmbo_tune.model.tolerances import GOOD
from mmbo_tune.space.parameter import Parameter
from mmbo_tune.text.words import brief, counted, listing


def warnings_about(analysis: Analysis, rows: Sequence[Alternative]) -> list[str]:
    """The one reason, if there is any, why nothing should be decided from the lists."""
    observations = analysis.history.observations
    if not (analysis.optima or rows):
        return [f"Nothing is listed: {why_empty(analysis)}"]
    if observations.constant:
        values = observations.values[observations.status == Status.COMPLETE]
        return [
            f"The metric never varies: all {len(values):,} results are "
            f"{brief(analysis.sign * float(values[0]))}, so no setting is better than another. "
            "Check that it is the right one."
        ]
    with one_blas_thread():
        return (_too_few(analysis) or _shift(analysis)) if analysis.model else []


def lesser_notes(analysis: Analysis, rows: Sequence[Alternative]) -> list[str]:
    """All other notes. Those on the shape of the best hill are for a list of optima alone."""
    return [*analysis.history.notes, *_blown_up(analysis), *_on_results(analysis, rows)]


def _blown_up(analysis: Analysis) -> list[str]:
    """The reruns that fell off a cliff, although the first run of their setting was ordinary."""
    posterior, history = analysis.posterior, analysis.history
    if posterior is None or posterior.beyond is None or not posterior.beyond.below:
        return []
    values, first = history.observations.values, history.observations.repeats.first
    rows, lowest = posterior.beyond.rows, np.nanmin(posterior.mode.observations.values)
    rows = rows[(values[rows] < lowest) & (values[first[rows]] >= lowest)]
    which = reruns_in_words({history.numbers[row]: history.numbers[first[row]] for row in rows})
    note = f"Settings that had worked did far worse when run again: {which}."
    return [f"{note} Their estimates count those runs too."] if len(rows) else []


def _on_results(analysis: Analysis, rows: Sequence[Alternative]) -> list[str]:
    history, failures = analysis.history, failure_notes(analysis.history)
    if not (analysis.optima or rows) or history.observations.constant:
        return failures
    piles = _piled_rows(analysis)
    piled = [row for pile in piles for row in pile]
    flukes = [row for row in _flukes(analysis) if row not in piled]
    first = [*_piles(analysis, piles), *_measured_best(analysis, rows, [*piled, *flukes])]
    if analysis.posterior is None or not analysis.optima or history.too_few:
        return [*first, *failures, *_pruning(analysis)]
    with one_blas_thread():
        return [
            *first,
            *_outliers(analysis, flukes),
            *failures,
            *_bounds(analysis),
            *([] if rows else [*_idle(analysis), *_unsettled(analysis)]),
            *_pruning(analysis),
        ]


def earlier_step(analysis: Analysis, choice: Alternative | None) -> list[str]:
    """The step at which the choice was clearly better than at its end, if there is one."""
    if choice is None or analysis.posterior is None or not choice.trial.intermediate_values:
        return []
    if analysis.history.is_cross_validated:  # the steps are folds
        return []
    timeline, value = Timeline.of(analysis.history.trials), analysis.sign * choice.value
    least = analysis.posterior.above(value, GOOD) - value
    if not timeline or not (steps := peak_and_end(choice.trial, analysis.sign, timeline, least)):
        return []
    peak, end = (f"step {s} ({brief(choice.trial.intermediate_values[s])})" for s in steps)
    return [
        f"Trial {choice.trial.number}, the choice, was clearly better at {peak} than at its end, "
        f"{end}. Use the model of that step, or stop the training there."
    ]


def why_empty(analysis: Analysis) -> str:
    """Why no optimum is listed, as the end of a sentence."""
    observations, trials = analysis.history.observations, analysis.history.trials
    if analysis.history.unmet:
        return analysis.history.unmet[0].lower() + analysis.history.unmet[1:]
    if analysis.candidates:
        likeliest = max(candidate.probability for candidate in analysis.candidates.values())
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
    count = int((history.observations.status == Status.COMPLETE).sum())
    if not history.too_few:
        return []
    return [
        f"With {counted(count, 'complete trial')} for "
        f"{counted(len(history.space.parameters), 'parameter')}, there are too few trials to say "
        "how good these rows are, what mattered, or how much more is to be had."
    ]


def _measured_best(analysis: Analysis, rows: Sequence[Alternative], noted: list[int]) -> list[str]:
    """Why the trial that Optuna calls the best is not the first row, if it is not."""
    history, sign = analysis.history, analysis.sign
    observations = history.observations
    values = np.array(
        [sign * t.values[0] if t.state == TrialState.COMPLETE else np.nan for t in history.trials]
    )
    values[~np.isfinite(values) | (observations.constraints > 0).any(axis=1)] = -np.inf
    trial = history.trials[row := int(values.argmax())]
    if not rows or values[row] == -np.inf or trial.number == rows[0].trial.number:
        return []
    if observations.infeasible[row]:
        why = "it does not keep within the limits"
    elif row in noted:
        return []  # that has a note of its own
    elif observations.status[row] != Status.COMPLETE:
        why = "the pruner had stopped it, so it did not finish"
    elif trial.params == rows[0].params:
        why = f"it is one of the {rows[0].runs} runs of row 1, which shows their mean"
    elif brief(trial.values[0]) == brief(rows[0].value):
        why = "row 1 ties with it"
    elif observations.repeats.runs[row] > 1:
        why = "the other runs of its setting did worse"
    else:
        why = "the trials around it suggest that this was luck"
    return [f"Trial {trial.number} measured best, at {brief(trial.values[0])}, but {why}."]


def _shift(analysis: Analysis) -> list[str]:
    assert analysis.model is not None
    trials = analysis.history.trials
    # The rows of a table took no time, and may be in any order.
    if not trials[-1].duration or (shift := find_shift(analysis.model)) is None:
        return []
    return [
        f"From about trial {trials[shift[0]].number} on, like settings give "
        f"{'better' if shift[1] else 'worse'} results than before. If the data or the code "
        "changed, the rows mix results that cannot be compared, so start a new study. "
        "MultimodalSampler(earlier=[study]) tries this one's best settings first."
    ]


def _can_widen(parameter: Parameter, value: float) -> bool:
    """Whether a range may go on beyond its bound. A penalty ends at 0, a count or a share at 1."""
    is_low = value == parameter.decode(np.zeros(1))
    return not (value == 0 or (value == 1 and is_low == isinstance(value, int)))


def _bounds(analysis: Analysis) -> list[str]:
    if analysis.history.further_objectives or not (
        analysis.posterior and analysis.posterior.explains
    ):
        return []
    best, space = analysis.optima[0], analysis.history.space
    parameters, outermost = space.parameters, space.domain.on_bound(analysis.points[0])
    places = {name: analysis.points[0][space.columns[name]] for name in best.on_boundary}
    pressing = [
        f"{name}={brief(parameters[name].decode(place.round()))}"
        for name, place in places.items()
        if parameters[name].numeric and parameters[name].axis.size > 2
        # A bound that follows other parameters is not one that the user can simply widen.
        if outermost[space.columns[name]].all() and name not in space.relative
        if _can_widen(parameters[name], parameters[name].decode(place.round()))
        if presses_on_bound(analysis.posterior, analysis.points[0], list(parameters).index(name))
    ]
    if not pressing:
        return []
    return [
        f"The best lies on a bound, at {listing(pressing)}. If you can widen that range, there may "
        "be a better model beyond it."
    ]


def _idle(analysis: Analysis) -> list[str]:
    assert analysis.model is not None
    names = [list(analysis.history.space.parameters)[axis] for axis in idle_axes(analysis.model)]
    verb = "makes" if len(names) == 1 else "make"
    note = f"Among the good trials, {listing(names)} {verb} no difference that shows."
    return [note] if names else []


def _flukes(analysis: Analysis) -> list[int]:
    """The far outliers that two trials nearby contradict by a span, unless all of them are poor."""
    if (model := analysis.model) is None or model.exact:
        return []
    gp, rows, warping = model.objective, model.rows, model.warping
    both = np.stack([model.observations.values[rows], warping.to_objective(gp.smoothed())])
    lone = model.observations.eligible[rows] & (model.observations.repeats.runs[rows] == 1)
    far = (gp.noises > 50 * gp.noise) & (np.ptp(warping.in_spans(both), axis=0) > 1)
    near = model.domain.squared_distances(gp.points[far], gp.points) < DETAIL_WIDTH**2
    far[far] = near.sum(axis=1) > 2
    return rows[lone & far & (both.max(axis=0) > warping.typical)].tolist()


def _outliers(analysis: Analysis, rows: list[int]) -> list[str]:
    trials = [analysis.history.trials[row] for row in rows]
    which = listing(f"{trial.number} ({brief(trial.values[0])})" for trial in trials)
    note = f"Some results are outliers, far from the trials around them: trial {which}."
    return [note] if trials else []


def _piled_rows(analysis: Analysis) -> list[list[int]]:
    """At each end of the results, the rows of several settings with one value far from the rest."""
    observations, piles = analysis.history.observations, []
    values = np.where(observations.status == Status.COMPLETE, observations.values, np.nan)
    for end in np.nanmax(values), np.nanmin(values):
        rows, gaps = np.flatnonzero(values == end), np.abs(values / 2 - end / 2)
        if len(np.unique(observations.settings[rows])) > 2 and (gaps > 0).sum() > 2:
            nearest, usual = np.quantile(gaps[gaps > 0], [0, 0.5])
            piles += [rows.tolist()] if nearest > usual / 2 else []
    return piles


def _piles(analysis: Analysis, piles: list[list[int]]) -> list[str]:
    trials = analysis.history.trials
    return [
        f"{counted(len(rows), 'trial')} returned exactly {brief(trials[rows[0]].values[0])}, far "
        "from all other results. If that value stands for a timeout or an error, return NaN."
        for rows in piles
    ]


def _unsettled(analysis: Analysis) -> list[str]:
    assert analysis.posterior is not None
    if (probability := analysis.optima[0].probability) >= LIKELY:
        return []
    names = list(analysis.history.space.parameters)
    unsettled = listing(names[axis] for axis in open_axes(analysis.posterior, analysis.points[0]))
    return [
        f"The best result is not pinned down as a top (probability {probability:.2f}): "
        f"changing {unsettled} may still improve it."
    ]


def _pruning(analysis: Analysis) -> list[str]:
    status = analysis.history.observations.status
    pruned = int((status == Status.PRUNED).sum())
    ours = any((verdict := read_verdict(t)) and verdict.stop for t in analysis.history.trials)
    risk = (
        ", and pruners other than MultimodalPruner tend to stop the small and the different models"
    )
    if 2 * pruned <= len(status) or analysis.history.is_cross_validated:
        return []
    return [
        f"Most trials were pruned: {pruned:,} of {len(status):,}. Only complete trials are listed"
        f"{'' if ours else risk}."
    ]

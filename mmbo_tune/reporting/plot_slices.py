"""The result along each parameter that matters, while the others keep the choice's values."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.rows import Alternative, Change
from mmbo_tune.arrays import Array, evenly_spaced, one_blas_thread
from mmbo_tune.errors import InputError
from mmbo_tune.history.history import encode_trials
from mmbo_tune.model.observations import Status
from mmbo_tune.model.posterior import summary
from mmbo_tune.model.tolerances import LITTLE
from mmbo_tune.reporting import plot_style as style
from mmbo_tune.reporting.charts import value_limits
from mmbo_tune.reporting.plot_optima import MOST_PANELS
from mmbo_tune.space.parameter import parameter_of

# A curve has this many points, and a row of the figure this many panels.
STEPS, ACROSS = 60, 3


def draw_slices(
    analysis: Analysis,
    choice: Alternative | None,
    shares: Mapping[str, float],
    changes: Sequence[Change],
) -> Figure:
    """A panel for each change that is worth something, and each parameter with a share of note.

    If none is known to matter, all are drawn.
    """
    if choice is None or (posterior := analysis.posterior) is None:
        raise InputError("There is nothing to plot: no feasible trial has a parameter that varies.")
    space, lead = analysis.history.space, "The result along each parameter that matters"
    names = [change.name for change in changes if change.worth.interval[0] > 0]
    names += [name for name, share in shares.items() if share >= LITTLE and name not in names]
    if not (names := [name for name in names if name in choice.params]):
        names = [name for name in space.parameters if name in choice.params]
        lead = "No parameter is known to matter"
    names = names[:MOST_PANELS]
    rows = math.ceil(len(names) / ACROSS)
    figure = style.new_figure(style.WIDTH, 1.2 + 2.2 * rows)
    grid = figure.subplots(rows, math.ceil(len(names) / rows), sharey=True, squeeze=False)
    point = encode_trials(space, [choice.trial])[0]
    point = np.where(np.isnan(point), space.domain.rest, point)
    with one_blas_thread():
        ends = [
            _draw_panel(axes, analysis, choice, point, name)
            for axes, name in zip(grid.flat, names, strict=False)
        ]
    for axes in grid.flat[len(names) :]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(style.literal(analysis.history.metric, 24))
    # Far poorer trials, and the far end of a wide band, would press the curves into a line.
    shown = [analysis.sign * posterior.mode.warping.typical, *choice.interval]
    values = np.concatenate([shown, *ends])
    style.limit_values(grid[0, 0], *value_limits(np.nanmin(values), np.nanmax(values), 1.0))
    handles = [handle for axes in figure.axes for handle in axes.get_legend_handles_labels()[0]]
    entries = {handle.get_label(): handle for handle in handles}.values()
    style.legend_below(figure, handles=list(entries), ncols=5)
    figure.suptitle(f"{lead}\nThe others are as in trial {choice.trial.number}, the choice")
    return figure


def _draw_panel(
    axes: Axes, analysis: Analysis, choice: Alternative, point: Array, name: str
) -> Array:
    """One parameter's curve, which ends where trials are likely infeasible.

    Returns its values, less those beyond a cliff.
    """
    assert analysis.posterior is not None
    history, model, space = analysis.history, analysis.posterior.mode, analysis.history.space
    parameters = dict(space.parameters)
    if name in space.relative and not choice.trial.distributions[name].single():
        parameters[name] = parameter_of(choice.trial.distributions[name], relative=True)
    parameter, domain = parameters[name], model.domain.since_last_edit()
    columns, places = style.sweep(parameter, STEPS)
    line = domain.along(point, list(parameters).index(name), columns)
    middle, low, high = summary(analysis.sign * analysis.posterior.draws_at(line)).T
    allowed = (line[:, space.columns[name]] == columns).all(axis=1)
    middle[~allowed | model.feasibility.is_ruled_out(line)] = np.nan
    low, high = (np.where(np.isnan(middle), np.nan, end) for end in (low, high))
    band = {"color": style.MODEL, "alpha": 0.25, "label": "90% interval"}
    if parameter.ordered:
        axes.fill_between(places, low, high, lw=0, **band)  # type: ignore[arg-type]
        axes.plot(places, middle, color=style.MODEL, label="estimate")
    else:
        axes.vlines(places, low, high, lw=14, **band)  # type: ignore[arg-type]
        axes.plot(places, middle, "_", ms=14, mew=2, color=style.MODEL, label="estimate")
        axes.set_xlim(-0.5, len(places) - 0.5)

    rows = np.flatnonzero(history.observations.status == Status.COMPLETE)
    trials = [history.trials[row] for row in rows[evenly_spaced(len(rows), style.MOST_DOTS)]]
    trials = [trial for trial in trials if name in trial.params]
    at = style.coordinates(parameter, [trial.params[name] for trial in trials])
    values = [trial.values[0] for trial in trials]
    axes.plot(at, values, "o", label="trials", **style.FAINT_DOTS)
    if name in space.defaults:
        default = style.coordinates(parameter, [space.defaults[name]])[0]
        axes.axvline(default, color=style.TRIAL, ls="--", lw=1, label="default")
    own = style.coordinates(parameter, [choice.params[name]])
    axes.plot(own, choice.predicted_value, "o", color=style.ACCENT, ms=7, label="choice")
    style.label_axis(axes, "x", name, parameters, ticks=5)
    axes.spines[["top", "right"]].set_visible(False)
    return middle[model.feasibility.violation(line) == 0]

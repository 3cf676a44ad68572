"""The model itself, for spaces of one or two parameters."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import SubFigure

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.rows import Optimum
from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.history.history import params_of
from mmbo_tune.model.observations import Status
from mmbo_tune.reporting import plot_style as style
from mmbo_tune.reporting.charts import value_limits
from mmbo_tune.space.axes import Continuous
from mmbo_tune.space.parameter import Parameter

Numbered: TypeAlias = Sequence[tuple[int, Optimum]]

# Colours and axes end this many spans below the typical value, so that the good region shows.
DEPTH_SHOWN = 2.0
NO_RESULT = "no usable result"


def trial_coordinates(analysis: Analysis, name: str) -> tuple[Array, Array]:
    """The rows that have a parameter, thinned if very many, and their place on it."""
    history, parameter = analysis.history, analysis.history.space.parameters[name]
    every = evenly_spaced(len(history.trials), style.MOST_DOTS)
    known = {row: params_of(history.trials[row]) for row in every.tolist()}
    space = history.space
    active = space.domain.active(history.observations.points)[:, space.columns[name].start]
    rows = [row for row, params in known.items() if name in params and active[row]]
    return np.array(rows, dtype=int), style.coordinates(
        parameter, [known[row][name] for row in rows]
    )


def _lowest_shown(analysis: Analysis) -> float:
    assert analysis.model is not None
    return float(analysis.model.warping.from_spans(-1 - DEPTH_SHOWN))


def draw_curve(figure: SubFigure, analysis: Analysis, optima: Numbered) -> int:
    """The posterior mean with a 95% band. Returns the number of optima drawn."""
    model, sign, observations = analysis.model, analysis.sign, analysis.history.observations
    assert model is not None
    ((name, parameter),) = analysis.history.space.parameters.items()
    axes = figure.subplots()
    columns, x = style.sweep(parameter, 400)
    mean, sd = model.objective.predict(columns)
    if (beyond := model.feasibility.beyond) is not None:
        mean[beyond.mean(columns) > 0] = np.nan
    low, middle, high = (sign * model.warping.to_objective(mean + z * sd) for z in (-1.96, 0, 1.96))
    if parameter.ordered:
        axes.plot(x, middle, color=style.MODEL, label="model")
        axes.fill_between(x, low, high, color=style.MODEL, alpha=0.2, lw=0, label="95% interval")
    else:
        reach = np.abs([low - middle, high - middle])[:: int(sign)]
        axes.errorbar(x, middle, reach, fmt="_", color=style.MODEL, label="model, 95% interval")
    rows, at = trial_coordinates(analysis, name)
    good, values = observations.eligible[rows], sign * observations.values[rows]
    axes.plot(at[good], values[good], "o", color=style.TRIAL, ms=4, label="trial")
    if not good.all():
        place, low = axes.get_xaxis_transform(), np.full((~good).sum(), 0.03)
        axes.plot(at[~good], low, "x", color=style.TRIAL, transform=place, label=NO_RESULT)
    for number, optimum in optima:
        style.mark(
            axes, style.coordinates(parameter, [optimum.params[name]])[0], optimum.value, number
        )
    if not model.warping.scale.is_linear:
        worst = max(np.nanmin(model.observations.values), _lowest_shown(analysis))
        ends = sorted(sign * np.array([worst, np.nanmax(model.observations.values)]))
        style.limit_values(axes, *value_limits(ends[0], ends[1], 1.0))
    else:
        bottom, top = sorted(sign * np.array(axes.get_ylim()))
        bottom = max(bottom, float(model.warping.from_spans(-2 - DEPTH_SHOWN)))
        top = min(top, float(model.warping.from_spans(1.0)))
        axes.set_ylim(*sorted([sign * bottom, sign * (top + 0.04 * (top - bottom))]))
    style.label_axis(axes, "x", name, analysis.history.space.parameters)
    axes.set_ylabel(style.literal(analysis.history.metric))
    style.legend_below(figure, ncols=4)
    return len(optima)


def _edges(parameter: Parameter, centres: Array) -> Array:
    """Borders halfway between the centres, on the parameter's scale."""
    x = np.log(centres) if parameter.log else centres
    overhang = 0.0 if isinstance(parameter.axis, Continuous) else 0.5
    edges = np.r_[
        x[0] - overhang * (x[1] - x[0]), (x[1:] + x[:-1]) / 2, x[-1] + overhang * (x[-1] - x[-2])
    ]
    return np.exp(edges) if parameter.log else edges


def draw_map(figure: SubFigure, analysis: Analysis, optima: Numbered) -> int:
    """The posterior mean in colour. Returns the number of optima drawn."""
    model, sign, history = analysis.model, analysis.sign, analysis.history
    assert model is not None
    # The parameter with more levels gets the longer side.
    pair = list(history.space.parameters.items())
    flipped = pair[1][1].axis.size > pair[0][1].axis.size
    (x_name, across), (y_name, up) = pair[::-1] if flipped else pair
    (x_columns, x), (y_columns, y) = style.sweep(across, 160), style.sweep(up, 120)
    parts = [np.tile(x_columns, (len(y), 1)), np.repeat(y_columns, len(x), axis=0)]
    grid = np.hstack(parts[::-1] if flipped else parts)
    values = model.warping.to_objective(model.objective.mean(grid))
    if not model.warping.scale.is_linear:  # above the best, the scale would run past its pole
        values = np.minimum(values, model.warping.best)
    if model.exact:
        rows = model.observations.row_of(grid)
        known = (rows >= 0) & history.observations.eligible[rows]
        values[known] = history.observations.values[rows[known]]
    absent = (model.feasibility.violation(grid) > 0) | ~model.domain.holds(grid)

    axes = figure.subplots()
    shown = values[~absent] if not absent.all() else values
    lowest = min(max(shown.min(), _lowest_shown(analysis)), shown.max())
    low, high = sorted(sign * np.array([lowest, shown.max()]))
    image = np.where(absent, np.nan, sign * values).reshape(len(y), len(x))
    colours = "viridis" if sign > 0 else "viridis_r"
    norm = Normalize(low, high)
    if not model.warping.scale.is_linear and value_limits(low, high, 1.0)[2]:
        norm = LogNorm(low, high) if low > 0 else SymLogNorm(-high, vmin=low, vmax=high)
    mesh = axes.pcolormesh(
        _edges(across, x), _edges(up, y), image, cmap=colours, norm=norm, rasterized=True
    )
    axes.set_facecolor("#dddddd")
    extend = "neither" if lowest <= shown.min() else "min" if sign > 0 else "max"
    everything = model.exact and history.used_up
    label = style.literal(analysis.history.metric) + ("" if everything else ", modelled")
    figure.colorbar(mesh, label=label, extend=extend, pad=0.03)
    if not everything:
        (rows, at_x), (_, at_y) = (trial_coordinates(analysis, name) for name in (x_name, y_name))
        good = history.observations.eligible[rows]
        bad = ~good & (history.observations.status[rows] != Status.PENDING)
        scatter = partial(axes.scatter, s=22 if len(rows) < 300 else 4, clip_on=False)
        scatter(at_x[good], at_y[good], c="white", edgecolors="black", lw=0.6, label="trial")
        if bad.any():
            scatter(at_x[bad], at_y[bad], c="black", marker="x", lw=1, label=NO_RESULT)
        style.legend_below(figure, ncols=2)
    for number, optimum in optima:
        at = [
            style.coordinates(p, [optimum.params[n]])[0]
            for n, p in ((x_name, across), (y_name, up))
        ]
        style.mark(axes, at[0], at[1], number)
    style.label_axis(axes, "x", x_name, dict(pair))
    style.label_axis(axes, "y", y_name, dict(pair))
    axes.set(xlim=_edges(across, x)[[0, -1]], ylim=_edges(up, y)[[0, -1]])
    return len(optima)

"""The picture of a study's optima. Many parameters get a panel each, with a row an optimum."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.errors import InputError
from mmbo_tune.reporting import plot_style as style
from mmbo_tune.reporting.plot_surfaces import Numbered, draw_curve, draw_map, trial_coordinates
from mmbo_tune.text.words import brief, counted

# More marks than these cannot be read at the size of a page.
MOST_MARKS = 40
MOST_OPTIMA, MOST_PANELS, PANELS_ACROSS = 12, 12, 4


def draw_optima(analysis: Analysis) -> Figure:
    """The picture of an analysis."""
    if analysis.model is None:
        raise InputError("There is nothing to plot: no feasible trial has a parameter that varies.")
    space, found = analysis.history.space, len(analysis.optima)
    marks, size = list(enumerate(analysis.optima[:MOST_MARKS], 1)), len(space.parameters)
    draw, height = draw_profiles, profiles_height(size, len(marks))
    if size <= 2 and space.domain.is_plain and not space.relative:
        draw, height = (draw_curve, 3.6) if size == 1 else (draw_map, 4.8)
    figure = style.new_figure(style.WIDTH, height)
    part = figure.subfigures(squeeze=False)[0, 0]
    with one_blas_thread():
        shown = draw(part, analysis, marks)
    title = f"{counted(found, 'local optimum', 'local optima')} in "
    title += counted(len(analysis.history.trials), "trial")
    part.suptitle(f"{title}, the best {shown} shown" if shown < found else title, fontweight="bold")
    return figure


def _layout(parameters: int) -> tuple[int, int]:
    panels = min(parameters, MOST_PANELS)
    rows = math.ceil(panels / PANELS_ACROSS)
    return rows, math.ceil(panels / rows)


def profiles_height(parameters: int, optima: int) -> float:
    """The height that the view needs, in inches."""
    return 0.9 + _layout(parameters)[0] * (1.1 + 0.27 * max(min(optima, MOST_OPTIMA), 2))


def draw_profiles(figure: SubFigure, analysis: Analysis, optima: Numbered) -> int:
    """Each optimum's value and range on each axis. Returns the number of optima drawn."""
    space, optima = analysis.history.space, optima[:MOST_OPTIMA]
    names = list(space.parameters)
    if len(names) > MOST_PANELS and optima:
        spread = {n: np.ptp(analysis.points[:, c], axis=0).max() for n, c in space.columns.items()}
        names = sorted(names, key=lambda name: -spread[name])
    grid = figure.subplots(*_layout(len(names)), sharey=True, squeeze=False)
    for axes, name in zip(grid.flat, names, strict=False):
        parameter = space.parameters[name]
        low, high = style.sweep(parameter, 2)[1][[0, -1]]
        axes.plot([low, high], [0, 0], lw=0)
        bar: dict[str, Any] = (
            {"lw": 7, "solid_capstyle": "butt"} if parameter.ordered else {"lw": 0, "marker": "s"}
        )
        bar |= {"color": style.MODEL, "alpha": 0.35, "label": "range at little loss"}
        for row, (_, optimum) in enumerate(optima):
            if name not in optimum.params:
                place = axes.get_yaxis_transform()
                axes.text(
                    0.5, row, "absent", transform=place, c=style.TRIAL, ha="center", va="center"
                )
                continue
            reach = style.coordinates(parameter, optimum.ranges[name])
            if parameter.axis.periodic and reach[0] > reach[-1]:  # it passes the range's ends
                reach = np.array([low, reach[-1], np.nan, reach[0], high])
            axes.plot(reach, [row] * len(reach), **bar)
            own = style.coordinates(parameter, [optimum.params[name]])
            axes.plot(own, row, "o", color=style.ACCENT, label="optimum")
        at = trial_coordinates(analysis, name)[1]
        axes.plot(at, np.full(len(at), len(optima)), "|", color=style.TRIAL, alpha=0.4)
        style.label_axis(axes, "x", name, space.parameters, ticks=4 if grid.shape[1] > 3 else 5)
        axes.grid(axis="y", color="#e6e6e6")
        axes.margins(x=0.1)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid.flat[len(names) :]:
        axes.set_visible(False)
    first = grid[0, 0]
    labels = [f"#{number}  {brief(optimum.value)}" for number, optimum in optima]
    first.set_yticks(range(len(optima) + 1), [*labels, "all trials"])
    first.set_ylim(len(optima) + 0.6, -0.6)
    for axes in grid[:, 0]:
        axes.set_ylabel(style.literal(analysis.history.metric, 20))
    handles, texts = first.get_legend_handles_labels()
    title = f"The {MOST_PANELS} of {len(names)} parameters that differ most"
    style.legend_below(
        figure,
        handles[1::-1],
        texts[1::-1],
        ncols=2,
        title=title if len(names) > MOST_PANELS else None,
    )
    return len(optima)

"""Curves against the budget spent, one for each method."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mmbo_tune.arrays import Array
from mmbo_tune.reporting.plot_style import ACCENT, MODEL, WIDTH, literal, new_figure

COLOURS: tuple[str, ...] = (ACCENT, MODEL, "#7f7f7f", "#2f9e44", "#e08e0b", "#7b4fb5", "#17a2b8")
COLOURS += (
    "#8c564b",
    "#e377c2",
)


def draw_progress(
    panels: Mapping[str, Mapping[str, Array]], across: int, label: str = ""
) -> Figure:
    """A panel for each title. In it, each method's mean over its runs, shape (runs, budget).

    The band is one standard error.
    """
    across = min(across, len(panels))
    down = -(-len(panels) // across)
    figure = new_figure(WIDTH, 0.9 + down * (2.8 if across < 3 else 1.6))
    grid = figure.subplots(down, across, squeeze=False, sharey=bool(label))
    for axes, (title, methods) in zip(grid.flat, panels.items(), strict=False):
        for index, (method, runs) in enumerate(methods.items()):
            x, mean = np.arange(1, runs.shape[1] + 1), runs.mean(axis=0)
            error = runs.std(axis=0) / np.sqrt(max(len(runs) - 1, 1))
            colour = COLOURS[index % len(COLOURS)]
            width, order = (1.2, 2) if index else (2.2, 3)
            axes.plot(x, mean, color=colour, lw=width, label=literal(method), zorder=order)
            axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.12, lw=0)
        axes.set_title(literal(title, 45), size=10)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel(label)
    figure.supxlabel("evaluations", size=10)
    entries = grid[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=7, frameon=False, columnspacing=1.2)
    return figure

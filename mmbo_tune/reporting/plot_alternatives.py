"""The alternatives: value against each cost or, without costs, what each ban loses."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.rows import Alternative, estimates_of, ranking
from mmbo_tune.arrays import evenly_spaced
from mmbo_tune.errors import InputError
from mmbo_tune.reporting import plot_style as style
from mmbo_tune.reporting.charts import View, span_of, spread_apart
from mmbo_tune.text.words import column_of, counted

# Inches for a panel's height, and for a line of text.
PANEL, LINE = 3.4, 0.22
# Points between the centres of two numbered discs.
DISC = 15


def draw_alternatives(analysis: Analysis, choices: Sequence[Alternative]) -> Figure:
    """The picture of an analysis's alternatives."""
    if not choices:
        raise InputError("There is nothing to plot: no feasible trial has completed.")
    costs, metric = analysis.history.costs, analysis.history.metric
    is_noisy = any(choice.interval[0] < choice.interval[1] for choice in choices)
    if costs:
        rows, lines = math.ceil(len(costs) / 2), math.ceil(len(choices) / 2)
        figure = style.new_figure(style.WIDTH, PANEL * rows + LINE * lines + 0.5)
        panels = figure.subplots(rows, min(len(costs), 2), sharey=True, squeeze=False)
        for index, axes in enumerate(panels.flat):
            axes.set_visible(index < len(costs))
            if index < len(costs):
                _draw_cost(axes, analysis, choices, index)
        for axes in panels[:, 0]:
            axes.set_ylabel(style.literal(f"estimated {metric}" if is_noisy else metric))
        labels = _numbered_reasons(choices)
        blank = [panels[0, 0].plot([], [], " ")[0] for _ in labels]
        style.legend_below(figure, blank, labels, ncols=2, handlelength=0)
    else:
        figure = style.new_figure(style.WIDTH, 1.3 + 1.7 * LINE * len(choices))
        _draw_losses(figure.subplots(), choices, metric)
    trials = counted(len(analysis.history.trials), "trial")
    figure.suptitle(f"{counted(len(choices), 'alternative')} in {trials}", fontweight="bold")
    if costs:
        figure.draw_without_rendering()  # the panels' sizes decide which marks collide
    for axes, cost in zip(figure.axes, costs, strict=False):
        _mark_apart(axes, choices, cost.name)
    return figure


def _numbered_reasons(choices: Sequence[Alternative]) -> list[str]:
    reasons = style.distinct_labels([choice.reason for choice in choices], 46)
    return [f"{number}  {reason}" for number, reason in enumerate(reasons, start=1)]


def _draw_cost(axes: Axes, analysis: Analysis, choices: Sequence[Alternative], index: int) -> None:
    """Every setting's estimate, the best under each cap, and the choices, as on the page."""
    history, sign, rows = (
        analysis.history,
        analysis.sign,
        ranking(analysis.history, analysis.posterior),
    )
    cost, costs = history.costs[index], history.observations.costs[:, index]
    rows = rows[np.isfinite(costs[rows])]
    rows = rows[np.argsort(costs[rows], kind="stable")]
    paid = cost.sign * costs[rows]
    values = estimates_of(history, analysis.posterior, rows)[:, 1]
    if view := View.of(paid, values, span_of(choices)):
        style.limit_values(axes, view.bottom, view.top, view.log_values)
        if view.log:
            axes.set_xscale("log")
            axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.plot([view.left, view.right], [view.bottom] * 2, " ")  # Matplotlib adds its margins
        axes.set_xlim(axes.get_xlim())
    dots = evenly_spaced(len(paid), style.MOST_DOTS)
    axes.plot(paid[dots], values[dots], "o", label="settings", **style.FAINT_DOTS)
    best = sign * np.maximum.accumulate(sign * values)
    axes.step(paid, best, where="post", color=style.MODEL, lw=1.2, label="best under a cap")
    axes.legend(loc="lower right" if sign == cost.sign else "best", frameon=False, fontsize="small")
    for choice in choices:
        axes.plot([choice.costs[cost.name]] * 2, choice.interval, color=style.ACCENT, lw=1.4)
    axes.set_xlabel(style.distinct_labels([c.name for c in analysis.history.costs], 40)[index])
    axes.spines[["top", "right"]].set_visible(False)


def _mark_apart(axes: Axes, choices: Sequence[Alternative], name: str) -> None:
    """Number the choices. A disc that would hide another moves aside, on a line to its place."""
    known = {n: c for n, c in enumerate(choices, start=1) if math.isfinite(c.costs[name])}
    places = np.reshape([(c.costs[name], c.predicted_value) for c in known.values()], (-1, 2))
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    gap = DISC * axes.figure.dpi / 72
    spots = spread_apart(axes.transData.transform(places), gap, axes.bbox.min, axes.bbox.max)
    for number, place, spot in zip(
        known, places, axes.transData.inverted().transform(spots), strict=True
    ):
        axes.plot(*np.c_[place, spot], color=style.ACCENT, lw=0.8, marker=".", markevery=[0])
        style.mark(axes, spot[0], spot[1], number)


def _draw_losses(axes: Axes, choices: Sequence[Alternative], metric: str) -> None:
    losses = [abs(choices[0].predicted_value - choice.predicted_value) for choice in choices]
    bars = axes.barh(range(len(choices)), losses, color=style.ACCENT, height=0.6)
    axes.bar_label(bars, column_of([choice.predicted_value for choice in choices]), padding=4)
    sign = np.sign(choices[0].predicted_value - choices[-1].predicted_value) or 1.0
    ends = sign * (choices[0].predicted_value - np.array([choice.interval for choice in choices]))
    axes.hlines(np.arange(len(choices)) + 0.38, *ends.T, color=style.TRIAL, lw=1.2)
    axes.set_yticks(range(len(choices)), _numbered_reasons(choices))
    axes.set_xlabel(f"{style.literal(metric, 30)} lost against the best")
    axes.set_xlim(min(ends.min(), 0), 1.2 * max(*losses, ends.max()) or 1)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)

"""What all pictures share: size, colours, literal text, and axes in a parameter's own values."""

from collections.abc import Mapping, Sequence
from os.path import commonprefix
from typing import Any, Literal

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mmbo_tune.arrays import Array
from mmbo_tune.space.axes import ticks_of
from mmbo_tune.space.parameter import Choice, Parameter
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import brief, printable

# Inches. At the width of a README, 10-point text stays legible.
WIDTH = 8.0
ACCENT, MODEL, TRIAL = "#d1342f", "#2b6cb0", "#555555"
LONGEST_LABEL, MOST_TICKS, MOST_DOTS = 60, 12, 2000
#: How the trials are drawn where they are only the background.
FAINT_DOTS: dict[str, Any] = {"color": TRIAL, "ms": 3, "alpha": 0.35, "mew": 0}


def new_figure(width: float, height: float) -> Figure:
    """A figure that ``pyplot.show`` and notebooks display."""
    return pyplot.figure(figsize=(width, height), dpi=110, layout="constrained")


def literal(text: object, longest: int = LONGEST_LABEL) -> str:
    """Text that matplotlib does not read as mathematics, cut to a length that fits."""
    text = printable(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def distinct_labels(texts: Sequence[str], longest: int) -> list[str]:
    """``literal`` for each text. Those that would be cut alike show the part that differs."""
    labels = [literal(text, longest) for text in texts]
    for label in {label for label in labels if labels.count(label) > 1}:
        rows = [row for row, other in enumerate(labels) if other == label]
        shared = len(commonprefix([texts[row] for row in rows]))  # noqa: RUF071 - no paths
        start = max(min(shared, max(len(texts[row]) for row in rows) - longest + 1), shared - 3, 0)
        tails = [texts[row][start:] for row in rows]
        if len(set(tails)) > 1:
            tails = (
                distinct_labels(tails, longest) if start else [literal(t, len(t)) for t in tails]
            )
            for row, tail in zip(rows, tails, strict=True):
                labels[row] = f"…{tail}" if start else tail
    return labels


def mark(axes: Axes, x: float, y: float, label: object) -> None:
    """A numbered disc."""
    disc = {"boxstyle": "circle,pad=0.2", "fc": ACCENT, "ec": "white", "lw": 1.0}
    font: dict[str, Any] = {"color": "white", "weight": "bold", "size": 9}
    axes.text(x, y, str(label), ha="center", va="center", bbox=disc, zorder=5, **font)


def legend_below(figure: Figure | SubFigure, *entries: Any, **options: Any) -> None:
    """A legend under all panels."""
    figure.legend(*entries, loc="outside lower center", frameon=False, **options)


def coordinates(parameter: Parameter, values: Sequence[Any]) -> Array:
    """Where values stand on the parameter's axis: numbers at themselves, categories by rank."""
    if isinstance(parameter, Choice) and not parameter.numeric:
        return parameter.levels(values)
    return np.array(values, dtype=float)


def sweep(parameter: Parameter, count: int) -> tuple[Array, Array]:
    """At most ``count`` values across the parameter: their columns and their coordinates."""
    columns = ticks_of(parameter.axis, count)
    return columns, coordinates(parameter, [parameter.decode(row) for row in columns])


def label_axis(
    axes: Axes,
    which: Literal["x", "y"],
    name: str,
    parameters: Mapping[str, Parameter],
    ticks: int = MOST_TICKS,
) -> None:
    """Give an axis one of the parameters' name, scale and values."""
    parameter, names = parameters[name], list(parameters)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_label_text(distinct_labels(names, 3 * ticks + 12)[names.index(name)])
    if parameter.log:
        axes.set(**{f"{which}scale": "log"})
    axis.set_minor_locator(NullLocator())
    if isinstance(parameter, Choice) or parameter.axis.size <= ticks:
        columns = sweep(parameter, int(parameter.axis.size))[0]
        stride = -(-len(columns) // (ticks if parameter.ordered else 2 * ticks))
        values = [parameter.decode(row) for row in columns[::stride]]
        labels = distinct_labels(list(map(brief, hidden(name, values))), 14)
        crowded = which == "x" and sum(map(len, labels)) > 5 * ticks
        axis.set_ticks(coordinates(parameter, values), labels, rotation=40 * crowded)
    elif parameter.log:
        narrow = np.log10(float(parameter.high) / float(parameter.low)) < ticks / 3
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=ticks))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    else:
        axis.set_major_locator(MaxNLocator(ticks * 2 // 3, integer=isinstance(parameter.low, int)))


def limit_values(axes: Axes, bottom: float, top: float, log: bool) -> None:
    """Set the upright axis. Below zero, a ``log`` axis is the mirror image of the usual one."""
    if log and top < 0:
        axes.set_yscale("symlog", linthresh=-top / 10)
    elif log:
        axes.set_yscale("log")
    axes.set_ylim(bottom, top)

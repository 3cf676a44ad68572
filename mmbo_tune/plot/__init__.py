"""Pictures of optima."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from optuna import Study

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.errors import InputError
from mmbo_tune.plot.profiles import draw_profiles, profiles_height
from mmbo_tune.plot.style import WIDTH, literal, new_figure
from mmbo_tune.plot.surfaces import draw_curve, draw_map
from mmbo_tune.study.optima import Analysis, analyse_study, best_first
from mmbo_tune.text import counted

__all__ = ["plot_optima"]

# More marks or branches than these cannot be read at the size of a page.
MOST_MARKS, MOST_BRANCHES = 40, 6


def plot_optima(
    study: Study, *, threshold: float | None = None, min_probability: float | None = None
) -> Figure:
    """Draw a study's optima, numbered as ``find_optima`` lists them with the same options.

    One parameter gives a curve with its uncertainty, and two a map of the model. More give a
    panel for each parameter, which shows how the optima differ. Each branch of a conditional
    space has its own part of the figure.
    """
    analyses = analyse_study(study, threshold, min_probability)
    return draw_optima(analyses, (study.metric_names or ["value"])[0])


def draw_optima(analyses: Sequence[Analysis], metric: str) -> Figure:
    """The picture of some analyses."""
    ranks = {optimum.trial.number: n for n, optimum in enumerate(best_first(list(analyses)), 1)}
    drawn = [analysis for analysis in analyses if analysis.model is not None]
    if not drawn:
        raise InputError("There is nothing to plot: no feasible trial has a parameter that varies.")
    drawn.sort(key=lambda a: min((ranks[o.trial.number] for o in a.optima), default=np.inf))
    drawn = drawn[:MOST_BRANCHES]
    marks = [sorted((ranks[o.trial.number], o) for o in a.optima)[:MOST_MARKS] for a in drawn]
    sizes = [len(analysis.history.space.parameters) for analysis in drawn]
    heights = [
        {1: 3.6, 2: 4.8}.get(n) or profiles_height(n, len(m))
        for n, m in zip(sizes, marks, strict=True)
    ]
    figure = new_figure(WIDTH, sum(heights))
    parts = figure.subfigures(len(drawn), 1, height_ratios=heights, squeeze=False)[:, 0]
    for part, analysis, numbered, size in zip(parts, drawn, marks, sizes, strict=True):
        with one_blas_thread():
            shown = {1: draw_curve, 2: draw_map}.get(size, draw_profiles)(
                part, analysis, numbered, metric
            )
        history, found = analysis.history, len(analysis.optima)
        title = f"{counted(found, 'local optimum', 'local optima')} in "
        title += counted(len(history.trials), "trial")
        if shown < found:
            title += f", the best {shown} shown"
        if len(analyses) > 1:
            title += "".join(f", {name} = {value}" for name, value in history.space.fixed.items())
        part.suptitle(literal(title), fontweight="bold")
    return figure

"""Pictures of optima and alternatives."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from optuna import Study

from mmbo_tune.arrays import one_blas_thread
from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.plot.alternatives import draw_alternatives
from mmbo_tune.plot.profiles import draw_profiles, profiles_height
from mmbo_tune.plot.style import WIDTH, new_figure
from mmbo_tune.plot.surfaces import draw_curve, draw_map
from mmbo_tune.results.alternatives import alternatives_of
from mmbo_tune.results.analysis import Analysis, analyse_study
from mmbo_tune.text.words import counted
from mmbo_tune.trials.history import metric_of

__all__ = ["plot_alternatives", "plot_optima"]

# More marks than these cannot be read at the size of a page.
MOST_MARKS = 40


def plot_optima(
    study: Study,
    *,
    threshold: float | None = None,
    min_probability: float | None = None,
    limits: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
) -> Figure:
    """Draw a study's optima, numbered as ``find_optima`` lists them with the same options.

    One parameter gives a curve with its uncertainty, and two a map of the model. More, or a
    conditional space, give a panel for each parameter, which shows how the optima differ.
    """
    analysis = analyse_study(study, threshold, min_probability, limits=limits, periodic=periodic)
    return draw_optima(analysis, metric_of(study))


def plot_alternatives(
    study: Study,
    *,
    n: int = 8,
    costs: Sequence[str] | None = None,
    bans: Sequence[str] | None = None,
    limits: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
) -> Figure:
    """Draw a study's alternatives, numbered as ``find_alternatives`` lists them with these options.

    Each cost gets a panel of the trials' values against it, with a line for the best value under
    each cap. Without costs, bars show what each ban loses. Lines show the 90% intervals.
    """
    check_integer("n", n, least=1)
    analysis = analyse_study(
        study, limits=limits, costs=costs, bans=bans, costed=True, periodic=periodic
    )
    return draw_alternatives(analysis, alternatives_of(analysis, n), metric_of(study))


def draw_optima(analysis: Analysis, metric: str) -> Figure:
    """The picture of an analysis."""
    if analysis.model is None:
        raise InputError("There is nothing to plot: no feasible trial has a parameter that varies.")
    space, found = analysis.history.space, len(analysis.optima)
    marks, size = list(enumerate(analysis.optima[:MOST_MARKS], 1)), len(space.parameters)
    draw, height = draw_profiles, profiles_height(size, len(marks))
    if size <= 2 and space.domain.is_plain and not space.relative:
        draw, height = (draw_curve, 3.6) if size == 1 else (draw_map, 4.8)
    figure = new_figure(WIDTH, height)
    part = figure.subfigures(squeeze=False)[0, 0]
    with one_blas_thread():
        shown = draw(part, analysis, marks, metric)
    title = f"{counted(found, 'local optimum', 'local optima')} in "
    title += counted(len(analysis.history.trials), "trial")
    part.suptitle(f"{title}, the best {shown} shown" if shown < found else title, fontweight="bold")
    return figure

"""The public functions that read a study or a table. Each is a view of one ``Report``."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from optuna import Study, Trial

from mmbo_tune.analysis.outlook import next_rerun
from mmbo_tune.analysis.rows import Alternative, Optimum
from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.history.endings import has_result
from mmbo_tune.history.options import LIST_LENGTH
from mmbo_tune.history.reruns import cached_reruns, rerun
from mmbo_tune.history.storage import all_trials
from mmbo_tune.history.table import Table
from mmbo_tune.reporting.report import Report, report_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: ``confirm`` makes at most this many reruns by default.
RERUNS = 10
# After this many failures in a row, the fault is taken to be the objective's or the machine's.
MOST_FAILURES = 2


def report(
    study: Study | Table,
    *,
    n: int = LIST_LENGTH,
    costs: Sequence[str] | None = None,
    bans: Sequence[str] | None = None,
    limits: Sequence[str] | None = None,
    baseline: int | None = None,
    periodic: Sequence[str] | None = None,
) -> Report:
    """Both lists of a study, and a verdict on them, from one fit. Nothing is evaluated.

    Args:
        study: Any study, whichever sampler ran it, or a table from ``read_table``.
        n, costs, bans, limits, periodic: As for ``find_alternatives``.
        baseline: The number of a complete trial to compare the rows with, such as your defaults.
            By default it is the first with a result of those enqueued before the search began.
    """
    named = {"costs": costs, "bans": bans, "limits": limits, "periodic": periodic}
    return report_on(study, n=n, baseline=baseline, **named)


def find_alternatives(
    study: Study | Table,
    *,
    n: int = LIST_LENGTH,
    costs: Sequence[str] | None = None,
    bans: Sequence[str] | None = None,
    limits: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
) -> list[Alternative]:
    """The best trial and its fallbacks, best first: take the first that you can use.

    Together they lose least if a cost is capped, a choice is ruled out or, where the study has a
    baseline, only a few changes to it are wanted. Nothing is evaluated.

    Args:
        study: Any study or table. With several objectives, the list spans their Pareto front.
        n: The most to list. A fallback must beat the typical model, so there may be fewer.
            The optima of ``find_optima`` are among them if they all fit.
        costs: Names of user attributes, or ``"duration"``, where lower is better. By default,
            those that the study was run with.
        bans: The parameters of which a value may be ruled out; ``[]`` for none. By default,
            those that the study was run with, or else any category, and the high values of any
            integer.
        limits: What already holds, such as ``"size<=5e6"`` or ``"optimizer!=adam"``. If no trial
            keeps a limit, the list is empty, and Optuna's log says which.
        periodic: The parameters whose two ends are one point. By default, those that the study
            was run with.
    """
    result = report_on(study, n=n, costs=costs, bans=bans, limits=limits, periodic=periodic)
    return result.alternatives


def find_optima(
    study: Study | Table,
    *,
    threshold: float | None = None,
    min_probability: float | None = None,
    limits: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
) -> list[Optimum]:
    """The distinct local optima among a study's trials, best first. Nothing is evaluated.

    With noise, their order and the trial that stands for each follow ``predicted_value``.

    Args:
        study: Any study or table. Of several objectives, the first counts.
        threshold: Leave out optima worse than this. By default it is the one that the study was
            run with; without one, optima must stand clear of the objective's typical value,
            unless the table is a grid.
        min_probability: Leave out trials that are less likely than this to mark an optimum.
            By default the best hill is always listed, and the others from 0.5.
        limits: Such as ``"size<=5e6"`` or ``"optimizer!=adam"``, on a parameter, a user attribute,
            an objective or ``duration``. The optima are then those of what keeps them.
        periodic: The parameters whose two ends are one point. By default, those that the study
            was run with.
    """
    bars = {"threshold": threshold, "min_probability": min_probability, "costs": ()}
    return report_on(study, limits=limits, periodic=periodic, **bars).optima


def plot_optima(
    study: Study | Table,
    *,
    threshold: float | None = None,
    min_probability: float | None = None,
    limits: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
) -> "Figure":
    """Draw a study's optima, numbered as ``find_optima`` lists them with the same options.

    One parameter gives a curve with its uncertainty, and two a map of the model. More, or a
    conditional space, give a panel for each parameter, which shows how the optima differ.
    """
    from mmbo_tune.reporting.plot_optima import draw_optima

    bars = {"threshold": threshold, "min_probability": min_probability, "costs": ()}
    return draw_optima(report_on(study, limits=limits, periodic=periodic, **bars).analysis)


def plot_alternatives(
    study: Study | Table,
    *,
    n: int = LIST_LENGTH,
    costs: Sequence[str] | None = None,
    bans: Sequence[str] | None = None,
    limits: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
) -> "Figure":
    """Draw a study's alternatives, numbered as ``find_alternatives`` lists them with these options.

    Each cost gets a panel of the trials' values against it, with a line for the best value under
    each cap. Without costs, bars show what each ban loses. Lines show the 90% intervals.
    """
    from mmbo_tune.reporting.plot_alternatives import draw_alternatives

    result = report_on(study, n=n, costs=costs, bans=bans, limits=limits, periodic=periodic)
    return draw_alternatives(result.analysis, result.listing.rows)


def confirm(
    study: Study,
    objective: Callable[[Trial], Any],
    *,
    n_trials: int = RERUNS,
    n: int = LIST_LENGTH,
    costs: Sequence[str] | None = None,
    bans: Sequence[str] | None = None,
    limits: Sequence[str] | None = None,
    baseline: int | None = None,
    periodic: Sequence[str] | None = None,
) -> Report:
    """Run the contenders and the baseline again, to tell merit from luck, and return the report.

    Each rerun is of the setting that would settle most. They stop early once the objective is shown
    to be exact or to return stored results, or the choice is settled. They are ordinary trials of
    the study, so an interruption loses no finished one, and another call goes on from them.

    Args:
        study: Any study, whichever sampler ran it. Its pruner, queue and budget are passed over.
        objective: The study's objective. It should train with another seed in each trial. If it
            fails, the report says so, and two failures in a row end the reruns.
        n_trials: The most reruns that this call makes, of all settings together.
        n, costs, bans, limits, baseline, periodic: As for ``report``.
    """
    check_integer("n_trials", n_trials, least=0)
    if not callable(objective):
        raise InputError(f"objective must be the study's function, not {objective!r}.")
    failures, named = 0, {"costs": costs, "bans": bans, "limits": limits, "periodic": periodic}
    while True:
        result = report_on(study, n=n, baseline=baseline, **named)
        going = n_trials > 0 and failures < MOST_FAILURES and isinstance(study, Study)
        if not (going and (due := next_rerun(result.analysis, result.choice))):
            return result
        trial = rerun(study, objective, due.trial)
        failures = 0 if has_result(trial) else failures + 1
        n_trials = 0 if trial.number in cached_reruns(all_trials(study)) else n_trials - 1

"""What a model says beyond its lists: the headroom, what mattered, and which rerun would help."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from optuna.trial import FrozenTrial
from scipy.special import ndtr
from scipy.stats import qmc

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.rows import Alternative
from mmbo_tune.analysis.surroundings import on_boundary, ranges_of
from mmbo_tune.arrays import Array, one_blas_thread, top
from mmbo_tune.model.posterior import DRAWS, Posterior
from mmbo_tune.model.screening import nearest_to_probes
from mmbo_tune.model.tolerances import GOOD, LEVEL, LITTLE, SURE
from mmbo_tune.search.maximiser import mutants
from mmbo_tune.search.repeats import best_repeat
from mmbo_tune.search.summits import made_feasible
from mmbo_tune.space.space import Space

Advice: TypeAlias = Literal["trials", "repeats", "neither"]
# The candidates are this many of the best trials, their mutants, and uniform points.
PARENTS, MUTANTS, ANYWHERE = 8, 200, 100
# What has not trained lies on a plateau. Its level is the one that this share of the space reaches.
PLATEAU = 0.25
# This many pairs of points give each share to about 0.02. Sobol's sequence needs a power of two.
PAIRS = 256
# Fewer runs than this agree by chance too often to settle a choice.
FEWEST_RUNS = 4


@dataclass(frozen=True)
class Outlook:
    """All of it is empty if the trials are too few, or their results never vary.

    The last three fields are also empty if the parameters explain no more than chance does. With
    several objectives there are only the importances, which are for the first.

    Attributes:
        headroom: How much better than row 1 the best setting is expected to be.
        noise: The sd of one run at row 1. Like the headroom, it is in the objective's units.
        advice: What would gain most: new trials, repeats of the best, or neither.
        importances: Each parameter's share of the objective's variation, largest first.
        ranges: How far each parameter of row 1 can move, alone, at little loss.
        bounds: For each parameter, the bounds on which row 1 or a row tied with it sits.
    """

    headroom: float | None = None
    noise: float | None = None
    advice: Advice | None = None
    importances: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    bounds: dict[str, tuple[Any, ...]] = field(default_factory=dict)


def outlook_of(analysis: Analysis, rows: Sequence[Alternative]) -> Outlook:
    """The outlook of an analysis, whose first alternative and those tied with it are these."""
    history, posterior, space = analysis.history, analysis.posterior, analysis.history.space
    if posterior is None or not rows or history.too_few or history.observations.constant:
        return Outlook()
    if history.further_objectives:  # the first objective alone says nothing of what is left to gain
        return Outlook(importances=_importances(space, posterior))
    points = history.observations.points[own := analysis.rows_of(rows)]
    with one_blas_thread():
        gains = gains_over(posterior, points[0])
        runs = posterior.draws_beside(first := posterior.estimates[own[0], 0], point=points[0])
        headroom = float(np.minimum(gains, posterior.room_above(own[0])).mean())
        noise = float(np.ptp(np.quantile(runs, ndtr([-1, 1]))) / 2)
        advice: Advice = "trials" if headroom > noise and not history.used_up else "repeats"
        tolerance = posterior.above(first, GOOD) - first
        if is_settled(posterior, points[0], np.quantile(gains, SURE), tolerance):
            advice = "neither"
        if not posterior.explains:
            return Outlook(headroom, noise, advice)
        known = analysis.candidates.get(own[0])
        ranges = known.ranges if known else ranges_of(history, posterior, own[0])
    bounds: dict[str, dict[Any, None]] = {}
    for index, names in enumerate(on_boundary(space, points)):
        for name in names:
            parameter, place = space.parameters[name], points[index][space.columns[name]]
            if parameter.numeric and parameter.axis.size > 2 and name not in space.relative:
                bounds.setdefault(name, {})[parameter.decode(place.round())] = None
    sides = {name: tuple(values) for name, values in bounds.items()}
    return Outlook(headroom, noise, advice, _importances(space, posterior), ranges, sides)


def _importances(space: Space, posterior: Posterior) -> dict[str, float]:
    with one_blas_thread():
        shares = total_effects(posterior).tolist() if posterior.explains else []
    ranked = sorted(zip(space.parameters, shares, strict=False), key=lambda item: -item[1])
    return dict(ranked) if any(shares) else {}


def gains_over(posterior: Posterior, point: Array) -> Array:
    """Each draw's maximum less its value at a tried point, in the objective's units.

    This is the simple regret under the posterior, from functions drawn jointly at some hundred
    candidates. Compare Wilson (arXiv 2402.16811).
    """
    rng, model = np.random.default_rng(0), posterior.mode
    domain, parents = model.domain, model.objective.points[top(model.warped, PARENTS)]
    near = made_feasible(model, mutants(model, rng, parents, MUTANTS, reach=1.0))
    x = domain.since_last_edit().snap(np.vstack([parents, near, domain.sample(rng, ANYWHERE)]))
    x = np.vstack(
        [point, np.unique(x[domain.holds(x) & (model.feasibility.violation(x) == 0)], axis=0)]
    )
    draws = posterior.draws(x, detailed=model.observations.row_of(x) >= 0, count=DRAWS // 2)
    return draws.max(axis=1) - draws[:, 0]


def is_settled(posterior: Posterior, point: Array, gain: float, tolerance: float) -> bool:
    """Whether a gain that is unlikely to be exceeded shows that more trials are of no use.

    A plateau on which nothing has trained shows no gain either. So the point must also be at the
    end of the metric, or clearly above the level that much of the space reaches.
    """
    model, low = posterior.mode, np.quantile(posterior.draws(point[None]), 1 - SURE)
    probed = model.rows[nearest_to_probes(model.domain, model.objective.points)]
    level = np.quantile(model.observations.values[probed], 1 - PLATEAU, method="lower")
    trained = low - level > min(tolerance / LITTLE / 2, LITTLE * abs(level))
    perfect = posterior.possible[1] - low < tolerance
    return bool(perfect or (trained and gain < tolerance))


def total_effects(posterior: Posterior) -> Array:
    """Each parameter's expected total Sobol index, scaled to a sum of 1; all 0 if it is level.

    It is the mean squared change when that parameter alone is drawn anew (Jansen 1999), so a
    parameter is credited with its interactions, and with the parameters that it switches on. The
    changes are on the objective's scale, between values that are kept among those seen.
    """
    domain, seen = posterior.mode.domain.since_last_edit(), posterior.mode.observations.values
    seen = np.r_[seen, posterior.estimates[posterior.beyond.rows, 0]] if posterior.beyond else seen
    unit = qmc.Sobol(2 * len(domain.axes), rng=np.random.default_rng(0)).random(PAIRS)
    first, second = (domain.place(half, bare=True)[:, None] for half in np.hsplit(unit, 2))
    masks = np.eye(len(domain.parameter_axes) + 1, len(domain.parameter_axes), -1, dtype=bool)
    stars, members = domain.varied(first, masks, second, fills=first), posterior.members
    effects = np.zeros(len(domain.parameter_axes))
    for member, own in zip(members, np.array_split(stars, len(members)), strict=True):
        draws = posterior.alone(member).draws(own, detailed=False, count=16)
        draws = posterior.in_spans(np.clip(draws, np.nanmin(seen), np.nanmax(seen)))
        effects += np.square(draws[..., 1:] - draws[..., :1]).sum(axis=(0, 1))
    return effects / (effects.sum() or 1.0)


class Rerun(NamedTuple):
    """A ``trial`` to run again, and what is at stake, in spans: ∞ if it has had a single run."""

    trial: FrozenTrial
    stake: float


def next_rerun(analysis: Analysis, choice: Alternative | None) -> Rerun | None:
    """The next rerun. None if the objective is known to be exact, or all is settled.

    It is settled once the choice has been repeated, and the stake is so small as to count as none.
    """
    posterior, history = analysis.posterior, analysis.history
    if posterior is None or choice is None or analysis.options.deterministic:
        return None
    if history.further_objectives:  # any of them may be noisy, and the model is of the first alone
        return Rerun(choice.trial, 0.0) if choice.runs < FEWEST_RUNS else None
    if history.observations.shown_exact:
        return None
    row, base = analysis.baseline_row, history.baseline
    if base and base.results and row is None and base.attempts == 1:
        return Rerun(base.trial, math.inf)
    compared = [] if row is None else [row]
    if choice.reason != "baseline":
        compared += analysis.rows_of([choice]).tolist()
    with one_blas_thread():
        repeat = best_repeat(posterior, compared, fallbacks=False)
    if repeat and repeat.stake > LEVEL:
        return Rerun(history.trials[repeat.row], repeat.stake)
    return Rerun(choice.trial, 0.0) if choice.runs < FEWEST_RUNS else None

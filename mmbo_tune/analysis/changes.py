"""How the choice differs from the baseline, and what each change is worth."""

from dataclasses import dataclass
from math import nan

import numpy as np

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.comparisons import gain_of
from mmbo_tune.analysis.rows import Alternative, Change, Estimate
from mmbo_tune.analysis.shortlist import SAME_COST
from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.history import FARTHEST
from mmbo_tune.model.posterior import Posterior, summary
from mmbo_tune.space.changes import changed, put_back


@dataclass(frozen=True)
class Finding:
    """A ``change``, and what it does beside its worth.

    It ``brings`` the parameters that it switches on, and ``saves`` some costs. It is ``needed`` if
    a trial without it is likely to fail, or to break a constraint or a limit.
    """

    change: Change
    brings: list[str]
    saves: list[Cost]
    needed: bool


def changes_of(analysis: Analysis, choice: Alternative | None) -> list[Finding]:
    """The changes of the choice, the largest worth first. None unless the baseline has a result."""
    posterior, base, space = analysis.posterior, analysis.baseline, analysis.history.space
    if not (posterior and base and choice) or choice.params == base.params:
        return []
    model, domain, names = posterior.mode, posterior.mode.domain, list(space.parameters)
    point = model.observations.points[analysis.rows_of([choice])[0]]
    own, defaults = changed(domain, point), base.params
    # A position stands for other values within other bounds, so here the values decide.
    for name in space.relative:
        shared = name in defaults and name in choice.params
        own[names.index(name)] = shared and defaults[name] != choice.params[name]
    findings = []
    for mask in np.diag(own)[own]:
        name, without = names[mask.argmax()], put_back(domain, point, mask)
        with one_blas_thread():
            if own.sum() == 1 and choice.params.keys() == defaults.keys():
                worth = gain_of(analysis, choice.trial.number, base.trial.number)
            else:
                worth = _worth(analysis, posterior, choice, point, without)
        gone = domain.active(point) & ~domain.active(without)
        brought = [other for other, part in space.columns.items() if gone[part.start]]
        findings.append(
            Finding(
                Change(name, defaults[name], choice.params[name], worth),
                [other for other in brought if other in choice.params],
                _saved(analysis, posterior, point, without) if _is_near(without) else [],
                bool(_is_near(without) and model.feasibility.is_ruled_out(without[None])[0]),
            )
        )
    return sorted(findings, key=lambda f: np.nan_to_num(-f.change.worth.value, nan=np.inf))


def _is_near(point: Array) -> bool:
    """Whether the model reaches a point, which may have a default from outside its range."""
    return bool((np.abs(point - 0.5) <= 0.5 + FARTHEST).all())


def _worth(
    analysis: Analysis, posterior: Posterior, choice: Alternative, point: Array, without: Array
) -> Estimate:
    """The true mean at the choice's ``point``, less that ``without`` one change."""
    if not _is_near(without):
        return Estimate(nan, (nan, nan))
    if (row := analysis.history.observations.result_at(without)) is not None:
        return gain_of(analysis, choice.trial.number, analysis.history.numbers[row])
    # The choice's own detail would be credited to each of its changes, and even to an idle one.
    draws = posterior.draws(np.array([point, without]), detailed=np.array([False, True]))
    value, low, high = summary(draws[:, 0] - draws[:, 1]).tolist()
    return Estimate(value, (low, high))


def _saved(analysis: Analysis, posterior: Posterior, point: Array, without: Array) -> list[Cost]:
    """The costs that would clearly be higher ``without`` a change."""
    saved = []
    for cost, model in zip(analysis.history.costs, posterior.mode.costs.models, strict=True):
        if model is not None:
            means, sds = model.predict(np.array([point, without]))
            least = max(2 * np.hypot(*sds), np.log(SAME_COST) / model.scale.deviation)
            if means[1] - means[0] > least:
                saved.append(cost)
    return saved

"""Tests of whether failures have a place, and whether the results shift partway through a study.

By chance, a failure strikes any of the trials that were still training at its step. So trials that
train for longer fail more often, whatever their parameters. The most striking condition among
hundreds is compared with the most striking one under such draws.
"""

import numpy as np
from optuna.trial import TrialState
from scipy.special import rel_entr

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.history.endings import was_refused
from mmbo_tune.history.history import History, params_of
from mmbo_tune.model.gp import inverse_of
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import VALLEY
from mmbo_tune.space.parameter import is_number
from mmbo_tune.text.words import brief, counted

# Failures belong to a place if chance does as well in at most this share of this many draws.
BY_CHANCE, DRAWS = 0.01, 500
# A number is cut at no more than this many of its values.
MOST_CUTS = 64
# A shift must be this many standard errors, with at least this many results on each side of it.
SHIFT_SCORE, FEWEST_BESIDE = 4.5, 5


def failure_notes(history: History) -> list[str]:
    """How many trials failed and, if it is beyond chance, the one condition that says where."""
    observations = history.observations
    status, failed = observations.status, observations.status == Status.FAILED
    if not failed.any():
        return []
    ended, refused = int((status != Status.PENDING).sum()), sum(map(was_refused, history.trials))
    note = f"{failed.sum():,} of {counted(ended, 'trial')} failed"
    note += f", counting {refused:,} that the objective itself pruned." if refused else "."
    if not (conditions := _conditions(history)):
        return [note]
    holds = np.array(list(conditions.values()), dtype=np.float32).T
    hits = np.vstack([failed, _failures_by_chance(status, observations.curves.steps)]) @ holds
    # Kulldorff's scan statistic: the log likelihood ratio of a higher rate where a condition holds.
    expected, total = hits[1:].mean(axis=0).clip(1 / DRAWS, failed.sum() - 1 / DRAWS), failed.sum()
    ratios = (rel_entr(hits, expected) + rel_entr(total - hits, total - expected)) * (
        hits > expected
    )
    if (ratios.max(axis=1) >= ratios[0].max()).mean() > BY_CHANCE:
        return [note]
    text, there = list(conditions.items())[ratios[0].argmax()]
    count = f"{(there & failed).sum()} of the {(there & observations.could_fail).sum()}"
    return [f"{note} Trials fail where {text}: {count} there."]


def _conditions(history: History) -> dict[str, Array]:
    """Each bound on a number and each category, as text, with the trials that meet it."""
    settings = [
        t.params if t.state == TrialState.COMPLETE else params_of(t) for t in history.trials
    ]
    conditions = {}
    for name, parameter in history.space.parameters.items():
        values = [setting.get(name) for setting in settings]
        if parameter.numeric:
            numbers = np.array([value if is_number(value) else np.nan for value in values], float)
            seen = sorted({s[name] for s in settings if is_number(s.get(name))})
            for value in (seen[index] for index in evenly_spaced(len(seen), MOST_CUTS)):
                conditions[f"{name} ≥ {brief(value)}"] = numbers >= value
                conditions[f"{name} ≤ {brief(value)}"] = numbers <= value
        else:
            texts = np.array([brief(s[name]) if name in s else None for s in settings])
            conditions |= {f"{name}={t}": texts == t for t in dict.fromkeys(texts) if t is not None}
    return conditions


def _failures_by_chance(status: Array, steps: Array) -> Array:
    """For each draw, how many of the failures it gives to each trial: shape (DRAWS, n)."""
    rng, counts = np.random.default_rng(0), np.zeros((DRAWS, len(status)), dtype=np.float32)
    for step, count in zip(
        *np.unique(steps[status == Status.FAILED], return_counts=True), strict=True
    ):
        # A trial that was pruned at this step did not go on to the next, where the failure came.
        went_on = np.where((status == Status.PRUNED) & (step > 0), steps > step, steps >= step)
        at_risk = np.flatnonzero(went_on & (status != Status.PENDING))
        drawn = rng.permuted(np.tile(at_risk, (DRAWS, 1)), axis=1)[:, :count]
        counts[np.arange(DRAWS)[:, None], drawn] += 1
    return counts


def find_shift(model: Surrogate) -> tuple[int, bool] | None:
    """The first row after a significant step in the results, and whether they rose there.

    New data or a fixed bug cause such a step. Each place for it in the order of the trials is
    scored by generalised least squares, beside the constant mean.
    """
    gp, complete = model.objective, model.observations.status[model.rows] == Status.COMPLETE
    before = np.cumsum(complete) - complete
    places = np.flatnonzero(
        complete & (np.minimum(before, complete.sum() - before) >= FEWEST_BESIDE)
    )
    if not len(places):
        return None
    # For the step s that is 1 from each row on: sᵀ K⁻¹ 1, sᵀ K⁻¹ s, and sᵀ K⁻¹ (y − μ₀).
    sums = inverse_of(gp.factor)[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
    precision = np.maximum(sums.diagonal() - sums[0] ** 2 / sums[0, 0], 1e-12)[places]
    sizes = gp.weights[::-1].cumsum()[::-1][places] / precision
    best = (scores := np.abs(sizes) * np.sqrt(precision)).argmax()
    span = model.warping.warped_best - model.warping.warped_typical
    if scores[best] < SHIFT_SCORE or abs(sizes[best]) < VALLEY * span:
        return None
    return int(model.rows[places[best]]), bool(sizes[best] > 0)

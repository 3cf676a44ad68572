"""Which setting to run again, by the knowledge gradient of Frazier et al. (2008)."""

import numpy as np
from scipy.special import logsumexp

from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import ASSUMED_NOISE
from mmbo_tune.peaks.scenarios import Scenarios
from mmbo_tune.search.acquisition import log_expected_improvement


def best_repeat(model: Surrogate) -> int | None:
    """The row whose next run would most raise the expected value of the best allowed choice.

    The model's prediction for a setting counts as one more run, and so does each run under way.
    A leader with a single run comes first: the luckier it was, the safer its lead looks.
    """
    observations, repeats, warping = model.observations, model.observations.repeats, model.warping
    possible = (model.domain.ruled(observations.points) == observations.points).all(axis=1)
    if not len(rows := np.unique(repeats.first[observations.eligible & possible])):
        return None
    points, runs, settings = observations.points[rows], repeats.runs[rows], observations.settings
    totals = runs * warping.to_model(repeats.means[rows]) + model.objective.mean(points)
    means = totals / (runs + 1)
    # Runs that failed or were pruned count too, or such a setting would be tried for ever.
    unfinished = np.bincount(settings, observations.status != Status.COMPLETE)
    attempts = runs + unfinished[settings[rows]]
    if attempts[means.argmax()] == 1:
        return int(rows[means.argmax()])
    squares = repeats.variance * repeats.freedom / warping.unit**2 + ASSUMED_NOISE**2
    noise = np.sqrt(squares / (repeats.freedom + 1)) * warping.span_at(warping.best_height)
    change = noise / np.sqrt((attempts + 1) * (attempts + 2))  # the sd of a mean's next update

    # In each scenario the incumbent competes with the runner-up, and all others with the incumbent.
    scenarios = Scenarios(model, points, model.costs.expected(rows), means)
    leaders, best = scenarios.best_allowed(scenarios.allowed)
    leads = np.arange(len(rows))[:, None] == leaders
    second = scenarios.best_allowed(scenarios.allowed & ~leads)[1]
    gaps = np.abs(means[:, None] - np.where(leads, second, best))
    gains = log_expected_improvement(-gaps, change[:, None], 0.0) + np.log(scenarios.weights)
    return int(rows[logsumexp(np.where(scenarios.allowed, gains, -np.inf), axis=1).argmax()])

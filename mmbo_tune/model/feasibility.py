"""Where a trial keeps its constraints and the user's limits, and does not fail."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from mmbo_tune.arrays import Array
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.warping import DIGITS
from mmbo_tune.space.domain import Constraint

# Trials are labelled −1 for success and 1 for failure. The search stays where the fitted label
# is within this of its usual value.
FAILURE_MARGIN = 0.5
# Fitted exactly, the step between the labels would make the edge ragged.
LABEL_NOISE = 0.2
# Place matters once it forecasts the outcomes better than one rate does, by this log likelihood.
PLACE_LEAD = 1.0
# No forecast of an outcome is surer than this, so that one surprise cannot decide.
SUREST = 0.98
# A constraint's excess is compressed beyond this many times its usual size, and cut off at as many
# times more. Its tails say little about where it crosses 0.
TAIL = 10


def _lead_of_place(labels: GaussianProcess) -> float:
    """The log likelihood that outcomes gain if forecast by place, and not by their one rate."""
    failed = labels.values > 0
    chance = np.clip((labels.forecasts() + 1) / 2, 1 - SUREST, SUREST)
    rate = np.clip(failed.mean(), 1 - SUREST, SUREST)
    return float(np.log(np.where(failed, chance / rate, (1 - chance) / (1 - rate))).sum())


def failure_limit(
    labels: GaussianProcess, successes: Array, *, with_margin: bool = True
) -> GaussianProcess | None:
    """A model that is above 0 where trials fail; None if they seem to fail anywhere alike.

    Lack of memory belongs to a place, and a lost node does not.
    Chance alone makes clusters of failures. Avoiding them would hide the optima there for good.
    A limit ``with_margin`` keeps well clear of the failures. The other takes in every success, or a
    list would hold a top at the limit and another beyond it, on one slope.
    """
    if _lead_of_place(labels) < PLACE_LEAD:
        return None
    fitted = labels.mean(successes)
    level = max(np.median(fitted) + FAILURE_MARGIN, -np.inf if with_margin else fitted.max())
    return labels.lowered(level)


@dataclass(frozen=True, eq=False)
class Feasibility:
    """A point is feasible where all ``constraints`` are at most 0.

    There is one for each limit on a parameter, for each other limit or constraint that some trial
    broke, and for failures that have a region of their own. These are the ``rules``.

    Nothing is sought ``beyond`` a cliff either, if that has a region. ``sides`` is a process over
    labels, which is above 0 where a result is more likely to lie beyond the cliff than not.
    """

    observations: Observations
    rules: tuple[Constraint, ...] = ()
    sides: GaussianProcess | None = None
    beyond: Constraint | None = None

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """The rules, and the region beyond a cliff."""
        return self.rules if self.beyond is None else (*self.rules, self.beyond)

    def is_ruled_out(self, x: Array) -> Array:
        """Whether each point is likely to fail or to break a rule. A poor result does neither."""
        status = self.observations.status
        status = np.where(status == Status.APART, Status.COMPLETE, status)
        return Feasibility(replace(self.observations, status=status), self.rules).violation(x) > 0

    @cached_property
    def rules_out_any(self) -> bool:
        """Whether some point is infeasible, if only because its own trial failed."""
        return bool(self.constraints) or bool(self.observations.fruitless.any())

    def excess(self, x: Array) -> Array:
        """The sum of the constraints' expected excesses at each point."""
        return sum((np.maximum(gp.mean(x), 0.0) for gp in self.constraints), np.zeros(x.shape[:-1]))

    def violation(self, x: Array) -> Array:
        """The expected excess at each point, 0 if feasible. A trial's own outcome overrules it."""
        expected, observations = self.excess(x), self.observations
        if not self.rules_out_any:
            return expected
        rows = observations.row_of(x)
        barred = (observations.fruitless | observations.infeasible)[rows]
        known = np.where(barred, np.maximum(expected, 1.0), expected * ~observations.eligible[rows])
        return np.where(rows >= 0, known, expected)

    def log_probability(self, x: Array) -> Array:
        """The log probability that a trial at each point is feasible."""
        predictions = (gp.predict(x) for gp in self.constraints)
        return sum((log_ndtr(-mean / sd) for mean, sd in predictions), np.zeros(len(x)))

    @cached_property
    def transient(self) -> Array:
        """Which trials were fruitless at a feasible point, as by a lost node or a timeout."""
        failed = self.observations.fruitless.copy()
        failed[failed] = self.excess(self.observations.points[failed]) == 0
        return failed

    def without_transient(self) -> "Feasibility":
        """The feasibility in which a transient failure does not rule out its own point."""
        return replace(self, observations=self.observations.marked(self.transient, Status.PENDING))


def standardised_excess(values: Array, probed: Array) -> Array:
    """A constraint's values at a root mean square of 1 over the ``probed`` rows, with 0 kept."""
    sizes = np.abs(values[probed])
    finite = sizes[np.isfinite(sizes) & (sizes > 0)]
    unit = TAIL * np.median(finite) if len(finite) else 1.0
    squashed = np.arcsinh(np.clip(values, -TAIL * unit, TAIL * unit) / unit)
    # A flag of 0 or 1 has its edge between the two, not at every feasible trial.
    if (values >= 0).all():
        squashed = np.where(values == 0, -np.median(squashed[values > 0]), squashed)
    return np.round(squashed / (np.sqrt(np.mean(squashed[probed] ** 2)) or 1.0), DIGITS)

"""Joint draws of the true means at any settings, from a mixture over the hyperparameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from statistics import fmean

import numpy as np
from scipy.special import ndtri

from mmbo_tune.arrays import Array, batches
from mmbo_tune.model.folds import FoldErrors
from mmbo_tune.model.observations import Status
from mmbo_tune.model.sampling import Member
from mmbo_tune.model.screening import screen
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import LITTLE, SURE
from mmbo_tune.model.warping import end_above
from mmbo_tune.space.domain import Lookup

#: This many draws give a probability to within about 0.02.
DRAWS = 480
# The parameters explain more than chance does once they gain this much log likelihood over it.
BEYOND_CHANCE = 2.0
# The luck that a winner had on the folds is itself known only to this share of its size.
LUCK_ERROR = 0.7


@lru_cache(16)
def _normals(size: int) -> Array:
    """Standard normal numbers of shape (2, DRAWS, size), as a Latin hypercube."""
    quantiles = np.tile(ndtri((np.arange(DRAWS) + 0.5) / DRAWS)[:, None], (2, 1, size))
    return np.random.default_rng(0).permuted(quantiles, axis=1)


@dataclass(frozen=True, eq=False)
class Beyond:
    """The ``rows`` whose results lie beyond a cliff, and a way to ``fit`` them by themselves.

    They lie ``below`` it, unless the limits or constraints rule out all results above.
    """

    rows: Array
    below: bool
    fit: Callable[[], "Posterior"]

    @cached_property
    def posterior(self) -> "Posterior":
        """The posterior of these rows alone."""
        return self.fit()


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the trials have shown. Values are in the objective's units, and higher is better.

    The ``mode`` is the model under the most probable hyperparameters. It says where to look, as by
    a climb, and the draws say what is true there. ``sample`` gives the mixture's members, which a
    complete grid of exact values never needs. The user may have given a ``wanted`` threshold.
    ``folds`` has the deviations of each row's cross-validation folds, if those are known.
    All of that is for one side of a cliff, if some results lie ``beyond`` one.
    """

    mode: Surrogate
    sample: Callable[[], Sequence[Member]]
    wanted: float | None = None
    folds: Array | None = None
    beyond: Beyond | None = None

    @cached_property
    def members(self) -> Sequence[Member]:
        """The members, which have equal weights."""
        return self.sample()

    def alone(self, member: Member) -> "Posterior":
        """The posterior of one member."""
        return replace(self, sample=lambda: [member])

    @cached_property
    def possible(self) -> tuple[float, float]:
        """The least and the most that the metric is taken to reach.

        These are the usual ends that no result has passed, unless the results run straight at one.
        That is so if none lies exactly on it, and the model expects some setting clearly beyond it.
        """
        model, warping, sides = self.mode, self.mode.warping, np.array([-1, 1])
        values = model.observations.values[model.observations.status == Status.COMPLETE]
        ends = np.array([-end_above(-values.min()), end_above(values.max())])
        beyond = warping.to_model(warping.from_spans(warping.in_spans(ends) + LITTLE * sides))
        means = model.objective.mean(model.domain.since_last_edit().probes())
        passed = (sides * (means[:, None] - beyond) > 0).any(axis=0) & ~np.isin(ends, values)
        passed[1] &= warping.scale.is_linear  # on a log scale, a straight line never gets there
        low, high = np.where(passed, sides * np.inf, ends).tolist()
        return low, high

    @cached_property
    def _setting_of(self) -> Lookup:
        return Lookup(self.mode.objective.points)

    @cached_property
    def _exact_row_of(self) -> Lookup:
        observations = self.mode.observations
        known = self.mode.exact & (observations.status == Status.COMPLETE)
        return Lookup(np.where(known[:, None], observations.points, -9.0))

    def draws(self, x: Array, detailed: Array | bool = True, count: int = DRAWS) -> Array:
        """Draws of shape (count, ..., m) at points of shape (..., m, d), the same at every call.

        They are joint within each group of m. A point that is not ``detailed`` gets the smooth part
        alone, which is what a small move from it would keep.
        """
        groups, observations = x.reshape(-1, *x.shape[-2:]), self.mode.observations
        detailed = np.broadcast_to(detailed, x.shape[:-1]).reshape(groups.shape[:2])
        normals, rows = _normals(x.shape[-2])[:, :count], self._exact_row_of(groups)
        # An exact result is its own true mean, unless it comes with a margin of error.
        known = detailed & (rows >= 0)
        result = observations.values[rows] + observations.margins[rows] * normals[1][:, None]
        result, unknown = np.clip(result, *self.possible), np.flatnonzero(~known.all(1))
        cost = x.shape[-2] * max(len(self.mode.rows), x.shape[-1])
        for part in (unknown[p] for p in batches(len(unknown), cost) if len(unknown)):
            settings, size = self._setting_of(groups[part]), len(self.members)
            for i, member in enumerate(self.members):
                warped = member.warped(groups[part], settings, detailed[part], normals[:, i::size])
                values = member.means(warped, self.possible)
                result[i::size, part] = np.where(known[part], result[i::size, part], values)
        if self.beyond and (far := self._lies_beyond(groups, count)).any():
            some = far.any(axis=(0, 2))
            others = self.beyond.posterior.draws(groups[some], detailed[some], count)
            result[:, some] = np.where(far[:, some], others, result[:, some])
        return result.reshape(count, *x.shape[:-1])

    def _lies_beyond(self, groups: Array, count: int) -> Array:
        """In which draws each point lies beyond the cliff. A tried one's side is known."""
        observations, sides = self.mode.observations, self.mode.feasibility.sides
        assert sides is not None and self.beyond is not None
        mean, sd = sides.predict(x := groups.reshape(-1, groups.shape[-1]))
        sd *= self.beyond.below  # the chance of a result that is ruled out must promise no gain
        for status, side in (Status.APART, np.inf), (Status.COMPLETE, -np.inf):
            mean[Lookup(observations.points[observations.status == status])(x) >= 0] = side
        return (mean + sd * _normals(3)[1, :count, 2:] > 0).reshape(count, *groups.shape[:2])

    def draws_of(self, rows: Array, *, jointly: bool = True) -> Array:
        """Draws of shape (DRAWS, m) for m complete rows; with folds, of their means on new data."""
        draws = self.without_luck(self._draws_on_folds(rows, jointly=jointly))
        return draws if self.folds is None else self.on_new_data(draws, self._folds_of(rows))

    def draws_at(self, x: Array) -> Array:
        """The same for m points that need not have run, each by itself and with the usual folds."""
        draws = self.without_luck(self.draws(x[:, None])[..., 0])
        if self.folds is None:
            return draws
        return self.on_new_data(draws, np.full((len(x), self.folds.shape[1]), np.nan))

    def _folds_of(self, rows: Array) -> Array:
        """All runs of a setting have the folds of its first, which reshuffling cannot blur."""
        assert self.folds is not None
        return self.folds[self.mode.observations.repeats.first[rows]]

    @cached_property
    def fold_errors(self) -> FoldErrors | None:
        """What the folds of the complete settings show; None if those are not known."""
        observations = self.mode.observations
        rows = np.unique(observations.repeats.first[observations.status == Status.COMPLETE])
        if self.folds is None or not np.isfinite(self.folds[rows]).any():
            return None
        return FoldErrors(self.folds[rows], observations.repeats.means[rows])

    def _draws_on_folds(self, rows: Array, *, jointly: bool) -> Array:
        points, means = self.mode.observations.points[rows], self.mode.observations.repeats.means
        draws = self.draws(points) if jointly else self.draws(points[:, None])[..., 0]
        if self.fold_errors is None:
            return draws
        return self.fold_errors.narrowed(draws, means[rows], self._folds_of(rows))

    @cached_property
    def ceiling(self) -> float:
        """No setting is expected to do better on new data: all above it is the folds' luck."""
        if self.beyond and not self.beyond.below:
            return self.beyond.posterior.ceiling
        return self.fold_errors.ceiling(DRAWS) if self.fold_errors else np.inf

    def without_luck(self, draws: Array) -> Array:
        """Draws of shape (DRAWS, m), each column lowered until its median is under the ceiling."""
        if self.ceiling == np.inf:
            return draws
        luck = np.maximum(np.median(draws, axis=0) - self.ceiling, 0)
        return np.asarray(draws - luck * (1 + LUCK_ERROR * _normals(4)[1, :, 3:]))

    def on_new_data(self, draws: Array, folds: Array) -> Array:
        """Draws of shape (DRAWS, m) of means over some folds, as draws of those on new data."""
        if self.fold_errors is None:
            return draws
        low, high = self.possible
        moved = draws + self.fold_errors.draws(folds, DRAWS)
        return np.clip(moved, np.minimum(draws, low), np.maximum(draws, high))

    def noise_at(self, points: Array) -> Array:
        """The variance of a run's noise at each of some tried points, in warped values."""
        settings = self._setting_of(points)
        return np.mean([member.terms.noise[settings] for member in self.members], axis=0)

    def draws_beside(self, value: float, runs: int = 1, point: Array | None = None) -> Array:
        """Draws of a value plus the noise in the mean of ``runs`` runs, at a tried point or any."""
        if self.mode.exact:
            return np.full(DRAWS, value)
        result, size = np.empty(DRAWS), len(self.members)
        setting = -1 if point is None else self._setting_of(point[None])[0]
        for i, member in enumerate(self.members):
            noise, warping = member.terms.noise, member.terms.warping
            sd = np.sqrt((np.median(noise) if setting < 0 else noise[setting]) / runs)
            warped = warping.to_model(value) + sd * _normals(2)[1, i::size, 1]
            # The value may lie beyond all that the model has seen, so only the spread is its own.
            ends = member.values(np.r_[warping.to_model(value), warped])
            result[i::size] = value + ends[1:] - ends[0]
        low, high = self.possible
        return np.clip(result, low, high) if low <= value <= high else result

    @cached_property
    def estimates(self) -> Array:
        """For each row, the median and 90% interval of its true mean: shape (n, 3).

        Only those of complete trials mean anything. With folds, it is the mean over those folds.
        """
        observations = self.mode.observations
        result, exact = observations.values[:, None].repeat(3, axis=1), self.mode.exact
        unsure = (observations.margins > 0) | (not exact)
        first = observations.repeats.first
        rows = np.unique(first[unsure & (observations.status == Status.COMPLETE)])
        for part in (rows[p] for p in batches(len(rows), DRAWS) if len(rows)):
            result[part, exact:] = summary(self._draws_on_folds(part, jointly=False))[:, exact:]
        result = np.where(unsure[:, None], result[first], result)
        if self.beyond:
            result[self.beyond.rows] = self.beyond.posterior.estimates
        return result

    def reported(self, rows: Array) -> Array:
        """The ``estimates`` of some rows. With folds, they are of the scores on new data."""
        result = self.estimates[rows]
        if self.folds is not None and len(rows):
            result[:, 0] = np.minimum(result[:, 0], self.ceiling)
            for part in batches(len(rows), DRAWS):
                result[part, 1:] = summary(self.draws_of(rows[part], jointly=False))[:, 1:]
        return result

    def room_above(self, row: int) -> float:
        """How far a row's estimate is from the end of the metric, which may be ∞."""
        return float(self.possible[1] - self.estimates[row, 0])

    @cached_property
    def _stretch(self) -> float:
        """How many of the warping's spans make one here, where the best may be a lone success."""
        estimates = self.estimates[self.mode.observations.eligible, 0]
        return 1 + float(self.mode.warping.in_spans(estimates).max(initial=0.0))

    def in_spans(self, values: Array | float) -> Array:
        """The places of values on the objective's scale. Their differences are in spans."""
        return self.mode.warping.in_spans(values) / self._stretch

    def above(self, value: float, spans: float) -> float:
        """The value that is better than ``value`` by ``spans``."""
        return float(self.mode.warping.from_spans((self.in_spans(value) + spans) * self._stretch))

    @cached_property
    def typical(self) -> float:
        """The typical value of the settings that keep the user's limits."""
        mode, limited = self.mode, self.mode.observations.limits.size
        return screen(mode.domain, mode.observations, True)[1] if limited else mode.warping.typical

    @cached_property
    def threshold(self) -> float:
        """The value below which an optimum is of no interest; by default just above typical."""
        if self.wanted is not None or not (eligible := self.mode.observations.eligible).any():
            return np.inf if self.wanted is None else self.wanted
        typical, best = self.typical, self.estimates[eligible, 0].max()
        lead = float(self.in_spans(best) - self.in_spans(typical))
        return min(self.above(typical, LITTLE * lead), best)

    @cached_property
    def explains(self) -> bool:
        """Whether the parameters explain more of the results than chance does."""
        if self.mode.exact or self.mode.feasibility.beyond:
            return True
        return fmean(member.lead_over_chance for member in self.members) > BEYOND_CHANCE


def summary(draws: Array) -> Array:
    """The median and the ends of the 90% interval over the first axis, along a last one."""
    levels = [0.5, (1 - SURE) / 2, (1 + SURE) / 2]
    return np.moveaxis(np.quantile(draws, levels, axis=0, method="hazen"), 0, -1)

"""From the observations to the posterior."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced
from mmbo_tune.model.density import KINDS, Density, Runs
from mmbo_tune.model.gp_fit import RESTART_GROWTH
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.posterior import Beyond, Posterior
from mmbo_tune.model.sampling import Member, find_mode, samples, sweep
from mmbo_tune.model.screening import screen, set_apart
from mmbo_tune.model.tolerances import ASSUMED_NOISE, LEVEL
from mmbo_tune.model.value import LIST_POINTS, ValueModel, subset
from mmbo_tune.model.warping import Scale, may_bend
from mmbo_tune.space.axes import Axis
from mmbo_tune.space.domain import Domain

# The hyperparameters are fitted to at most this many settings. Fewer take fine ripples for noise,
# and more would take most of a report's time.
FIT_SETTINGS = 320
# The mixture has this many members, and fewer once the settings are many, and leave less variance.
MEMBERS = 24


@dataclass
class Inference:
    """Builds the posterior of a study. A ``quick`` one has the most probable member alone.

    If the study grows and is given again, the last fit is the start of the next.
    """

    quick: bool = False
    _modeller: Modeller = field(default_factory=lambda: Modeller(with_margin=False))
    _theta: Array | None = None
    _started_at: int = 0
    _axes: tuple[Axis, ...] = ()

    def __call__(
        self,
        domain: Domain,
        observations: Observations,
        exact: bool,
        threshold: float | None = None,
        bannable: Array | None = None,
        folds: Array | None = None,
    ) -> Posterior:
        """The posterior given observations that hold an eligible trial.

        The user's limits leave the model of the values as it is, so that they only ever strike rows
        from a ranking. A score on fixed ``folds`` has luck too, but every rerun has the same.
        """
        observations = observations.clipped()
        if exact:
            means = observations.mean_over_repeats(observations.values, observations.eligible)
            observations = replace(observations, values=means)
        observations = self._modeller.with_forecasts(domain, observations)
        near = set_apart(domain, observations)
        beyond = _beyond(domain, observations, near.status == Status.APART, exact, folds)
        unlimited, typical, best = screen(domain, replace(near, limits=near.limits[:, :0]), True)
        once = exact or (folds is not None and not unlimited.repeats.variance)
        rows, runs = _runs_of(unlimited, once)
        scale = Scale(best)
        if may_bend(runs.values, typical, best):  # the search's one fit chooses the scale
            scale = self._modeller.value_model(domain, unlimited, typical, best).warping.scale
        if not np.ptp(runs.values):  # only the value's own size can suggest a scale
            typical = best - ASSUMED_NOISE * (abs(best) or 1.0)
        if len(runs) > (1 + RESTART_GROWTH) * self._started_at or self._axes != domain.axes:
            self._theta, self._started_at, self._axes = None, len(runs), domain.axes
        fitted = evenly_spaced(len(runs), FIT_SETTINGS)
        whole = Density(domain, runs, runs.values, typical, scale, exact)
        some = replace(whole, runs=runs.only(fitted))
        theta, kinds = find_mode(some, self._theta)
        self._theta = theta
        every = np.zeros(len(runs), dtype=int)
        every[fitted] = kinds
        every = sweep(whole, theta, every, None) if len(fitted) == FIT_SETTINGS else every
        likeliest = Member.of(whole, theta, every)
        # Results are plainly exact if a smooth function fits the better half of them this closely.
        gp, differ = likeliest.gp, unlimited.repeats.variance or KINDS[every, 1].any()
        better = (gp.values >= np.median(gp.values)) & ~runs.on_floor
        exact |= not differ and gp.noises[better].max() < LEVEL**2
        value = ValueModel(unlimited, rows, likeliest.terms.warping, likeliest.smooth)
        mode = self._modeller.surrogate(domain, observations, value, None, bannable)
        sample = partial(_members, whole, some, fitted, theta, every)
        posterior = Posterior(replace(mode, exact=bool(exact)), sample, threshold, folds, beyond)
        return posterior.alone(likeliest) if self.quick else posterior


def _beyond(
    domain: Domain, observations: Observations, apart: Array, exact: bool, folds: Array | None
) -> Beyond | None:
    """The posterior of the results that lie ``apart``, if there are any."""
    if not len(rows := np.flatnonzero(apart & (observations.status == Status.COMPLETE))):
        return None
    own, folds = observations_beyond(observations, rows), None if folds is None else folds[rows]
    below = bool(own.values.max() < np.nanmax(observations.values[~apart]))
    exact |= own.constant and bool(own.settings.any())  # as a penalty is, at several settings
    return Beyond(rows, below, partial(Inference(), domain, own, exact, folds=folds))


def _members(
    whole: Density, some: Density, fitted: Array, theta: Array, kinds: Array
) -> list[Member]:
    """Members that see all the settings, from a chain that sees only the ``fitted`` ones."""
    members, kinds = [], kinds.copy()
    count = int(np.clip(MEMBERS * 100 // len(kinds), 2, MEMBERS))
    for drawn, own in samples(some, theta, kinds[fitted], count):
        kinds[fitted] = own
        members.append(Member.of(whole, drawn, kinds))
    return members


def _runs_of(observations: Observations, once: bool) -> tuple[Array, Runs]:
    """The first row of each modelled setting, and its runs or, if ``once``, the first of them.

    A result overrules a forecast.
    """
    complete, settings = observations.status == Status.COMPLETE, observations.settings
    rows = np.flatnonzero(complete | ~np.isnan(observations.values))
    rows = rows[complete[rows] | ~np.isin(settings[rows], settings[complete])]
    first = np.sort(rows[np.unique(settings[rows], return_index=True)[1]])
    first = first[subset(observations.values[first], LIST_POINTS)]
    index = np.full(len(settings), -1)
    index[settings[first]] = np.arange(len(first))
    repeated = complete[rows] & (index[settings[rows]] >= 0) & (not once)
    rows = np.union1d(first, rows[repeated])
    own = observations.points[first], observations.margins[first], ~complete[first]
    return first, Runs(*own, observations.values[rows], index[settings[rows]])


def observations_beyond(observations: Observations, rows: Array) -> Observations:
    """These complete rows, with nothing to rule them out.

    The runs of one setting may lie on both sides of the cliff, which no warping can turn into
    noise. So each setting has the mean of its runs, and the error of that mean as its margin.
    """
    own = observations.only(rows)
    every, size = np.ones(len(rows), dtype=bool), np.abs(own.values).max() or 1.0
    means, runs = own.mean_over_repeats(own.values, every), np.bincount(own.settings)[own.settings]
    squares = own.mean_over_repeats(np.square(own.values / size - means / size), every)
    margins = np.hypot(own.margins, size * np.sqrt(squares / np.maximum(runs - 1, 1)))
    return replace(Observations.complete(own.points, means), margins=margins)

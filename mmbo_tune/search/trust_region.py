"""Trust-region EI: a small process of its own for a top that is too fine for the large one."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.gp import GaussianProcess
from mmbo_tune.model.gp_fit import fit_quickly
from mmbo_tune.model.likelihood import SHARED_LENGTH
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import SAME_HILL, Surrogate
from mmbo_tune.model.tolerances import BATCH, FINE, GOOD, LEVEL, RADIUS, VALLEY
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.maximiser import Region, maximise
from mmbo_tune.search.state import SearchState
from mmbo_tune.search.summits import distinct

# There is no trust region until the study has spent this many trials on each summit, for each
# dimension and one more. Beyond that, ever smaller gains count at the best tops.
TRIALS_PER_SUMMIT = 3.5
# The local model holds this many trials for each dimension, and for one more.
LOCAL_TRIALS = 6
# A gain counts this many times if the top would move with it, as along a ridge.
MOVE = 30.0
# A study is long after this many trials for each dimension, and for one more. Its best tops are
# then offered this share of the trials.
LONG_STUDY, POLISHING = 30, 0.5
# The large model takes fine ripples for noise, and only *twins* can tell them apart. Those are two
# trials within this distance. This many pairs must agree to so many spans.
TWIN, PAIRS, AGREEMENT = 1e-6, 2, LEVEL / 5
# A crease hides its regret from the model, so every top is taken to have this much more.
HIDDEN_REGRET = 0.2


@dataclass(frozen=True, eq=False)
class LocalImprovement:
    """EI over the ``incumbent`` of a local process on the points (x − summit) · zoom.

    This is a trust region, as in TuRBO (Eriksson et al. 2019). One kernel for the whole space takes
    a crease or a narrow tip for noise, and cannot tell where on a nearly level ridge the top is.
    ``worth`` turns that into spans, and ``boost`` is how much more a gain counts at this top.
    """

    model: Surrogate
    summit: Array
    zoom: Array
    gp: GaussianProcess
    incumbent: float
    worth: float
    boost: float
    region: Region

    @classmethod
    def of(cls, state: SearchState) -> "LocalImprovement | None":
        """The acquisition at one top. None under noise, in a short study, or far from trials."""
        model, (summits, warped, _) = state.model, state.targets
        gp, geometry, warping = model.objective, model.geometry, model.warping
        dimensions, good = geometry.relevance.sum(), GOOD * warping.span_at(warping.warped_best)
        spent = len(model.observations.points) / (dimensions + 1) / max(len(summits), 1)
        # A crease passes for noise too, but for less than is good enough.
        if gp.noise > good**2 or spent < TRIALS_PER_SUMMIT or not len(summits):
            return None
        summit, warped_value = summits[index := _top_to_improve(state)], warped[index]
        is_best = warped_value > min(warping.warped_best, state.summits[1].max()) - good
        # Under a little noise there is always a little to gain, so that must not count.
        most = max(LEVEL / GOOD * good / gp.noise**0.5, 1.0)
        boost = min((spent / TRIALS_PER_SUMMIT) ** (2 * is_best), most)
        return cls.around(state, summit, warped_value, boost)

    @classmethod
    def around(
        cls, state: SearchState, summit: Array, warped_value: float, boost: float
    ) -> "LocalImprovement | None":
        """The acquisition at this top. None far from trials, or while one runs there."""
        model = state.model
        gp, geometry, warping = model.objective, model.geometry, model.warping
        dimensions = geometry.relevance.sum()
        if (geometry.lengths_apart(state.pending, summit[None]) < SAME_HILL).any():
            return None
        gaps = geometry.lengths_apart(summit[None], gp.points)[0]
        near = top(-gaps, min(int(LOCAL_TRIALS * (dimensions + 1)), 2 * BATCH, (gaps < 2).sum()))
        if len(near) <= dimensions + 2 or not (spread := float(gp.values[near].std())):
            return None
        radius, values = float(gaps[near[-1]]) + 1e-9, gp.values[near]
        inner = (gaps[near] <= max(radius / 2, gaps[near[0]])) & np.isfinite(model.warped[near])
        if not inner.any():
            return None
        # In these coordinates the prior expects a length scale of the region's radius.
        zoom = geometry.per_length / radius * SHARED_LENGTH[0] * np.sqrt(len(summit) / 2)
        offsets = model.domain.offsets(gp.points[near], summit)
        local = fit_quickly(offsets * zoom, (values - values.mean()) / spread)
        fitted = np.where(inner, local.smoothed(), -np.inf)
        reach = 0.5 * min(radius, 1.0) / np.sqrt(dimensions)
        region = Region(gp.points[near[[fitted.argmax()]]], reach)
        worth = spread / float(warping.span_at(warped_value))
        return cls(model, summit, zoom, local, float(fitted.max()), worth, boost, region)

    def __call__(self, x: Array) -> Array:
        mean, sd = self.gp.predict(self.model.domain.offsets(x, self.summit) * self.zoom)
        score = log_expected_improvement(mean, sd, self.incumbent)
        score += self.model.feasibility.log_probability(x)
        step = self.model.geometry.distances(x[[score.argmax()]], self.region.centres).item()
        return score + np.log(self.worth * max(MOVE * (step > RADIUS), self.boost))


def polishing_step(state: SearchState) -> Array | None:
    """In a share of a long study's trials, a step of the trust region at one of the best tops.

    The first steps are so short that they give twins. If those show noise, there are no more.
    """
    model = state.model
    is_long = len(model.objective.points) > LONG_STUDY * (model.geometry.relevance.sum() + 1)
    if not is_long or state.rng.random() > POLISHING:
        return None
    differences = np.zeros(PAIRS) if model.exact else _twin_differences(state.known)
    if (differences > AGREEMENT).any() or (row := _top_to_polish(state)) is None:
        return None
    point = model.objective.points[row]
    if len(differences) < PAIRS:
        return _twin_of(state, point)
    local = LocalImprovement.around(state, point, model.objective.values[row], LEVEL / FINE)
    return offer.point if local and (offer := maximise(state, local, LEVEL)) else None


def _top_to_polish(state: SearchState) -> int | None:
    """A nearly best trial that leads its place. The less crowded that is, the likelier."""
    model, gp, geometry = state.model, state.model.objective, state.model.geometry
    values = np.where(np.isfinite(model.warped) & _is_measured(model), gp.values, -np.inf)
    span = model.warping.span_at(model.warping.warped_best)
    if not len(rows := np.flatnonzero(values > values.max() - VALLEY * span)):
        return None
    places = model.domain.embedded(gp.points[rows], geometry.relevance)
    tops = rows[distinct(places, values[rows], RADIUS, BATCH)]
    odds = 1 / (geometry.distances(gp.points[tops], gp.points) < RADIUS).sum(axis=1) ** 2
    return int(state.rng.choice(tops, p=odds / odds.sum()))


def _twin_of(state: SearchState, point: Array) -> Array | None:
    """The point, a hair closer to the defaults or the centre. So it changes no further default."""
    domain = state.model.domain
    goal = 0.5 if domain.defaults is None else np.nan_to_num(domain.defaults, nan=0.5)
    step = state.rng.uniform(0.05, 0.1) * TWIN * (goal - point) * domain.smooth_mask
    return next(iter(state.admissible((point + step)[None])), None)


def _twin_differences(model: Surrogate) -> Array:
    """By how many spans each pair of twins differs."""
    gp, measured = model.objective, _is_measured(model)
    pairs = KDTree(gp.points[measured]).query_pairs(TWIN, output_type="ndarray")
    values = gp.values[measured][pairs]
    return np.ptp(values, axis=1) / model.warping.span_at(values.mean(axis=1))


def _is_measured(model: Surrogate) -> Array:
    """Which modelled trials are complete. The forecasts of twins agree, whatever the noise."""
    return model.observations.status[model.rows] == Status.COMPLETE


def _top_to_improve(state: SearchState) -> int:
    """The index of the target that the last result raised, or else of one drawn by its regret."""
    known, last = state.known, state.known.objective.points[-1:]
    gaps = known.geometry.lengths_apart(last, state.targets.points)
    if gaps.min() < SAME_HILL and known.warped[-1] >= state.local_incumbent(last)[0]:
        return int(gaps.argmin())
    odds = state.regrets.sizes + HIDDEN_REGRET
    return int(state.rng.choice(len(odds), p=odds / odds.sum()))

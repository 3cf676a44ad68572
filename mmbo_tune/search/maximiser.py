"""The one maximiser of every acquisition function: a short evolutionary search."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.search.state import CANDIDATES, SearchState
from mmbo_tune.space.changes import changed, offered, put_back
from mmbo_tune.space.pool import Pool

#: A later generation descends from this many of the best points.
PARENTS = 5
# It has this many times fewer mutants than the first, and their steps are as much shorter.
SHRINK = 3
# The share of changes that go to a bound. Real optima often lie on one.
LEAP = 0.3
# Later generations seldom multiply the first one's best value by more than this.
MOST_GROWTH = 4.0
# Changes are put back as long as this share of the acquisition's value is kept.
KEPT = 0.8

#: From some points, those that may be proposed and their log scores.
Scorer = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Region:
    """Where to look: within about ``reach`` length scales of the ``centres``, and at ``anywhere``
    uniform points. With none of those the region is local, and only its smooth columns vary.

    Candidates keep the ``margin`` from the bounds. ``rounds`` generations follow the first.
    """

    centres: Array
    reach: float
    anywhere: int = 0
    margin: Array | float = 0.0
    rounds: int = 1


class Acquisition(Protocol):
    """A score for each candidate. One that also has a ``gradient`` is climbed along it.

    If its score only ranks the candidates, it has a ``promise``, which says what one is worth.
    """

    @property
    def region(self) -> Region:
        """Where its maximum is to be sought."""

    def __call__(self, x: Array) -> Array:
        """The logarithm of the score, shape (m,). It may be −∞ for those that cannot win."""


class Offer(NamedTuple):
    """An acquisition's best point, and its score there."""

    point: Array
    score: float


def maximise(state: SearchState, acquisition: Acquisition, least: float = 0.0) -> Offer | None:
    """The best untried point that was found, or None unless it promises more than ``least``.

    Its needless changes to the defaults are put back.
    """
    region, domain = acquisition.region, state.model.domain
    mutate = partial(mutants, state.model, state.rng, local=not region.anywhere)

    def scored(x: Array) -> tuple[Array, Array]:
        x = state.admissible(domain.clipped(x, region.margin))
        return x, acquisition(x) if len(x) else np.empty(0)

    def is_enough(growth: float = 1.0) -> bool:
        if scores.max(initial=-np.inf) > (np.log(least / growth) if least else -np.inf):
            return True
        promise = getattr(acquisition, "promise", None)
        return bool(promise and len(x) and np.exp(promise(x[[scores.argmax()]])) > least)

    cells = None if len(domain.smooth) else domain.cells(4 * CANDIDATES)
    if cells is None:
        near = mutate(region.centres, CANDIDATES, region.reach)
        anywhere = domain.sample(state.rng, region.anywhere)
        x, scores = scored(np.vstack([region.centres, near, anywhere]))
    else:
        x, scores = scored(cells)
    for _ in range(region.rounds if cells is None else 0):
        if not is_enough(MOST_GROWTH):
            break
        best = top(scores, PARENTS)
        children = mutate(x[best], CANDIDATES // SHRINK, region.reach / SHRINK)
        if len(domain.smooth) and hasattr(acquisition, "gradient"):
            children = np.vstack([children, _uphill(state, x[best], acquisition.gradient(x[best]))])
        children, more = scored(np.vstack([children, way_back(state.model, x[best[0]])]))
        x, scores = np.vstack([x[best], children]), np.r_[scores[best], more]
    if not is_enough():
        return None
    return Offer(simplified(state.model, x[scores.argmax()], scored), float(np.exp(scores.max())))


def mutants(
    model: Surrogate,
    rng: np.random.Generator,
    parents: Array,
    count: int,
    reach: float,
    *,
    local: bool = False,
) -> Array:
    """Children of each parent in turn, not yet snapped, within about ``reach`` length scales.

    Half differ in a few axes, and half in all smooth ones. If ``local``, only smooth ones vary.
    """
    domain, parents = model.domain, parents[np.arange(count) % len(parents)]
    if isinstance(domain, Pool) and not len(domain.smooth):
        moved, exists = domain.neighbours(parents)
        choice = (rng.random(exists.shape) * exists).argmax(axis=1)
        movable = exists.any(axis=1, keepdims=True)
        return np.where(movable, moved[np.arange(count), choice], parents)
    x, smooth = domain.opened(parents), model.domain.smooth_mask
    step = rng.standard_normal(x.shape)
    near = x + step * reach * rng.random((count, 1)) * np.minimum(model.geometry.lengths, 0.5)
    lots = rng.random((count, len(domain.axes)))
    few = (lots <= lots.min(axis=1, keepdims=True)) | (lots < rng.random((count, 1)) / 2)
    sparse = np.where(few[:, domain.axis_of] & smooth, near, x)
    if not local:
        stepped = near + np.sign(step) * domain.half_steps
        far = np.where((rng.random(x.shape) < LEAP) & domain.bounded, step > 0, stepped)
        far = np.where(domain.ordered, far, domain.place(rng.random(lots.shape), bare=True))
        sparse = np.where(few[:, domain.axis_of], far, x)
    dense = rng.random((count, 1)) < smooth.any() / 2
    return np.where(dense, np.where(smooth, near, x), sparse)


def _uphill(state: SearchState, x: Array, gradient: Array) -> Array:
    """Steps along the gradient's smooth columns, from a thirtieth of a length scale to one."""
    model = state.model
    blocked = model.domain.blocked(x, gradient) | ~model.domain.free(x)
    direction = np.where(blocked, 0.0, gradient * np.sqrt(model.geometry.preconditioner))
    direction /= np.abs(direction).max(axis=1, keepdims=True) + 1e-300
    strides = np.geomspace(1 / 30, 1, 4)[:, None, None]
    return (x + strides * direction * model.geometry.lengths).reshape(-1, x.shape[1])


def way_back(model: Surrogate, point: Array) -> Array:
    """Points with one change fewer each. The change goes first that has the least promise.

    That is judged by the mean plus the sd without it, so changes that gain only together go last.
    """
    domain = model.domain
    if domain.defaults is None:
        return np.empty((0, domain.width))
    masks = np.diag(own := changed(domain, point) & offered(domain))[own]
    if len(masks) > 1:
        singles = put_back(domain, point, masks)
        promise = np.add(*model.objective.predict(singles))
        masks = masks[top(promise + model.feasibility.log_probability(singles), len(masks))]
    points = put_back(domain, point, np.logical_or.accumulate(masks))
    return points[domain.holds(points)]


def simplified(model: Surrogate, point: Array, scored: Scorer) -> Array:
    """Of the point and its way back, the last that keeps most of the highest score.

    This is BONSAI, as in Ax, with one ordering of the changes in place of a greedy search.
    """
    if not len(way := way_back(model, point)):
        return point
    x, scores = scored(np.vstack([point, way]))
    good = scores >= scores.max(initial=-np.inf) + np.log(KEPT)
    return x[good][-1] if np.isfinite(scores).any() else point

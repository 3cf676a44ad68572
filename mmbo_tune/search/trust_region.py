"""Expected improvement under a local model of one top, as in TuRBO (Eriksson et al. 2019).

One kernel for the whole space takes a crease or a narrow tip for noise, and stops short of it. Nor
can it tell where on a nearly level ridge the top is.
"""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array, top
from mmbo_tune.gp.fit import fit_quickly
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.model.observations import Status
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import RADIUS
from mmbo_tune.search.acquisition import log_expected_improvement
from mmbo_tune.search.maximiser import Region
from mmbo_tune.search.state import SearchState

# There is no trust region until the study has spent so many trials on each summit, for each
# parameter that matters and one more. Beyond that, ever smaller gains count at the best tops.
PATIENCE = 3.5
# The model holds so many trials for each of those, and none beyond two length scales.
TRIALS_EACH = 5
# A gain counts this many times if the top would move with it, as along a ridge.
MOVE = 30.0
# A model puts a crease down to noise, but to less than this share of the span.
NOISY = 0.012


@dataclass(frozen=True, eq=False)
class LocalImprovement:
    """EI over the ``incumbent`` of a process on the points (x − summit) · zoom.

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
        """For one top. None under noise, in a short study, or if too few trials are near it."""
        model, (summits, heights, _) = state.model, state.agenda
        trials, gp, size = (
            model.observations.points,
            model.objective,
            model.geometry.relevance.sum(),
        )
        room = len(trials) / (PATIENCE * (size + 1) * max(len(summits), 1))
        noisy = gp.noise > (NOISY * model.warping.span) ** 2
        if noisy or room < 1 or not len(summits):
            return None
        summit, height = summits[index := _top_to_improve(state)], heights[index]
        running = trials[model.observations.status == Status.PENDING]
        if (np.linalg.norm((running - summit) * model.geometry.per_hill, axis=1) < RADIUS).any():
            return None
        weights = model.geometry.relevance / model.geometry.lengths
        gaps = np.linalg.norm((gp.points - summit) * weights, axis=1)
        near = top(-gaps, min(int(TRIALS_EACH * (min(size, 11) + 1)), int((gaps < 2).sum())))
        if len(near) < size + 3 or not (spread := float(gp.values[near].std())):
            return None
        radius, values = float(gaps[near[-1]]) + 1e-9, gp.values[near]
        inner = (gaps[near] <= max(radius / 2, gaps[near[0]])) & np.isfinite(model.heights[near])
        if not inner.any():
            return None
        # In these coordinates the prior expects a length scale of about the region's radius.
        zoom = weights / radius * np.sqrt(len(summit) / 2) / 8
        local = fit_quickly((gp.points[near] - summit) * zoom, (values - values.mean()) / spread)
        fitted = np.where(inner, local.smoothed(), -np.inf)
        region = Region(gp.points[near[[fitted.argmax()]]], 0.5 * min(radius, 1.0) / np.sqrt(size))
        worth = spread / float(model.warping.span_at(height))
        boost = room**2 if state.is_best(height) else 1.0
        return cls(model, summit, zoom, local, float(fitted.max()), worth, boost, region)

    def __call__(self, x: Array) -> Array:
        mean, sd = self.gp.predict((x - self.summit) * self.zoom)
        score = log_expected_improvement(
            mean, sd, self.incumbent
        ) + self.model.feasibility.log_probability(x)
        moves = (
            self.model.geometry.distances(x[[score.argmax()]], self.region.centres).item() > RADIUS
        )
        return score + np.log(self.worth * max(MOVE * moves, self.boost))


def _top_to_improve(state: SearchState) -> int:
    """The top that the last result raised, or else one drawn by its expected regret."""
    known, summits = state.known, state.agenda[0]
    last = known.objective.points[-1:]
    gaps = np.linalg.norm((summits - last) * known.geometry.per_hill, axis=1)
    if (
        gaps.min() < RADIUS
        and known.heights[-1] >= state.best_nearby(last, known.geometry.per_hill / RADIUS)[0]
    ):
        return int(gaps.argmin())
    odds = state.regrets.sizes + 0.2  # a crease hides its regret, so every top has some
    return int(state.rng.choice(len(odds), p=odds / odds.sum()))

"""Looking for new hills: the paper's joint EI, over an incumbent that is local to each point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array, top
from mmbo_tune.model.geometry import NEAREST, SAME_HILL
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import BATCH, LEVEL, LITTLE
from mmbo_tune.search.acquisition import log_expected_improvement, log_joint_acquisition
from mmbo_tune.search.lattice import log_peak_probability
from mmbo_tune.search.maximiser import PARENTS, Region
from mmbo_tune.search.state import CANDIDATES, SearchState

# A summit's hill reaches so many length scales at most, even if the mean shows no valley.
HILL_REACH = 3.0
# On a known hill, only a value this many spans above its summit would be news.
NEWS = 0.15
# A surprise exceeds its leave-one-out prediction by so many standard deviations.
SURPRISE = 1.2
# The paper's ε, in prior standard deviations per length scale.
FLAT = 0.3


def log_information(model: Surrogate, x: Array, sd: Array) -> Array:
    """The log of the variance, times the squared share of its surroundings inside the bounds."""
    smooth = np.flatnonzero(model.domain.smooth_mask & model.domain.bounded)
    x, reach = x[:, smooth], model.geometry.lengths[smooth] / 2
    return 2 * (np.log(sd) + np.log(ndtr(x / reach) - ndtr((x - 1) / reach)).sum(axis=1))


@dataclass(frozen=True, eq=False)
class JointImprovement:
    """Joint EI, times what the trial would teach the model."""

    state: SearchState

    @property
    def region(self) -> Region:
        """The surroundings of the local incumbents and the surprises, and uniform points."""
        centres = np.vstack([self.state.incumbents, self._surprises])
        return Region(centres, 1.0, 2 * CANDIDATES, self.state.margin)

    @cached_property
    def _surprises(self) -> Array:
        """The trials that are far better than the others predict, as on a narrow hill's foot."""
        gp = self.state.model.objective
        residuals, sd = gp.loo_residuals()
        signal = np.sqrt(np.maximum(1 - gp.noise / sd**2, 0.0)) * residuals
        return gp.points[signal > SURPRISE * np.maximum(sd, 2 * LITTLE)]

    def _floor(self, x: Array) -> Array:
        """The threshold, except near a surprise, which is its own incumbent however low it is."""
        near = (self.state.model.geometry.lengths_apart(x, self._surprises) < SAME_HILL).any(axis=1)
        return np.where(near, -np.inf, self.state.threshold)

    def _nearby_incumbents(self, x: Array) -> Array:
        return self.state.local_incumbent(x)

    def _hill_incumbents(self, x: Array) -> Array:
        """A level somewhat above the summit whose hill each point is on, or −∞ if on none."""
        model, (summits, warped) = self.state.model, self.state.summits
        gaps = model.geometry.lengths_apart(x, summits)
        near = (gaps < HILL_REACH) & (gaps.argsort(axis=1).argsort(axis=1) < NEAREST)
        point, summit = np.nonzero(near)
        joined = self.state.valley_depth(x[point], summits[summit]) < LEVEL
        result, news = np.full(len(x), -np.inf), warped + NEWS * model.warping.span_at(warped)
        np.maximum.at(result, point[joined], news[summit[joined]])
        return result

    def _raised(self, incumbent: Array, warped: Array) -> Array:
        """The incumbents, each raised to just above this warped value if that is higher."""
        warped = np.maximum(warped, -1e9)
        return np.maximum(incumbent, warped + LEVEL * self.state.model.warping.span_at(warped))

    def _log_joint(self, x: Array, incumbent: Array) -> Array:
        """The paper's log joint EI, times the chance of beating the discrete neighbours."""
        model = self.state.model
        gp, smooth = model.objective, model.domain.smooth
        lengths = np.minimum(model.geometry.lengths[smooth], 0.5)
        epsilon, joint = FLAT * np.sqrt(gp.kernel.variance) / lengths, gp.joint(x).along(smooth)
        # The slope need not vanish along a column that is not free, or that presses on a bound.
        gap = np.where(joint.mean[:, 1:] > 0, 1 - x[:, smooth], x[:, smooth])
        inside = (gap >= 2 * self.state.radius) | ~model.domain.bounded[smooth]
        flat = model.domain.free(x)[:, smooth] & inside
        epsilon = np.where(flat, epsilon, 1e6 * epsilon)
        # The gradient is conditioned on the window, by the variance of a uniform draw from it.
        score = log_joint_acquisition("ei", joint, incumbent, epsilon, epsilon**2 / 3)
        if not model.domain.move_count:
            return score
        best, whole = top(score, 2 * PARENTS), np.full(len(x), -np.inf)
        whole[best] = score[best] + log_peak_probability(model, x[best], -np.inf)
        return whole

    def __call__(self, x: Array) -> Array:
        """The log score of each point; −∞ if plain EI over a cheaper incumbent rules it out."""
        model = self.state.model
        mean, sd = model.objective.predict(x)
        bonus = model.feasibility.log_probability(x) + log_information(model, x, sd)
        kept, incumbent = np.arange(len(x)), self._floor(x)
        for warped, most in (self._nearby_incumbents, 4 * BATCH), (self._hill_incumbents, BATCH):
            incumbent = self._raised(incumbent, warped(x[kept]))
            plain = log_expected_improvement(mean[kept], sd[kept], incumbent) + bonus[kept]
            best = top(plain, most)
            kept, incumbent = kept[best], incumbent[best]
        scores = np.full(len(x), -np.inf)
        scores[kept] = self._log_joint(x[kept], incumbent) + bonus[kept]
        return scores

    def chance(self, point: Array) -> float:
        """The probability that a trial here beats its local incumbent."""
        x = point[None]
        warped = np.maximum(self._nearby_incumbents(x), self._hill_incumbents(x))
        mean, sd = self.state.model.objective.predict(x)
        return float(ndtr((mean - self._raised(self._floor(x), warped)) / sd).item())


@dataclass(frozen=True, eq=False)
class Information:
    """What a trial would teach the model, alone. It finds hills that nothing hints at."""

    state: SearchState

    @property
    def region(self) -> Region:
        """The whole domain."""
        return Region(self.state.incumbents, 1.0, CANDIDATES, self.state.margin, rounds=0)

    def __call__(self, x: Array) -> Array:
        model = self.state.model
        sd = model.objective.predict(x)[1]
        return log_information(model, x, sd) + model.feasibility.log_probability(x)

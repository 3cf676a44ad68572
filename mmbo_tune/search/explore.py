"""Looking for new hills: the paper's joint EI, over an incumbent that is local to each point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from mmbo_tune.arrays import Array, squared_distances, top
from mmbo_tune.model.surrogate import Surrogate
from mmbo_tune.model.tolerances import LEVEL
from mmbo_tune.search.acquisition import log_expected_improvement, log_joint_acquisition
from mmbo_tune.search.lattice import log_peak_probability
from mmbo_tune.search.maximiser import CANDIDATES, PARENTS, Region
from mmbo_tune.search.state import SearchState

# In length scales: how far a trial is the local incumbent, and how far a summit is if no valley
# intervenes.
NEAR_TRIAL, NEAR_SUMMIT = 0.65, 3.0
# On a known hill, only a value this far above its summit would be news.
NEWS = 0.15
# A surprise exceeds its leave-one-out prediction by so many standard deviations.
SURPRISE = 1.2
# The paper's ε, in prior standard deviations per length scale.
FLAT = 0.3
# So many candidates get the joint score, and four times as many the hill-valley test.
FINALISTS = 32


def log_information(model: Surrogate, x: Array, sd: Array) -> Array:
    """The variance, times the squared share of a point's surroundings that is inside the bounds."""
    smooth = model.domain.smooth
    x, reach = x[:, smooth], model.geometry.lengths[smooth] / 2
    return 2 * (np.log(sd) + 1.2 * np.log(ndtr(x / reach) - ndtr((x - 1) / reach)).sum(axis=1))


@dataclass(frozen=True, eq=False)
class JointImprovement:
    """Joint EI, times what the trial would teach the model."""

    state: SearchState

    @property
    def region(self) -> Region:
        """Around the good trials, and anywhere."""
        centres = np.vstack([self.state.incumbents, self._surprises])
        return Region(centres, 1.0, 2 * CANDIDATES, self.state.margin)

    @cached_property
    def _surprises(self) -> Array:
        """Trials that are far better than the others predict. They may be on a narrow hill."""
        gp = self.state.model.objective
        residuals, sd = gp.loo_residuals()
        signal = np.sqrt(np.maximum(1 - gp.noise / sd**2, 0.0)) * residuals
        return gp.points[signal > SURPRISE * np.maximum(sd, 0.1)]

    def _floor(self, x: Array) -> Array:
        """The threshold, except near a surprise, which is its own incumbent however low it is."""
        weights = self.state.model.geometry.per_length / NEAR_TRIAL
        near = (squared_distances(x * weights, self._surprises * weights) < 1).any(axis=1)
        return np.where(near, -np.inf, self.state.threshold)

    def _nearby_heights(self, x: Array) -> Array:
        return self.state.best_nearby(x, self.state.model.geometry.per_length / NEAR_TRIAL)

    def _hill_heights(self, x: Array) -> Array:
        """The hill-valley test: above the nearby summit whose hill each point is on, or −∞."""
        model, (summits, heights) = self.state.model, self.state.summits
        weights = model.geometry.per_length / NEAR_SUMMIT
        gaps = squared_distances(x * weights, summits * weights)
        point, summit = np.nonzero((gaps < 1) & (gaps.argsort(axis=1).argsort(axis=1) < 3))
        joined = model.geometry.valley_depth(x[point], summits[summit], 4) < LEVEL
        result = np.full(len(x), -np.inf)
        np.maximum.at(result, point[joined], heights[summit[joined]])
        return result + NEWS * model.warping.whole_span

    def _raised(self, incumbent: Array, heights: Array) -> Array:
        heights = np.maximum(heights, -1e9)
        return np.maximum(incumbent, heights + LEVEL * self.state.model.warping.span_at(heights))

    def _log_joint(self, x: Array, incumbent: Array) -> Array:
        """The paper's log joint EI, times the chance of beating the discrete neighbours."""
        model = self.state.model
        gp, smooth = model.objective, model.domain.smooth
        epsilon = (
            FLAT * np.sqrt(gp.kernel.variance) / np.minimum(model.geometry.lengths[smooth], 0.5)
        )
        joint = gp.joint(x).along(smooth)
        # The slope need not vanish along a column that is not free, or that presses on a bound.
        gap = np.where(joint.mean[:, 1:] > 0, 1 - x[:, smooth], x[:, smooth])
        flat = model.domain.free(x)[:, smooth] & (gap >= 2 * self.state.radius)
        epsilon = np.where(flat, epsilon, 1e6 * epsilon)
        score = log_joint_acquisition("ei", joint, incumbent, epsilon, epsilon**2 / 3)
        if not model.domain.neighbours(x[:1])[1].size:
            return score
        best, whole = top(score, 2 * PARENTS), np.full(len(x), -np.inf)
        whole[best] = score[best] + log_peak_probability(model, x[best], -np.inf)
        return whole

    def __call__(self, x: Array) -> Array:
        """Plain EI thins the candidates out, as ever dearer tests raise their incumbents."""
        model = self.state.model
        mean, sd = model.objective.predict(x)
        bonus = model.feasibility.log_probability(x) + log_information(model, x, sd)
        kept, incumbent = np.arange(len(x)), self._floor(x)
        for heights, most in (self._nearby_heights, 4 * FINALISTS), (self._hill_heights, FINALISTS):
            incumbent = self._raised(incumbent, heights(x[kept]))
            plain = log_expected_improvement(mean[kept], sd[kept], incumbent) + bonus[kept]
            best = top(plain, most)
            kept, incumbent = kept[best], incumbent[best]
        scores = np.full(len(x), -np.inf)
        scores[kept] = self._log_joint(x[kept], incumbent) + bonus[kept]
        return scores

    def chance(self, point: Array) -> float:
        """The probability that a trial here beats its local incumbent."""
        x = point[None]
        heights = np.maximum(self._nearby_heights(x), self._hill_heights(x))
        mean, sd = self.state.model.objective.predict(x)
        return float(ndtr((mean - self._raised(self._floor(x), heights)) / sd).item())


@dataclass(frozen=True, eq=False)
class Information:
    """The second factor alone, for hills that the model has no reason to expect."""

    state: SearchState

    @property
    def region(self) -> Region:
        """Anywhere."""
        return Region(self.state.incumbents, 1.0, CANDIDATES, self.state.margin, rounds=0)

    def __call__(self, x: Array) -> Array:
        model = self.state.model
        return log_information(
            model, x, model.objective.predict(x)[1]
        ) + model.feasibility.log_probability(x)

"""The model that says how far a trial's result may be luck, and so gives the intervals.

Forecasts of pruned trials lie on a smooth surface, so a fit that holds them sees too little noise.
Nor can a dozen results rule noise out. Such studies get a process for each level of noise, fitted
to the complete trials alone, and these are averaged by their evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from mmbo_tune.arrays import Array
from mmbo_tune.domain.domain import Domain
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.model.observations import Status
from mmbo_tune.model.tolerances import FEWEST_TRIALS
from mmbo_tune.model.value import ValueModel, stretch_for

# The ``caution`` of these fits. With less, the best trial's interval holds too seldom: it is the
# luckiest of many, in just those studies that show the least noise.
CAUTION = 1.5
# With n results, the log noise variance is tried at these offsets from the likeliest, over √n.
OFFSETS = (-15, -10, -5, 0, 5, 10, 15)


@dataclass(frozen=True, eq=False)
class Doubt:
    """A weighted mixture of processes over the heights of these ``rows`` of the observations."""

    rows: Array
    members: Sequence[GaussianProcess]
    weights: Array

    @classmethod
    def plain(cls, model: ValueModel) -> "Doubt":
        """The doubt that a model of the values has as it is."""
        return cls(model.rows, [model.gp], np.ones(1))

    @classmethod
    def fit(cls, domain: Domain, model: ValueModel) -> "Doubt":
        """The doubt about the complete trials of a noisy model, on its scale."""
        complete = model.observations.status[model.rows] == Status.COMPLETE
        points, heights = model.gp.points[complete], model.gp.values[complete]
        if complete.all() and len(points) >= FEWEST_TRIALS:
            return cls.plain(model)
        fitter = Fitter(caution=CAUTION, suspect_noise=np.inf)
        stretch = stretch_for(domain, len(points))
        likeliest = fitter(points, heights, None, stretch).noise
        noises = likeliest * np.exp(np.divide(OFFSETS, np.sqrt(len(points))))
        fitters = [fitter.with_noise(noise) for noise in noises.tolist()]
        members = [own(points, heights, None, stretch) for own in fitters]
        return cls(model.rows[complete], members, softmax([-own.loss for own in fitters]))

    @cached_property
    def noises(self) -> Array:
        """The noise variance of each row."""
        return self.weights @ [gp.noises for gp in self.members]

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mixture's mean and sd at each point."""
        means, sds = np.swapaxes([gp.predict(x) for gp in self.members], 0, 1)
        mean = self.weights @ means
        return mean, np.sqrt(self.weights @ (sds**2 + (means - mean) ** 2))

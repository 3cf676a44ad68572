"""The published settings, and a run of ``JointPosteriorSampler`` at one of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import optuna
from matplotlib.figure import Figure
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.samplers import BaseSampler

from mmbo_bench.problems import PROBLEMS, Problem
from mmbo_tune.arrays import Array
from mmbo_tune.history.history import history_of
from mmbo_tune.kernels import SquaredExponential
from mmbo_tune.samplers.grid_search import GridChooser, GridMethod
from mmbo_tune.samplers.joint_posterior import JointPosteriorSampler
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.search.acquisition import Acquisition
from mmbo_tune.space.space import Space

#: Methods that draw random numbers are run with each of these.
SEEDS = range(10)


@dataclass(frozen=True)
class Result:
    """An experiment's table, what it shows, and its pictures by name."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    figures: dict[str, Figure] = field(default_factory=dict)


@dataclass(frozen=True)
class Setup:
    """One experiment's settings, in the function's own units.

    ``shift`` is subtracted from the values, as the authors do for Shubert's function.
    """

    problem: Problem
    acquisition: Acquisition
    length: float
    threshold: float
    min_distance: float
    grid: int
    first: Sequence[Sequence[float]]
    steps: int
    variance: float = 10.0
    epsilon: float = 0.1
    shift: float = 0.0

    @property
    def kernel(self) -> SquaredExponential:
        """The fixed kernel."""
        return SquaredExponential(variance=self.variance, length_scale=self.length)

    @property
    def space(self) -> dict[str, BaseDistribution]:
        """The box as a search space."""
        return {
            f"x{i + 1}": FloatDistribution(*bounds) for i, bounds in enumerate(self.problem.box)
        }

    def sampler(
        self, kind: type[JointPosteriorSampler] = JointPosteriorSampler
    ) -> JointPosteriorSampler:
        """The paper's method."""
        return kind(
            acquisition=self.acquisition,
            kernel=self.kernel,
            threshold=self.threshold + self.shift,
            prior_mean=self.shift,
            epsilon=self.epsilon,
            min_distance=self.min_distance,
            grid_size=self.grid,
        )

    def ours(self, seed: int) -> MultimodalSampler:
        """Our sampler, told the same threshold."""
        return MultimodalSampler(threshold=self.threshold, seed=seed)

    def run(self, sampler: BaseSampler | None = None) -> "Run":
        """Evaluate the first points, and then the sampler's steps."""
        study = optuna.create_study(direction="maximize", sampler=sampler or self.sampler())
        for point in self.first:
            study.enqueue_trial(dict(zip(self.space, map(float, point), strict=True)))
        for _ in range(len(self.first) + self.steps):
            trial = study.ask(self.space)
            x = np.array([[trial.params[name] for name in self.space]])
            study.tell(trial, float(self.problem.function(x)[0]))
        return Run(self, study.trials)


@dataclass(frozen=True)
class Run:
    """The trials of one run."""

    setup: Setup
    trials: Sequence[optuna.trial.FrozenTrial]

    @property
    def unit(self) -> Array:
        """Each step's point in the unit cube. The first points are not steps."""
        steps = self.trials[len(self.setup.first) :]
        return Space(self.setup.space).encode([trial.params for trial in steps])

    @property
    def points(self) -> Array:
        """Each step's point in the function's own units."""
        return self.setup.problem.in_box(self.unit)

    def acquisition(self) -> tuple[Array, Array]:
        """The log acquisition on the grid after the last step, and which cells are still free."""
        space = Space(self.setup.space)
        chooser = GridChooser(GridMethod(**self.setup.sampler()._method), space, 1.0)
        _, scores, free = chooser.surface(history_of(self.trials, space, 1.0))
        shape = [self.setup.grid] * len(space.parameters)
        return scores.reshape(shape), free.reshape(shape)


SYNTHETIC = Setup(PROBLEMS["paper1d"], "ei", 0.1, 12, 0.01, 200, [[0.25], [0.5], [0.75]], 100)
GRIEWANK = Setup(PROBLEMS["griewank2d"], "pi", 0.1, 1, 0.8, 400, [(0, 2), (4, 0), (-3, -1)], 40)
SHUBERT = Setup(
    PROBLEMS["shubert2d"],
    "ei",
    0.1,
    0,
    0.2,
    400,
    [(-0.5, -1), (-1, -0.5), (-1.5, -1.5)],
    40,
    shift=50,
)
GRIEWANK_3D = Setup(
    PROBLEMS["griewank3d"], "pi", 0.5, 1, 0.1, 101, [(0, 2, 1), (4, 0, 3), (-3, -1, -2)], 300
)

"""The paper's method as published."""

from collections.abc import Collection
from typing import Any

from optuna import Study

from mmbo_tune.errors import InputError, check_integer, check_number
from mmbo_tune.history.costs import Cost
from mmbo_tune.kernels import Kernel
from mmbo_tune.samplers.base_sampler import Chooser, ModelSampler
from mmbo_tune.samplers.grid_search import GridChooser, GridMethod, check_grid, tick_counts
from mmbo_tune.search.acquisition import VALUE_FACTORS, Acquisition
from mmbo_tune.space.space import Distributions, ListedSpace, Space


class JointPosteriorSampler(ModelSampler):
    """Joint EI or joint PI on a candidate grid, after Mei et al. (ECAI 2023).

    Lengths are in the parameters' own units: the natural logarithm for a log scale, and the rank
    for a category that is not a number. Constraints are not modelled.

    Args:
        acquisition: ``"ei"`` or ``"pi"``.
        kernel: A kernel from ``mmbo_tune.kernels``. If None, one is fitted with its mean and noise.
        threshold: The paper's ξ, in the objective's units.
        epsilon: The paper's ε: a gradient component within ±ε counts as flat.
        min_distance: No trial comes closer than this to an earlier one while there is room.
        grid_size: Ticks on each axis. An axis with fewer levels uses them all.
        prior_mean: The prior mean for a given kernel, in the objective's units.
        noise: The noise variance for a given kernel.
        n_startup_trials, seed, search_space, deterministic_objective, unordered: As for
            ``MultimodalSampler``.
    """

    _method_class = GridMethod
    _exact_bounds = True

    def __init__(
        self,
        *,
        acquisition: Acquisition = "ei",
        kernel: Kernel | None = None,
        threshold: float,
        epsilon: float,
        min_distance: float,
        grid_size: int | None = None,
        prior_mean: float = 0.0,
        noise: float = 1e-6,
        n_startup_trials: int | None = 3,
        seed: int | None = None,
        search_space: Distributions | None = None,
        deterministic_objective: bool | None = None,
        unordered: Collection[str] | None = None,
    ) -> None:
        if acquisition not in tuple(VALUE_FACTORS):
            raise InputError(f'acquisition must be "ei" or "pi", not {acquisition!r}.')
        if kernel is not None and not isinstance(kernel, Kernel):
            raise InputError(f"kernel must be None or from mmbo_tune.kernels, not {kernel!r}.")
        check_number("threshold", threshold)
        check_number("epsilon", epsilon, above=0)
        check_number("min_distance", min_distance, least=0)
        check_number("prior_mean", prior_mean)
        check_number("noise", noise, least=0)
        if grid_size is not None:
            check_integer("grid_size", grid_size, least=2)
        options = {
            "threshold": threshold,
            "deterministic": deterministic_objective,
            "unordered": unordered,
        }
        super().__init__(n_startup_trials, seed, search_space, options)
        self._method: dict[str, Any] = {"kind": acquisition, "threshold": threshold}
        self._method |= {"epsilon": epsilon, "kernel": kernel, "prior_mean": prior_mean}
        self._method |= {"noise": noise, "min_distance": min_distance, "grid_size": grid_size}
        if search_space and not isinstance(search_space, ListedSpace):
            check_grid(tick_counts(Space(search_space, unordered or ()), grid_size))

    def costs_in(self, study: Study) -> list[Cost]:
        if len(study.directions) > 1:
            raise InputError("JointPosteriorSampler takes one objective. Use MultimodalSampler.")
        return []

    def _chooser(self, space: Space, sign: float) -> Chooser:
        return GridChooser(self._method_class(**self._method), space, sign)

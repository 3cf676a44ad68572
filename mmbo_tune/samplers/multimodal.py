"""The sampler to use."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.history.baseline import defaults_among
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.history import History
from mmbo_tune.history.storage import all_trials
from mmbo_tune.model.inference import Inference
from mmbo_tune.model.modeller import Modeller
from mmbo_tune.model.warping import Warping
from mmbo_tune.samplers.base_sampler import Chooser, ModelSampler
from mmbo_tune.samplers.pruner import MultimodalPruner, check_one_objective
from mmbo_tune.samplers.warm_start import starts_of
from mmbo_tune.search.propose import Policy
from mmbo_tune.search.repeats import best_repeat
from mmbo_tune.search.state import Memory, SearchState
from mmbo_tune.space.space import Distributions, Space


class MultimodalSampler(ModelSampler):
    """An Optuna sampler that seeks the best setting, its fallbacks, and every good local optimum.

    It follows the study's direction, and needs no setting. With several objectives it seeks the
    best of each, and the trade-offs between them. ``threshold`` and local optima are of the first.

    The study keeps ``threshold``, ``deterministic_objective``, ``unordered``, ``periodic``,
    ``costs``, ``bans`` and ``budget``. Those that you leave out stay as the study has them.

    Args:
        threshold: In the objective's units. Optima worse than this are of no interest. By
            default, optima are sought that stand clear of the objective's typical value.
        n_startup_trials: Trials spread over the space before the model is used; by default
            2d + 4 for d parameters, and at most 8. Enqueued and added trials count.
        seed: The same seed gives the same sequential study. Workers may share one.
        search_space: Distributions by name. Without it the space is learnt from the first trial.
        deterministic_objective: Whether a configuration always gives the same value. If so,
            values count at face value, and are not smoothed.
        unordered: Names of categorical parameters whose choices are numbers without an order.
        periodic: Names of floats or integers whose two ends are one point, such as an angle from
            -180 to 180, or an hour from 0 to 24.
        costs: Names of user attributes, or ``"duration"``, where lower is better. The search then
            also seeks the best setting at every level of each.
        bans: Names of the parameters of which a value may be ruled out later; ``[]`` for none. The
            search then seeks fallbacks for these alone. By default, for every parameter or,
            with several objectives, for none.
        repeat_after: From this trial number on, run the contenders for the lists again, to tell
            merit from luck. If the repeats give the same values, the search goes on instead.
        constraints_func: As in Optuna's samplers: from a finished trial, numbers that are at most
            0 if it is feasible.
        budget: How much of one cost all trials together may use, as in ``{"duration": 28800}``.
            Cheap settings are then tried first, and ``optimize`` stops when no trial is likely to
            fit in what is left. The cost need not be among ``costs``. ``{}`` lifts a stored budget.
        earlier: Studies of a like objective. The best setting of each is tried first, in place of
            up to half of the start-up trials. Their values are not used.
    """

    _policy = Policy()
    _warping_of = staticmethod(Warping.of)

    def __init__(
        self,
        *,
        threshold: float | None = None,
        n_startup_trials: int | None = None,
        seed: int | None = None,
        search_space: Distributions | None = None,
        deterministic_objective: bool | None = None,
        unordered: Collection[str] | None = None,
        periodic: Collection[str] | None = None,
        costs: Sequence[str] | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        bans: Sequence[str] | None = None,
        repeat_after: int | None = None,
        budget: Mapping[str, float] | None = None,
        earlier: Sequence[Study] | None = None,
    ) -> None:
        self._starts = () if earlier is None else starts_of(earlier)
        if repeat_after is not None:
            check_integer("repeat_after", repeat_after, least=1)
        self._repeat_after = repeat_after
        if constraints_func is not None and not callable(constraints_func):
            raise InputError(f"constraints_func must be a function, not {constraints_func!r}.")
        self._constraints_func = constraints_func
        names = {"unordered": unordered, "periodic": periodic, "costs": costs, "bans": bans}
        options = {"threshold": threshold, "deterministic": deterministic_objective, **names}
        super().__init__(n_startup_trials, seed, search_space, options, budget)

    def costs_in(self, study: Study) -> list[Cost]:
        if isinstance(study.pruner, MultimodalPruner):
            check_one_objective(study)  # before Optuna's own refusal, which names no way out
        return super().costs_in(study)

    def _chooser(self, space: Space, sign: float) -> Chooser:
        settings = self._options
        threshold = None if settings.threshold is None else sign * settings.threshold
        modeller = partial(Modeller, settings.deterministic, warping_of=self._warping_of)
        return _Search(self._policy, defaultdict(modeller), threshold, space.mask_of(settings.bans))

    def _row_to_repeat(self, study: Study, history: History) -> int | None:
        search = cast(_Search, self._cached_chooser(study, history.space))
        baseline = defaults_among([t for t in all_trials(study) if t.state != TrialState.WAITING])
        return search.row_to_repeat(history, baseline)


@dataclass(frozen=True, eq=False)
class _Search:
    """The chooser for one space, with its caches."""

    policy: Policy
    modellers: dict[int, Modeller]
    threshold: float | None
    bannable: Array | None
    memory: Memory = field(default_factory=Memory)
    inference: Inference = field(default_factory=lambda: Inference(quick=True))

    def __call__(self, history: History, rng: np.random.Generator) -> Array | None:
        states, bannable = [], self.bannable
        if history.further_objectives and bannable is None:  # the list has no rows for such bans
            bannable = history.space.mask_of(())
        for index, observations in enumerate(history.by_objective()):
            threshold = None if index else self.threshold
            model = self.modellers[index](history.space.domain, observations, threshold, bannable)
            states.append(SearchState(model, rng, self.memory, history.allowance))
        return self.policy.propose(*states)

    def row_to_repeat(self, history: History, baseline: FrozenTrial | None) -> int | None:
        domain, observations = history.space.domain, history.observations
        posterior = self.inference(domain, observations, False, self.threshold, self.bannable)
        usable = np.flatnonzero(posterior.mode.observations.eligible).tolist()
        compared = [row for row in usable if baseline and history.numbers[row] == baseline.number]
        repeat = best_repeat(posterior, compared, fallbacks=True)
        return repeat.row if repeat else None

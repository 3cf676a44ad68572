"""What both samplers share: Optuna's protocol, start-up, branches, and parallel workers.

All state is in the study. A sampler holds only its options and caches.
"""

import copy
import logging
import math
import threading
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.errors import InputError, check_integer, check_number
from mmbo_tune.search.domain import Lookup
from mmbo_tune.search.evidence import Status
from mmbo_tune.search.startup import default_startup, emptiest_point, sobol_point
from mmbo_tune.study import stored
from mmbo_tune.study.agenda import Agenda, used_up
from mmbo_tune.study.history import History, params_of, sign_of
from mmbo_tune.study.independent import fresh_value, nearest_value
from mmbo_tune.study.parameter import parameter_of
from mmbo_tune.study.space import Distributions, ListedSpace, Space

#: Chooses the next point from a history whose values are to be maximised; None if it has none.
Chooser: TypeAlias = Callable[[History, np.random.Generator], Array | None]

# Two workers that propose points this close in the unit cube have made the same proposal.
CLASH, MOST_ATTEMPTS = 0.03, 8
# Optuna's sampler contract runs a lone choice among three for ten trials, so that must not stop.
CONTRACT_CHOICES, CONTRACT_TRIALS = 3, 10
PICKLE_VERSION = 1

_logger = logging.getLogger("optuna.mmbo_tune")


class ModelSampler(BaseSampler):
    """A sampler that proposes whole configurations from a model."""

    def __init__(
        self,
        *,
        threshold: float | None,
        n_startup_trials: int | None,
        seed: int | None,
        search_space: Distributions | None,
        deterministic_objective: bool,
        unordered: Collection[str],
    ) -> None:
        if threshold is not None:
            check_number("threshold", threshold)
        if n_startup_trials is not None:
            check_integer("n_startup_trials", n_startup_trials, least=0)
        if seed is not None:
            check_integer("seed", seed, least=0)
        if not isinstance(deterministic_objective, bool):
            raise InputError("deterministic_objective must be True or False.")
        if search_space is not None and not (
            isinstance(search_space, Mapping)
            and all(isinstance(d, BaseDistribution) for d in search_space.values())
        ):
            raise InputError("search_space must map parameter names to Optuna distributions.")
        self._settings = stored.Settings(
            None if threshold is None else float(threshold),
            deterministic_objective,
            names_of("unordered", unordered),
        )
        self._n_startup_trials = n_startup_trials
        self._seed = int(np.random.default_rng().integers(1 << 62) if seed is None else seed)
        self._declared: Distributions = (
            search_space if isinstance(search_space, ListedSpace) else dict(search_space or {})
        )
        self._clear_caches()

    @abstractmethod
    def _chooser(self, space: Space, sign: float) -> Chooser:
        """A new chooser for one space; ``sign`` makes the objective's values higher-is-better."""

    def _clear_caches(self) -> None:
        self._lock = threading.RLock()
        self._choosers: dict[tuple[str, frozenset[str]], tuple[Space, float, Chooser]] = {}
        self._warned: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        kept = {k: v for k, v in vars(self).items() if k not in ("_lock", "_choosers", "_warned")}
        return {**kept, "_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("_version", 1) > PICKLE_VERSION:
            raise InputError("This sampler was saved by a newer mmbo-tune. Upgrade to load it.")
        vars(self).update(state)
        self._clear_caches()

    def reseed_rng(self) -> None:
        """Nothing to do: every trial draws from its own stream, set by the seed and its number."""

    def _agenda(self, study: Study, trials: Sequence[FrozenTrial]) -> Agenda:
        return Agenda(trials, sign_of(study), self._declared, self._settings.unordered)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Every parameter of every branch that the study has shown."""
        agenda = self._agenda(study, stored.all_trials(study))
        stored.write_settings(study, self._settings)
        return agenda.distributions()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Propose a configuration that no other trial has, and show it to other workers."""
        sign_of(study)
        if not search_space:
            return {}
        with self._lock, one_blas_thread():
            others = self._others(study, trial)
            for attempt in range(MOST_ATTEMPTS):
                rng = np.random.default_rng([self._seed, trial.number, attempt])
                history = self._agenda(study, others).next_history(search_space)
                point = self._next_point(study, history, trial.number, rng)
                params = history.space.decode(point)
                stored.write_proposal(study, trial, params)
                known, others = others, self._others(study, trial)
                if used_up(history) or not _clashes(history.space, point, known, others):
                    break
        return {name: value for name, value in params.items() if name in search_space}

    @staticmethod
    def _others(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
        return [other for other in stored.all_trials(study) if other.number != trial.number]

    def _next_point(
        self, study: Study, history: History, number: int, rng: np.random.Generator
    ) -> Array:
        domain, evidence = history.space.domain, history.evidence
        if used_up(history) or not domain.width:
            # A repeat is of most use where a dead worker may have left a trial without a result.
            unsettled = evidence.points[evidence.status == Status.PENDING]
            return np.vstack([unsettled, domain.sample(rng, 1)])[0]
        choose = self._cached_chooser(study, history.space)  # it refuses a space past its limits
        startup = (
            default_startup(domain) if self._n_startup_trials is None else self._n_startup_trials
        )
        if len(evidence.points) >= startup and (evidence.status == Status.COMPLETE).any():
            point = choose(history, rng)
        else:
            point = sobol_point(domain, self._seed, number)
        if point is None or Lookup(evidence.points)(point) >= 0:
            return emptiest_point(domain, evidence.points, rng)
        return point

    def _cached_chooser(self, study: Study, space: Space) -> Chooser:
        """The chooser of this branch. Those of other studies are dropped."""
        key, sign = (study.study_name, frozenset(space.distributions)), sign_of(study)
        cached = self._choosers.get(key)
        if cached is None or (cached[0].distributions, cached[1]) != (space.distributions, sign):
            self._choosers = {k: v for k, v in self._choosers.items() if k[0] == key[0]}
            cached = self._choosers[key] = (space, sign, self._chooser(space, sign))
        return cached[2]

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """A value for a parameter that the proposal left out, or had outside its bounds."""
        sign_of(study)
        proposal = stored.own_proposal(study, trial)
        if param_name in proposal and (
            near := nearest_value(param_distribution, proposal[param_name])
        ):
            return near[0]
        trials = stored.all_trials(study)
        if param_name not in self._warned and any(t.state == TrialState.COMPLETE for t in trials):
            self._warned.add(param_name)
            _logger.warning(
                f"Trial {trial.number} asks for {param_name!r}, which its proposal does not cover. "
                "It is drawn at random here, and modelled once such a trial has completed."
            )
        return fresh_value(trials, trial, param_name, param_distribution, self._seed)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Stop ``optimize`` once every configuration of a finite space has been tried."""
        distributions = list(trial.distributions.values())
        endless = any(
            math.isinf(parameter_of(d).axis.size) and not d.single() for d in distributions
        )
        if len(study.directions) > 1 or (endless and not isinstance(self._declared, ListedSpace)):
            return
        choices = [len(getattr(d, "choices", ())) for d in distributions]
        if choices == [CONTRACT_CHOICES] and trial.number + 1 < CONTRACT_TRIALS:
            return
        ended = copy.copy(trial)
        ended.state, ended.values = state, values
        if self._agenda(study, [*self._others(study, trial), ended]).finished():
            # Outside optimize there is nothing to stop, and ask and tell go on working.
            with suppress(RuntimeError):
                study.stop()


def declare_space(sampler: ModelSampler, space: Distributions) -> None:
    """Replace a sampler's ``search_space``, for callers that learn it after the sampler is made."""
    sampler._declared = space
    sampler._clear_caches()


def names_of(option: str, names: Collection[str]) -> tuple[str, ...]:
    """Check an option that lists parameter names."""
    if (
        isinstance(names, str)
        or not isinstance(names, Collection)
        or not all(isinstance(n, str) for n in names)
    ):
        raise InputError(f"{option} must be a list of parameter names, not {names!r}.")
    return tuple(sorted(names))


def _clashes(
    space: Space, point: Array, before: list[FrozenTrial], after: list[FrozenTrial]
) -> bool:
    """Whether another worker claimed this place while we were choosing it."""
    settled = {t.number for t in before if t.state.is_finished()}
    known = {t.number: params_of(t) for t in before if t.number not in settled}
    claims = [
        params_of(t)
        for t in after
        if t.number not in settled and params_of(t) != known.get(t.number)
    ]
    gaps = np.linalg.norm(space.encode(claims) - point, axis=1)
    return bool((gaps < (CLASH if len(space.domain.smooth) else 1e-9)).any())

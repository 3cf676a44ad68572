"""What both samplers share: Optuna's protocol, start-up, and parallel workers.

All state is in the study. A sampler holds only its options and caches.
"""

import copy
import logging
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, TypeAlias, TypeVar

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.errors import InputError, check_integer, check_version, logger
from mmbo_tune.history import costs, stored
from mmbo_tune.history.costs import DURATION, Budget, Cost
from mmbo_tune.history.endings import record_refusal
from mmbo_tune.history.history import History, sign_of
from mmbo_tune.history.options import Options, check_bans, check_periodic
from mmbo_tune.history.reader import Reader
from mmbo_tune.history.storage import FIXED, all_trials, refreshed, requeue
from mmbo_tune.model.observations import Status
from mmbo_tune.moved import with_plain_options
from mmbo_tune.samplers import proposals, warm_start
from mmbo_tune.samplers.budgeting import BudgetTracker, affordable, fits, with_small_sizes
from mmbo_tune.samplers.stopping import give_up, stop, why_finished
from mmbo_tune.search.startup import default_startup, emptiest_point, near_successes, sobol_point
from mmbo_tune.space.space import Distributions, ListedSpace, Params, Space

#: Chooses the next point from a history whose values are to be maximised; None if it has none.
Chooser: TypeAlias = Callable[[History, np.random.Generator], Array | None]

# A worker whose proposal another has just made tries again, up to this often.
MOST_ATTEMPTS = 8
PICKLE_VERSION = 6
# A pickle leaves out these fields. The others are plain values, so it names no inner class.
CACHES = {"_lock", "_since", "_options", "_reader", "_choosing", "_warned", "_tracker"}
CACHES |= {"_unchecked", "_started"}

Sampler = TypeVar("Sampler", bound="ModelSampler")


class ModelSampler(BaseSampler):
    """A sampler that proposes whole configurations from a model."""

    _constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None
    _exact_bounds = False
    _repeat_after: int | None = None
    _starts: tuple[warm_start.Start, ...] = ()

    def __init__(
        self,
        n_startup_trials: int | None,
        seed: int | None,
        search_space: Distributions | None,
        options: Mapping[str, Any],
        budget: Mapping[str, float] | None = None,
    ) -> None:
        self._given = dict(Options.of(**options).given)
        self._budget = None if budget is None else dict(budget) if Budget.parse(budget) else {}
        if n_startup_trials is not None:
            check_integer("n_startup_trials", n_startup_trials, least=0)
        if seed is not None:
            check_integer("seed", seed, least=0)
        if search_space is not None and not (
            isinstance(search_space, Mapping)
            and all(isinstance(d, BaseDistribution) for d in search_space.values())
        ):
            raise InputError("search_space must map parameter names to Optuna distributions.")
        self._n_startup_trials = n_startup_trials
        self._seed = int(np.random.default_rng().integers(1 << 62) if seed is None else seed)
        space = search_space or {}
        self._declared: Distributions = space if isinstance(space, ListedSpace) else dict(space)
        self._clear_caches()
        check_periodic(self._options.periodic, self._declared, whole=False)

    @abstractmethod
    def _chooser(self, space: Space, sign: float) -> Chooser:
        """A new chooser for one space; ``sign`` makes the objective's values higher-is-better."""

    def _clear_caches(self) -> None:
        self._lock, self._since = threading.RLock(), datetime.now()
        self._options = Options.of(**self._given)
        self._reader = Reader(self._declared, self._options)
        self._choosing: tuple[object, Chooser] | None = None
        self._warned: set[str] = set()
        self._tracker: BudgetTracker | None = None
        self._unchecked = self._starts
        self._started: dict[tuple[str, int], float] = {}

    def _adopt_options(self, study: Study) -> Options:
        """Use the options that were given, and the study's own in place of those that were not."""
        options = self._options.over(stored.read_options(study))
        budget = Budget.stored_in(study) if self._budget is None else Budget.parse(self._budget)
        with self._lock:
            if budget != (self._tracker and self._tracker.budget):
                self._tracker = BudgetTracker(budget) if budget else None
            if options != self._options:
                self._options, self._choosing = options, None
                self._reader = Reader(self._declared, options)
        return options

    def __getstate__(self) -> dict[str, Any]:
        plain = {name: value for name, value in vars(self).items() if name not in CACHES}
        return plain | {"_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version("This sampler", version := state.pop("_version", 1), PICKLE_VERSION)
        vars(self).update(state if version > 5 else with_plain_options(state))
        self._clear_caches()

    def with_search_space(self: Sampler, search_space: Distributions) -> Sampler:
        """A sampler with the same options and seed, and this ``search_space``."""
        sampler = type(self).__new__(type(self))
        sampler.__setstate__(self.__getstate__() | {"_declared": search_space})
        return sampler

    def is_exhausted(self, study: Study) -> bool:
        """Whether the budget is spent, or every configuration of a finite space has a trial."""
        return self.is_spent(study) or self._covered_by(all_trials(study))

    def is_spent(self, study: Study) -> bool:
        """Whether the budget is spent, so that not even an enqueued trial should start."""
        self._adopt_options(study)
        return bool(self._why_spent(study, all_trials(study)))

    def _why_spent(self, study: Study, trials: Sequence[FrozenTrial]) -> str | None:
        if self._tracker is None:
            return None
        with self._lock:
            return self._tracker.why_spent(study, trials, self._reader.space(trials))

    def _covered_by(self, trials: Sequence[FrozenTrial]) -> bool:
        with self._lock:
            space = self._reader.space(trials)
            if not space.distributions or space.holding({}).domain.cells(len(trials)) is None:
                return False
            history = self._reader.history(trials, 1.0, {})
            return history.used_up and not self._wants_repeat(history, len(trials))

    def _wants_repeat(self, history: History, number: int) -> bool:
        """From ``repeat_after`` on, or with nothing else left, unless the objective is exact."""
        observations = history.observations
        return (
            self._repeat_after is not None
            and (number >= self._repeat_after or history.used_up)
            and bool(observations.eligible.any() and history.space.parameters)
            and not (self._options.deterministic or observations.shown_exact)
        )

    def _row_to_repeat(self, study: Study, history: History) -> int | None:
        """The row of the history to run again, for a sampler that repeats."""
        return None

    def costs_in(self, study: Study) -> list[Cost]:
        """The further objectives, and the costs that the sampler seeks fallbacks for."""
        return costs.costs_of(costs.objectives_of(study), self._options.costs)

    def reseed_rng(self) -> None:
        """Nothing to do: every trial draws from its own stream, set by the seed and its number."""

    def _startup_size(self, axes: int) -> int:
        return default_startup(axes) if self._n_startup_trials is None else self._n_startup_trials

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Hold back an enqueued trial if the budget is spent, or give an earlier study's best."""
        options, tracker = self._adopt_options(study), self._tracker
        if DURATION in options.costs or (tracker and tracker.budget.name == DURATION):
            self._started[study.study_name, trial.number] = time.monotonic()
        if self._budget is not None:
            costs.store_budget(study, Budget.parse(self._budget))
        if tracker and FIXED in trial.system_attrs:
            # Optuna never asks a sampler about enqueued values, so this is the last chance.
            others = [other for other in all_trials(study) if other.number != trial.number]
            if self._why_spent(study, others) and stop(study):
                requeue(study, trial)
        decided = trial.params or FIXED in trial.system_attrs
        if not self._starts or decided or stored.read_proposal(trial):
            return
        names = warm_start.names_in(all_trials(study), self._declared)
        usable = [own for _, own in self._starts if names is None or not names.isdisjoint(own)]
        size = self._startup_size(len(names or self._starts[0][1]))
        settings = [warm_start.in_space(params, self._declared) for params in usable]
        with self._lock:
            warm_start.claim(study, trial, settings[: max(size // 2, 1)])

    def _start_of(self, study: Study, trial: FrozenTrial) -> Params | None:
        settings = [warm_start.in_space(params, self._declared) for _, params in self._starts]
        return warm_start.start_of(refreshed(study, trial), settings) if settings else None

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Every parameter that the study has shown, in a form that Optuna accepts as matching."""
        stored.write_options(study, self._adopt_options(study))
        search_space = dict(self._declared)
        for other in all_trials(study):
            search_space.update(other.distributions)
        return search_space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Propose a configuration that no other trial has, and show it to other workers."""
        sign, paid = sign_of(study), self.costs_in(study)

        def read_others() -> list[FrozenTrial]:
            return [other for other in all_trials(study) if other.number != trial.number]

        if self._tracker:
            give_up(study, self._why_spent(study, read_others()))
        if not search_space or self._start_of(study, trial):
            return {}
        with self._lock, one_blas_thread():
            others = read_others()
            for attempt in range(MOST_ATTEMPTS):
                held = proposals.held_values(trial, others, search_space)
                history = self._reader.history(others, sign, held, paid)
                if self._tracker:
                    allowance = self._tracker.allowance(study, others, self._reader.space(others))
                    history = replace(history, allowance=allowance)
                space, repeating = history.space, self._wants_repeat(history, trial.number)
                if not (held or repeating):
                    give_up(study, why_finished(history, self._since))
                row = self._row_to_repeat(study, history) if repeating else None
                if row is not None and fits(history, history.observations.points[row]):
                    params, positions = space.proposal_at(history.observations.points[row])
                    params = space.inside(params) | history.trials[row].params
                    stored.write_proposal(study, trial, params, positions)
                    break
                point = affordable(history, self._next_point(study, history, trial.number, attempt))
                params, positions = space.proposal_at(point)
                if not self._exact_bounds:
                    params = space.inside(params) | space.defaults_at(point)
                stored.write_proposal(study, trial, params, positions)
                known, others = others, read_others()
                if not proposals.clashes(space, point, known, others) or history.used_up:
                    break
        names = proposals.relative_names(study, search_space)
        return {name: params[name] for name in names if name in params}

    def _next_point(self, study: Study, history: History, number: int, attempt: int) -> Array:
        domain, observations = history.space.domain, history.observations
        rng = np.random.default_rng([self._seed, number, attempt])
        if history.used_up or not domain.width:
            # A repeat is of most use where a dead worker may have left a trial without a result.
            unsettled = observations.points[observations.status == Status.PENDING]
            return np.vstack([unsettled, domain.sample(rng, 1)])[0]
        choose = self._cached_chooser(study, history.space)  # it refuses a space past its limits
        size = self._startup_size(len(domain.axes))
        failed, complete = (observations.status == s for s in (Status.FAILED, Status.COMPLETE))
        point: Array | None
        if 0 < complete.sum() < min(failed.sum(), size):
            point = near_successes(domain, observations.points, failed, rng)
        elif complete.any() and len(observations.points) >= size:
            point = choose(history, rng)
        else:
            point = with_small_sizes(history, sobol_point(domain, self._seed, number))
        if point is None or observations.row_of(point) >= 0:
            return emptiest_point(domain, observations.points, rng)
        return point

    def _cached_chooser(self, study: Study, space: Space) -> Chooser:
        """The chooser in use, unless the study or its parameters have changed."""
        key = (study.study_name, sign_of(study), list(space.distributions.items()), space.edits)
        if self._choosing is None or self._choosing[0] != key:
            self._choosing = key, self._chooser(space, sign_of(study))
        return self._choosing[1]

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """A value for a parameter that the proposal left out, or whose bounds it did not know."""
        self.costs_in(study)
        if start := self._start_of(study, trial):
            given = (
                warm_start.adapted(start[param_name], param_distribution)
                if param_name in start
                else []
            )
        else:
            given = proposals.proposed_value(
                refreshed(study, trial), param_name, param_distribution
            )
        if given:
            return given[0]
        trials = all_trials(study)
        started = any(t.state == TrialState.COMPLETE for t in trials)
        if param_name not in self._warned and started and not start:
            self._warned.add(param_name)
            logger.warning(
                f"Trial {trial.number} asks for {param_name!r}, which its proposal does not cover. "
                "It is drawn at random here, and modelled once such a trial has finished."
            )
        cheap = self._tracker is not None and not (started or start)
        return proposals.fresh_value(
            trials, trial, param_name, param_distribution, self._seed, cheap=cheap
        )

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Record constraints, check the options, and stop ``optimize`` once it is exhausted."""
        if self._constraints_func is not None and state != TrialState.FAIL:
            stored.record_constraints(study, trial, self._constraints_func)
        if state == TrialState.PRUNED:
            record_refusal(study, trial)
        ended = copy.copy(trial)
        ended.state, ended.values, ended.datetime_complete = state, values, datetime.now()
        if (start := self._started.pop((study.study_name, trial.number), None)) is not None:
            costs.write_seconds(study, ended, time.monotonic() - start)
        trials = [ended if t.number == trial.number else t for t in all_trials(study)]
        if self._options.costs:
            # Optuna keeps a trial's result whatever is raised here, so this error loses none.
            costs.check_costs_so_far(self.costs_in(study), trials, ended)
        if self._options.bans or "periodic" in self._given:
            self._check_names(trials)
        if self._unchecked and (names := warm_start.names_in(trials, self._declared)):
            warm_start.warn_of_strangers(self._unchecked, names)
            self._unchecked = ()
        if self._tracker and state == TrialState.COMPLETE:
            self._tracker.check(study, trials)
        if (why := self._why_spent(study, trials)) and stop(study):
            logger.log(logging.WARNING if state == TrialState.FAIL else logging.INFO, why)
        waiting = any(t.state == TrialState.WAITING for t in trials)
        if not waiting and self._covered_by(trials):
            stop(study)

    def _check_names(self, trials: Sequence[FrozenTrial]) -> None:
        known = dict(self._declared) | {n: d for t in trials for n, d in t.distributions.items()}
        # Conditional parameters show only after some trials for each set of names asked for.
        asked = [tuple(t.params) for t in trials if t.state == TrialState.COMPLETE]
        whole = len(asked) >= costs.GRACE_TRIALS * len(set(asked)) > 0
        check_periodic(self._given.get("periodic", ()), known, whole=whole)
        check_bans(self._options.bans if whole else (), known)

"""Ray's OptunaSearch around our sampler: its options, and the calls that Tune makes."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import optuna
from optuna.pruners import BasePruner
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState
from ray import cloudpickle
from ray.tune.result import DEFAULT_METRIC
from ray.tune.schedulers import PopulationBasedTraining, PopulationBasedTrainingReplay
from ray.tune.search.optuna import OptunaSearch

from mmbo_tune.errors import InputError, check_version
from mmbo_tune.history.costs import Budget
from mmbo_tune.history.opening import open_storage, open_study
from mmbo_tune.ray import driver
from mmbo_tune.ray.outcomes import Recorder
from mmbo_tune.ray.referee import Referee, Standing
from mmbo_tune.ray.spaces import TuneSpace
from mmbo_tune.ray.trials import FORMAT_VERSION, Roster
from mmbo_tune.ray.warm_start import Evaluated, add_starts
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.space.parameter import ask_for
from mmbo_tune.space.space import ListedSpace
from mmbo_tune.tables.exports import Direction

DIRECTIONS: dict[Any, Direction] = {"max": "maximize", "min": "minimize"}
REWRITING_SCHEDULERS = (PopulationBasedTraining, PopulationBasedTrainingReplay)


class MultimodalSearch(OptunaSearch):
    """A searcher for ``tune.Tuner`` that seeks every good local optimum.

    A trainable reports constraints as ``{"constraints": {"size": excess}}``, where at most 0 is
    feasible. The other numbers and texts that it reports become the trial's user attributes,
    and so does its ``config``.
    The search ends early once a finite space is used up, or the budget is spent.

    Args:
        space: A Tune search space, Optuna distributions, or a define-by-run function. By default
            it is the Tuner's ``param_space``.
        metric, mode: By default, those of the ``TuneConfig``.
        storage: An Optuna storage or its URL. A study that is already there goes on, and trials
            that an interrupted run left unfinished come first. Use one driver a study.
        study_name: The study's name in the storage.
        points_to_evaluate: Configurations to try first, nested as in the space.
        evaluated_rewards: The results of those, if they are known. They are then not run again.
        costs: Names of what the trainable reports, where lower is better. ``"duration"`` is its
            running time, without the wait for a worker.
        threshold, seed, n_startup_trials, deterministic_objective, unordered, bans, repeat_after:
            As for ``MultimodalSampler``.
        periodic, budget, earlier: As for ``MultimodalSampler``. The budget's cost is named as in
            ``costs``.
    """

    _metric: Any
    _mode: Any
    _ot_study: optuna.Study | None

    def __init__(
        self,
        space: Mapping[str, Any] | Callable[[optuna.Trial], Any] | None = None,
        *,
        metric: str | None = None,
        mode: str | None = None,
        threshold: float | None = None,
        seed: int | None = None,
        storage: str | BaseStorage | None = None,
        study_name: str = "mmbo-tune",
        points_to_evaluate: Sequence[Mapping[str, Any]] = (),
        n_startup_trials: int | None = None,
        deterministic_objective: bool | None = None,
        unordered: Collection[str] | None = None,
        costs: Sequence[str] | None = None,
        evaluated_rewards: Sequence[float] | None = None,
        bans: Sequence[str] | None = None,
        repeat_after: int | None = None,
        budget: Mapping[str, float] | None = None,
        earlier: Sequence[optuna.Study] | None = None,
        periodic: Collection[str] | None = None,
    ) -> None:
        _check_objective(metric, mode)
        sampler = MultimodalSampler(
            threshold=threshold,
            seed=seed,
            n_startup_trials=n_startup_trials,
            deterministic_objective=deterministic_objective,
            unordered=unordered,
            costs=costs,
            bans=bans,
            repeat_after=repeat_after,
            budget=budget,
            earlier=earlier,
            periodic=periodic,
        )
        super().__init__(
            metric=metric,
            mode=mode,
            sampler=sampler,
            study_name=study_name,
            storage=optuna.storages.get_storage(open_storage(storage)),
        )
        self._given_space, self._first_points = space, list(points_to_evaluate or ())
        self._evaluated: list[Evaluated] = []
        if evaluated_rewards is not None and len(evaluated_rewards):
            if len(evaluated_rewards) != len(self._first_points):
                raise InputError(
                    "evaluated_rewards must have one value for each of points_to_evaluate."
                )
            self._evaluated = list(map(Evaluated, self._first_points, evaluated_rewards))
            self._first_points = []
        self._tune_space, self._costs = TuneSpace(), (*(costs or ()), *(budget or ()))
        self._referee = Referee()
        self._busy: set[str] = set()
        self._most_busy = math.inf
        if space and metric and mode:
            self.set_search_properties(None, None, {})

    @property
    def study(self) -> optuna.Study:
        """The Optuna study, for ``find_optima`` and ``plot_optima``."""
        if self._ot_study is not None:
            return self._ot_study
        if self._study_name not in optuna.get_all_study_names(self._storage):
            raise InputError(
                "There is no study yet. Run the Tuner, or call restore_from_dir, first."
            )
        return optuna.load_study(study_name=self._study_name, storage=self._storage)

    @property
    def has_study(self) -> bool:
        """Whether the search has begun."""
        return self._ot_study is not None

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: dict[str, Any], **spec: Any
    ) -> bool:
        """Take the metric, mode and space from the Tuner, where they were not given here."""
        _check_objective(metric, mode)
        for name, ours, theirs in (("metric", self._metric, metric), ("mode", self._mode, mode)):
            if ours and theirs and ours != theirs:
                raise InputError(
                    f"The searcher's {name} is {ours!r}, but the TuneConfig's is {theirs!r}."
                )
        self._metric, self._mode = self._metric or metric or DEFAULT_METRIC, self._mode or mode
        given, from_tuner = self._given_space, TuneSpace.of(config or {})
        if given and from_tuner.distributions:
            raise InputError(
                "Give the search space to MultimodalSearch or to the Tuner, not to both."
            )
        if self._mode is None:
            raise InputError(
                'Set mode to "max" or "min", in the TuneConfig or in MultimodalSearch.'
            )
        space = TuneSpace.of(given) if isinstance(given, Mapping) else from_tuner
        if space.objects and self._study_name in optuna.get_all_study_names(self._storage):
            for trial in self.study.get_trials(deepcopy=False):
                space.keep_labels_of(trial)
        self._space = given if callable(given) else space.distributions
        if not self._space:
            raise InputError("The search space has no parameter to search.")
        self._tune_space = space
        declared = given if isinstance(given, ListedSpace) else space.with_steps()
        self._sampler: MultimodalSampler = self._sampler.with_search_space(declared)
        if self._ot_study is None:
            study = open_study(self._storage, self._study_name, DIRECTIONS[self._mode])
            add_starts(study, self._searched, self._first_points, self._evaluated)
            self._ot_study = study
        self.study.sampler = self._sampler
        if (budget := Budget.stored_in(self.study)) and budget.name not in self._costs:
            self._costs = (*self._costs, budget.name)
        return True

    @property
    def _roster(self) -> Roster:
        return Roster(self._storage, self.study, self._ot_trials, self._busy, self._config_of)

    @property
    def _recorder(self) -> Recorder:
        parts = self._roster, self._referee, self._tune_space
        return Recorder(*parts, self._metric, self._costs, driver.clock())

    @property
    def _searched(self) -> TuneSpace | Callable[[Any], Any]:
        return self._space if callable(self._space) else self._tune_space

    def add_evaluated_point(
        self,
        parameters: dict[Any, Any],
        value: float,
        error: bool = False,
        pruned: bool = False,
        intermediate_values: list[float] | None = None,
    ) -> None:
        """Add a result that is already known. Before the Tuner has given the space, it waits."""
        evaluated = Evaluated(parameters, value, error, pruned, intermediate_values)
        if self._ot_study is None:
            self._evaluated.append(evaluated)
        else:
            self.study.add_trial(evaluated.trial(self._searched))

    def set_max_concurrency(self, max_concurrent: int) -> bool:
        """Keep the limit here. Tune's own limiter drops the results of restored trials."""
        self._most_busy = max_concurrent
        return True

    def on_pause(self, trial_id: str) -> None:
        """``HyperBandForBOHB`` has paused a trial, and waits for new ones to fill its bracket."""
        self._busy.discard(trial_id)

    def on_unpause(self, trial_id: str) -> None:
        """``HyperBandForBOHB`` has resumed a trial."""
        self._busy.add(trial_id)

    def suggest(self, trial_id: str) -> Any:
        """The next configuration; None while enough trials are running; or ``FINISHED``."""
        if isinstance(scheduler := driver.scheduler(), REWRITING_SCHEDULERS):
            raise InputError(
                f"{type(scheduler).__name__} changes a trial's parameters as it runs, so it cannot "
                "be used with MultimodalSearch."
            )
        if self._ot_study is None:
            self.set_search_properties(*driver.objective(), {})
        if trial_id not in self._ot_trials:
            if self._busy & driver.terminated():  # as after a restore that gave trials up
                self._prune_cut_off()
            if len(self._busy) >= self._most_busy:
                return None
            if (trial := self._roster.interrupted() or self._new_trial()) is None:
                # Tune asks no more after FINISHED, but a running trial may yet leave some budget.
                return None if self._busy else self.FINISHED
            self._roster.hold(trial_id, trial)
        if callable(self._space):
            return super().suggest(trial_id)
        trial = self._ot_trials[trial_id]
        params = {name: ask_for(trial, name, d) for name, d in self._space.items()}
        return self._tune_space.to_tune(params, constants=bool(self._given_space))

    def _new_trial(self) -> optuna.Trial | None:
        """While the budget lasts, an enqueued trial, or a new one while the space has any."""
        waiting = self.study.get_trials(deepcopy=False, states=[TrialState.WAITING])
        is_over = self._sampler.is_spent if waiting else self._sampler.is_exhausted
        return None if is_over(self.study) else self.study.ask()

    def running_trial(self, trial_id: str) -> optuna.Trial | None:
        """The Optuna trial behind one of Tune's, unless the study already has its outcome."""
        return self._roster.running(trial_id) if trial_id in self._ot_trials else None

    def _config_of(self, trial: FrozenTrial) -> Any:
        if callable(self._space) or trial.params.keys() != self._space.keys():
            return trial.params
        return self._tune_space.to_tune(trial.params, constants=False)

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        """Record a result. Tune passes on only those after which it does not stop the trial."""
        self._recorder.record_step(trial_id, result)

    def prune_with(self, pruner: BasePruner, trial_id: str, result: dict[str, Any]) -> bool:
        """Record a result, and end the trial as pruned if the pruner says so."""
        self.on_trial_result(trial_id, result)
        return self._recorder.prune_with(pruner, trial_id, result)

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        """Tell the study: failed, pruned by a scheduler, or complete."""
        try:
            self._recorder.record_end(trial_id, result, error)
        except Exception as fault:
            driver.raise_to_user(fault)

    def save(self, checkpoint_path: str) -> None:
        """Save the searcher. Tune does so after it cuts trials off, and tells of that no sooner."""
        if self.has_study:
            self._prune_cut_off()
        # Unlike plain pickle, this takes a space that holds a lambda.
        state = cloudpickle.dumps(vars(self) | {"_version": FORMAT_VERSION})
        Path(checkpoint_path).write_bytes(state)

    def _prune_cut_off(self) -> None:
        self._recorder.record_cut_off(driver.terminated())

    def restore(self, checkpoint_path: str) -> None:
        """Become the saved searcher, with its study."""
        state = cloudpickle.loads(Path(checkpoint_path).read_bytes())
        check_version("This searcher", state.pop("_version"), FORMAT_VERSION)
        if "_referee" not in state:  # before format 3
            steps = state.pop("_last_steps").items()
            running = {trial_id: Standing(step, math.nan, {}) for trial_id, step in steps}
            state["_referee"] = Referee(running, passed=state.pop("_best_continuing"))
        self.__dict__.update({"_evaluated": [], "_costs": (), **state})


def _check_objective(metric: object, mode: object) -> None:
    if not isinstance(metric, str | None) or mode not in (None, *DIRECTIONS):
        raise InputError('MultimodalSearch takes one metric, and mode must be "max" or "min".')

"""Ray's OptunaSearch around our sampler, with each Tune outcome given its right Optuna state."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import BaseStorage
from optuna.trial import TrialState
from ray import cloudpickle
from ray.tune.result import DEFAULT_METRIC, TRAINING_ITERATION
from ray.tune.search.optuna import OptunaSearch

from mmbo_tune.errors import InputError
from mmbo_tune.passwords import without_passwords
from mmbo_tune.ray.results import copy_results, report_step
from mmbo_tune.ray.spaces import TuneSpace
from mmbo_tune.ray.warm_start import Evaluated, params_of
from mmbo_tune.study.history import Direction
from mmbo_tune.study.labels import CONFIG
from mmbo_tune.study.multimodal import MultimodalSampler
from mmbo_tune.study.space import ListedSpace
from mmbo_tune.tables.storage import UNREADABLE

#: The version of a saved searcher.
FORMAT_VERSION = 2
#: The trial system attribute that marks a trial as Tune's. Its value is {"version", "trial_id"}.
TUNE_TRIAL = "mmbo_tune:ray"
DIRECTIONS: dict[Any, Direction] = {"max": "maximize", "min": "minimize"}


class MultimodalSearch(OptunaSearch):
    """A searcher for ``tune.Tuner`` that seeks every good local optimum.

    A trainable reports constraints as ``{"constraints": {"size": excess}}``, where at most 0 is
    feasible. The other numbers and texts that it reports become the trial's user attributes,
    and so does its ``config``.
    The search ends early once a finite space is used up.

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
        threshold, seed, n_startup_trials, deterministic_objective, unordered: As for
            ``MultimodalSampler``.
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
        deterministic_objective: bool = False,
        unordered: Collection[str] = (),
        costs: Sequence[str] | None = None,
        evaluated_rewards: Sequence[float] | None = None,
    ) -> None:
        _check_objective(metric, mode)
        sampler = MultimodalSampler(
            threshold=threshold,
            seed=seed,
            n_startup_trials=n_startup_trials,
            deterministic_objective=deterministic_objective,
            unordered=unordered,
            costs=costs,
        )
        super().__init__(
            metric=metric,
            mode=mode,
            sampler=sampler,
            study_name=study_name,
            storage=_storage_of(storage),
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
        self._tune_space, self._costs = TuneSpace(), tuple(costs or ())
        self._last_steps: dict[str, int] = {}
        self._best_continuing: dict[int, float] = {}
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
            self._open_study()
        self.study.sampler = self._sampler
        return True

    def _open_study(self) -> None:
        study = optuna.create_study(
            storage=self._storage,
            sampler=self._sampler,
            study_name=self._study_name,
            direction=DIRECTIONS[self._mode],
            load_if_exists=True,
        )
        if [d.name.lower() for d in study.directions] != [DIRECTIONS[self._mode]]:
            raise InputError(
                f"The stored study {self._study_name!r} does not {DIRECTIONS[self._mode]} one "
                "objective. Change the mode, or use another study_name."
            )
        first = [params_of(point, self._searched)[0] for point in self._first_points]
        known = [(t.state, t.params, t.values) for t in study.get_trials(deepcopy=False)]
        evaluated = [point.trial(self._searched) for point in self._evaluated]
        study.add_trials([t for t in evaluated if (t.state, t.params, t.values) not in known])
        for params in first:
            study.enqueue_trial(params, skip_if_exists=True)
        self._ot_study = study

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

    def suggest(self, trial_id: str) -> Any:
        """The next configuration, or ``FINISHED``."""
        if self._ot_study is None:
            self.set_search_properties(None, None, {})
        if trial_id not in self._ot_trials:
            held = {trial.number for trial in self._ot_trials.values()}
            trials = self.study.get_trials(deepcopy=False)
            running = [t for t in trials if t.state == TrialState.RUNNING and t.number not in held]
            if orphans := [t for t in running if TUNE_TRIAL in t.system_attrs]:
                trial = optuna.Trial(self.study, orphans[0]._trial_id)
            elif all(t.state != TrialState.WAITING for t in trials) and self._sampler.is_exhausted(
                self.study
            ):
                return self.FINISHED
            else:
                trial = self.study.ask()
            mark = {"version": FORMAT_VERSION, "trial_id": trial_id}
            self._storage.set_trial_system_attr(trial._trial_id, TUNE_TRIAL, mark)
            self._ot_trials[trial_id] = trial
        if callable(self._space):
            return super().suggest(trial_id)
        params = {
            name: self._ot_trials[trial_id]._suggest(name, d) for name, d in self._space.items()
        }
        return self._tune_space.to_tune(params, constants=bool(self._given_space))

    def running_trial(self, trial_id: str) -> optuna.Trial | None:
        """The Optuna trial behind one of Tune's, unless the study already has its outcome."""
        trial = self._ot_trials.get(trial_id)
        if trial is None or self._storage.get_trial(trial._trial_id).state.is_finished():
            return None
        return trial

    def _score(self, result: Mapping[str, Any]) -> float:
        """The metric, signed so that higher is better; NaN if there is none."""
        try:
            return float(result[self._metric]) * (1 if self._mode == "max" else -1)
        except (KeyError, TypeError, ValueError):
            return math.nan

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        """Record a result. Tune passes on only those after which the trial may go on."""
        step, score = result.get(TRAINING_ITERATION, 0), self._score(result)
        self._last_steps[trial_id] = step
        if math.isfinite(score) and (trial := self.running_trial(trial_id)):
            self._best_continuing[step] = max(score, self._best_continuing.get(step, score))
            report_step(trial, result[self._metric], step)

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        """Tell the study: failed, pruned by a scheduler, or complete."""
        trial = self.running_trial(trial_id)
        if trial is None:
            return
        result = result or {}
        copy_results(trial, result, self._metric, self._costs)
        if config := self._tune_space.config_in(result):
            trial.set_user_attr(CONFIG, config)
        step, score = result.get(TRAINING_ITERATION, 0), self._score(result)
        if error or (result and not math.isfinite(score)):
            self.study.tell(trial, state=TrialState.FAIL)
        elif not result:
            self.study.tell(trial, state=TrialState.PRUNED)
        elif step != self._last_steps.get(trial_id) and score <= self._best_continuing.get(
            step, -math.inf
        ):
            # Tune does not say why it stopped a trial. It was a scheduler if a trial that was no
            # worse went on from the same step; a limit on steps or a target stops all alike.
            report_step(trial, result[self._metric], step)
            self.study.tell(trial, state=TrialState.PRUNED)
        else:
            self.study.tell(trial, float(result[self._metric]))

    def save(self, checkpoint_path: str) -> None:
        """Save the searcher. Unlike plain pickle, this takes a space that holds a lambda."""
        Path(checkpoint_path).write_bytes(
            cloudpickle.dumps({**vars(self), "_version": FORMAT_VERSION})
        )

    def restore(self, checkpoint_path: str) -> None:
        """Become the saved searcher, with its study."""
        state = cloudpickle.loads(Path(checkpoint_path).read_bytes())
        if state.pop("_version") > FORMAT_VERSION:
            raise InputError("This searcher was saved by a newer mmbo-tune. Upgrade to restore it.")
        self.__dict__.update({"_evaluated": [], "_costs": (), **state})


def _storage_of(storage: object) -> BaseStorage:
    if isinstance(storage, BaseStorage | None):
        return optuna.storages.get_storage(storage)
    cause = f"storage must be an Optuna storage or its URL, not {storage!r}."
    if isinstance(storage, str) and "://" in storage:
        try:
            return optuna.storages.get_storage(storage)
        except UNREADABLE as error:
            cause = f"Cannot open the storage: {error}"
    raise InputError(without_passwords(cause, str(storage)))


def _check_objective(metric: object, mode: object) -> None:
    if not isinstance(metric, str | None) or mode not in (None, *DIRECTIONS):
        raise InputError('MultimodalSearch takes one metric, and mode must be "max" or "min".')

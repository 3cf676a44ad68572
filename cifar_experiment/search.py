"""The search over depth and width. Its record is an Optuna study, so a rerun goes on from there."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, cast

import numpy as np
import ray
from optuna import Study, Trial, create_study
from optuna.distributions import CategoricalDistribution
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial, TrialState
from ray import tune
from ray.tune.result import TIME_TOTAL_S

from cifar_experiment.cluster import make_trainable, run_config, train_all, tune_config
from cifar_experiment.data import Splits
from cifar_experiment.model import count_parameters
from cifar_experiment.progress import Watch
from cifar_experiment.recipe import Recipe
from cifar_experiment.resources import Allocation
from cifar_experiment.results import COSTS, recipe_difference
from cifar_experiment.storage import Storage, drop_beside
from cifar_experiment.trial import REPEAT, STARTUP, accuracy_on_test_set, run_of
from mmbo_tune.analysis.outlook import next_rerun
from mmbo_tune.analysis.rows import Optimum
from mmbo_tune.errors import InputError
from mmbo_tune.history.costs import DURATION, Cost
from mmbo_tune.history.opening import is_storage, opened_study, sqlite_url
from mmbo_tune.history.options import check_bans
from mmbo_tune.history.reading import read_table
from mmbo_tune.history.sources import source_of
from mmbo_tune.ray import MultimodalScheduler, MultimodalSearch
from mmbo_tune.reporting.report import Report, report_on
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.space.space import ListedSpace

FORMAT_VERSION = 1
STUDY_FILE, STUDY_NAME = "study.db", "resnext"


def space_within(
    depths: list[int],
    widths: list[int],
    most_parameters: float | None,
    recipe: Recipe,
    classes: int,
) -> ListedSpace:
    """The networks within the limit. Sizes are known beforehand, so the rest cost no trial."""
    cells = [{"layers": layers, "width": width} for layers, width in product(depths, widths)]
    if len(cells) < 2:
        raise InputError("A search needs more than one network. Widen --layers or --widths.")
    axes = {"layers": CategoricalDistribution(depths), "width": CategoricalDistribution(widths)}
    space = ListedSpace(axes, cells)
    if most_parameters is None:
        return space
    sizes = np.array(
        [count_parameters(**c, cardinality=recipe.cardinality, classes=classes) for c in cells]
    )
    if not sizes.min() <= most_parameters:
        raise InputError(
            f"The smallest network has {sizes.min():,} parameters. Raise --max-parameters."
        )
    return space.only(np.flatnonzero(sizes <= most_parameters))


def earlier_search(source: Path) -> Study:
    """A copy of the study in another search's folder or file, or a table of results as a study."""
    path = source / STUDY_FILE if source.is_dir() else source
    if not path.is_file():
        raise InputError(f"--earlier names no search and no table: there is no file {path}.")
    if not is_storage(path):
        return read_table(path).to_study()
    with opened_study(path, None) as stored:
        study = create_study(study_name=str(source), directions=stored.directions)
        study.add_trials(stored.trials)
    return study


def _config_of(study: Study, trial: FrozenTrial | Trial) -> dict[str, Any]:
    """The trial's network and, for a repeat, how many earlier trials had it."""
    before = sum(t.params == trial.params for t in study.get_trials(deepcopy=False)[: trial.number])
    return trial.params | ({REPEAT: before} if before else {})


class _Searcher(MultimodalSearch):
    """Leaves a crashed trial running, to be trained again, until it is known to be to blame.

    A trial's ``duration`` is all the time for which it has held its resources, in any run.
    """

    has_ended = False

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._costs = (*self._costs, DURATION)  # a later run may have a budget
        self._held_before: dict[str, float] = {}

    def _timed(self, trial_id: str, result: dict[str, Any]) -> dict[str, Any]:
        own = result.get(TIME_TOTAL_S, 0.0) + result.get(STARTUP, 0.0)
        return result | {DURATION: self._held_before.get(trial_id, 0.0) + own}

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        super().on_trial_result(trial_id, self._timed(trial_id, result))

    def prune_with(self, pruner: BasePruner, trial_id: str, result: dict[str, Any]) -> bool:
        return super().prune_with(pruner, trial_id, self._timed(trial_id, result))

    def suggest(self, trial_id: str) -> Any:
        config = super().suggest(trial_id)
        self.has_ended |= config == self.FINISHED
        if (trial := self.running_trial(trial_id)) is None:
            return config
        self._held_before.setdefault(trial_id, trial.user_attrs.get(DURATION, 0.0))
        return config | _config_of(self.study, trial)

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        if error:
            self._busy.discard(trial_id)
        else:
            super().on_trial_complete(trial_id, result and self._timed(trial_id, result))

    def _prune_cut_off(self) -> None:
        """Trials that a fault of the set-up has stopped go on once it is mended."""

    def was_pruned(self, trial_id: str) -> bool:
        """Whether the study has the trial as pruned."""
        return self._roster.stored(self._ot_trials[trial_id]).state == TrialState.PRUNED

    def blame(self, trial_id: str) -> None:
        """Record a crashed trial as failed."""
        super().on_trial_complete(trial_id, error=True)


class Search:
    """A search whose study is in ``folder``, and whose checkpoints are in ``storage``.

    All its networks together may hold their resources for so many ``seconds``.
    """

    def __init__(
        self,
        folder: Path,
        storage: str | None,
        space: ListedSpace,
        splits: Splits,
        recipe: Recipe,
        threshold: float | None,
        bans: list[str] | None = None,
        seconds: float | None = None,
        earlier: Sequence[Study] = (),
    ) -> None:
        check_bans(bans, space)
        folder.mkdir(parents=True, exist_ok=True)
        self._space, self._splits, self._recipe = space, splits, recipe
        self._bans = None if bans is None else tuple(bans)
        self._storage = Storage(storage or folder)
        self._new_searcher = partial(
            _Searcher,
            space,
            metric="accuracy",
            mode="max",
            threshold=threshold,
            seed=recipe.seed,
            costs=COSTS,
            bans=bans,
            earlier=earlier,
            storage=sqlite_url(folder.resolve() / STUDY_FILE),
            study_name=STUDY_NAME,
        )
        self._seconds = seconds
        self.plan(None, 1.0)
        axes = [f"{n}={','.join(map(str, d.choices))}" for n, d in space.items()]  # type: ignore[attr-defined]
        wanted = " ".join([recipe.describe(splits.fingerprint()), *axes])
        stored = self.study.user_attrs.get("experiment") if self.study.trials else None
        if stored is None:
            self.study.set_user_attr("experiment", {"version": FORMAT_VERSION, "recipe": wanted})
        elif stored["version"] > FORMAT_VERSION:
            raise InputError(f"{folder} was written by a newer mmbo-tune.")
        elif stored["recipe"] != wanted:
            difference = recipe_difference(stored["recipe"], wanted)
            raise InputError(
                f"{folder} holds another search ({difference}). Choose another --output."
            )

    def plan(self, repeat_after: int | None, share: float) -> None:
        """Say from which trial on to repeat, and up to which share of the seconds to go on."""
        budget = None if self._seconds is None else {DURATION: share * self._seconds}
        self._new_searcher = partial(self._new_searcher, repeat_after=repeat_after, budget=budget)
        self.study: Study = self._new_searcher().study
        self._has_ended = False

    @property
    def searched(self) -> int:
        """The number of distinct networks that have a trial."""
        return len({run_of(t.params) for t in self.study.get_trials(deepcopy=False) if t.params})

    @property
    def is_unsure(self) -> bool:
        """Whether some network has a result, and reruns would tell more or are under way."""
        trials = self.study.get_trials(deepcopy=False)
        if all(trial.state != TrialState.COMPLETE for trial in trials):
            return False
        if self.finished < len(trials):
            return True
        report = self.report(n=1)
        return next_rerun(report.analysis, report.alternatives[0]) is not None

    @property
    def finished(self) -> int:
        """The number of trials that have ended."""
        return sum(trial.state.is_finished() for trial in self.study.get_trials(deepcopy=False))

    @property
    def is_exhausted(self) -> bool:
        """Whether the budget is spent, or every network is trained and needs no repeat."""
        over = self.finished == len(self.study.get_trials(deepcopy=False))
        sampler = cast(MultimodalSampler, self.study.sampler)
        return over and (self._has_ended or sampler.is_exhausted(self.study))

    @property
    def is_spent(self) -> bool:
        """Whether there is more to train, but none of it fits in what is left of the seconds."""

        def ends_with(budget: dict[str, float] | None) -> bool:
            sampler = cast(MultimodalSampler, self._new_searcher(budget=budget).study.sampler)
            return sampler.is_exhausted(self.study)

        given = None if self._seconds is None else {DURATION: self._seconds}
        return ends_with(given) and not ends_with({})

    def train(
        self,
        count: int,
        allocation: Allocation,
        on_trial: Callable[[dict[str, Any], dict[str, Any]], None],
        prune: bool = False,
    ) -> None:
        """Run this many trials. Those that were interrupted go on from their last epoch."""
        train_all(count, allocation.concurrency, partial(self._run, allocation, on_trial, prune))

    def _run(
        self,
        allocation: Allocation,
        on_trial: Callable[[dict[str, Any], dict[str, Any]], None],
        prune: bool,
        count: int,
        concurrency: int | None,
    ) -> Watch:
        searcher = self._new_searcher()
        earlier = {
            run_of(_config_of(self.study, trial)): self._checkpoint(trial)
            for trial in self.study.get_trials(states=(TrialState.RUNNING,))
            if "checkpoint" in trial.user_attrs
        }

        def record(trial_id: str, checkpoint: tune.Checkpoint) -> None:
            if trial := searcher.running_trial(trial_id):
                trial.set_user_attr("checkpoint", self._storage.address_of(checkpoint))

        watch = Watch(
            on_trial, record, searcher.blame, keeps_last=True, was_pruned=searcher.was_pruned
        )
        scheduler = MultimodalScheduler(searcher) if prune else None
        name = f"run-{time.time_ns() // 10**6}"
        tuner = tune.Tuner(
            make_trainable(self._splits, self._recipe, allocation, earlier),
            tune_config=tune_config(searcher, count, concurrency, scheduler),
            run_config=run_config(self._storage, name, watch),
        )
        watch.fit(tuner)
        self._has_ended = searcher.has_ended
        for trial in self.study.get_trials(
            states=(TrialState.COMPLETE, TrialState.FAIL, TrialState.PRUNED)
        ):
            if old := earlier.get(run_of(_config_of(self.study, trial))):
                needed = (
                    trial.state == TrialState.COMPLETE and self._checkpoint(trial).path == old.path
                )
                drop_beside(old, itself=not needed)
            if trial.state == TrialState.PRUNED and "checkpoint" in trial.user_attrs:
                drop_beside(self._checkpoint(trial), itself=True)  # a killed run may have left it
        return watch

    @property
    def seconds_held(self) -> float:
        """For how long all the trials together have held their resources."""
        return sum(Cost(DURATION).raw(t) or 0.0 for t in self.study.get_trials(deepcopy=False))

    @property
    def epochs_saved(self) -> int:
        """The epochs that the pruned networks did not train."""
        pruned = self.study.get_trials(deepcopy=False, states=(TrialState.PRUNED,))
        return sum(self._recipe.epochs - (trial.last_step or 0) for trial in pruned)

    def report(self, **options: Any) -> Report:
        """The report on the trials so far, with their costs."""
        source = replace(source_of(self.study), name="", space=self._space, budget=None)
        report = report_on(
            source.named("validation accuracy"), costs=COSTS, bans=self._bans, **options
        )
        if not report.analysis.history.observations.eligible.any():
            raise InputError("No trial has given a result.")
        return report

    def test_accuracies(self, optima: list[Optimum], allocation: Allocation) -> list[float]:
        """Each optimum's accuracy on the test set, computed on the cluster."""
        needs = allocation.per_trial
        remote = ray.remote(num_cpus=needs["CPU"], num_gpus=needs.get("GPU", 0))(
            accuracy_on_test_set
        )
        splits = ray.put(self._splits)
        return ray.get(
            [
                remote.remote(
                    o.params, self._checkpoint(o.trial), splits, self._recipe, allocation.cpu_only
                )
                for o in optima
            ]
        )

    def _checkpoint(self, trial: FrozenTrial) -> tune.Checkpoint:
        return self._storage.checkpoint_at(trial.user_attrs["checkpoint"])

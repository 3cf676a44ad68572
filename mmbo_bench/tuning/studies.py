"""One study of one sampler on one tuning problem."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.pruners import BasePruner, HyperbandPruner, MedianPruner
from optuna.samplers import BaseSampler, NSGAIISampler, RandomSampler, TPESampler
from optuna.trial import TrialState

from mmbo_bench.methods import SAMPLERS
from mmbo_bench.tuning.task import Task, Training
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.samplers.peers import gp_sampler
from mmbo_tune.samplers.pruner import MultimodalPruner
from mmbo_tune.space.parameter import parameter_of

#: Our sampler, without and with ``costs=``.
OURS, TOLD_COSTS = "multimodal", "multimodal-costs"
#: Samplers that get the costs as further objectives. NSGA-II's default population of 50 would make
#: it a random search in studies as short as these.
WITH_OBJECTIVES: dict[str, Callable[[int], BaseSampler]] = {
    "multimodal-objectives": lambda seed: MultimodalSampler(seed=seed),
    "tpe-costs": lambda seed: TPESampler(seed=seed),
    "nsga2-costs": lambda seed: NSGAIISampler(seed=seed, population_size=10),
    "gp-costs": gp_sampler,
}
PRUNERS: dict[str, Callable[[], BasePruner]] = {
    "multimodal": MultimodalPruner,
    "median": MedianPruner,
    "hyperband": partial(HyperbandPruner, reduction_factor=3),
}
# A study that prunes nearly everything ends after this many trials for each of its trainings.
MOST_TRIALS = 10


@dataclass(frozen=True)
class Setup:
    """How a study is run. It may cost as many steps as so many full ``trials`` would.

    With several ``in_flight``, trials take random times, and each starts when another ends. A
    ``budget`` is a time, in mean trials, and the trial that overruns it is lost. The study starts
    from so many ``earlier`` ones. ``noise`` is an sd in spans, which is added to every report.
    ``stopping`` asks what would have come of stopping early. ``confirm`` gets so many reruns.
    With ``defaults``, the middle of each range is enqueued first.
    """

    trials: int = 100
    in_flight: int = 1
    pruner: str | None = None
    repeat_after: int | None = None
    budget: float | None = None
    earlier: int = 0
    noise: float = 0.0
    stopping: bool = False
    confirm: int = 0
    defaults: bool = False

    def time_for(self, task: Task) -> float:
        """The budget in the units of the task's clock."""
        return self.budget * float(task.population[task.clock].mean()) if self.budget else np.inf

    def sampler(
        self, method: str, task: Task, seed: int, earlier: Sequence[optuna.Study]
    ) -> BaseSampler:
        """The method's sampler, with the options that this setup gives ours."""
        if method in WITH_OBJECTIVES:
            return WITH_OBJECTIVES[method](seed)
        if method not in (OURS, TOLD_COSTS):
            return SAMPLERS[method](seed, None)
        return MultimodalSampler(
            seed=seed,
            costs=task.costs if method == TOLD_COSTS else None,
            repeat_after=self.repeat_after,
            budget={str(task.clock): self.time_for(task)} if self.budget else None,
            earlier=earlier,
        )


class _Middle(RandomSampler):
    """Gives the middle of each range."""

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        parameter = parameter_of(param_distribution)
        return parameter.decode(parameter.axis.place(np.array([0.5]))[0])


def run_study(
    task: Task, method: str, seed: int, setup: Setup, earlier: Sequence[optuna.Study] = ()
) -> tuple[optuna.Study, list[Training]]:
    """The study, and the training behind each of its trials.

    Other samplers than ours get the best settings of the ``earlier`` studies enqueued.
    """
    costs = task.costs if method in WITH_OBJECTIVES else ()
    directions: list[Any] = ["minimize" if task.is_loss else "maximize", *["minimize"] * len(costs)]
    study = optuna.create_study(
        study_name=str(seed),  # Hyperband draws its brackets from the name
        directions=directions,
        sampler=setup.sampler(method, task, seed, earlier),
        pruner=PRUNERS[setup.pruner]() if setup.pruner else None,
    )
    if setup.defaults:
        middle = optuna.create_study(sampler=_Middle()).ask()
        task.train(middle, np.random.default_rng(seed))
        study.enqueue_trial(middle.params)
    for other in earlier if method not in (OURS, TOLD_COSTS) else ():
        study.enqueue_trial(other.best_params)
    rng, trainings, spent, now = np.random.default_rng(seed), list[Training](), 0.0, 0.0
    running: list[tuple[float, int, optuna.Trial, bool]] = []
    left = setup.time_for(task)
    while True:
        affordable = spent < setup.trials and len(trainings) < MOST_TRIALS * setup.trials
        if affordable and left > 0 and len(running) < setup.in_flight:
            training = trained(task, trial := study.ask(), setup.noise, rng)
            share = _share_trained(trial, training.curve) if setup.pruner else 1.0
            left -= share * training.truth[str(task.clock)] if setup.budget else 0.0
            trainings.append(training if left >= 0 else replace(training, value=np.nan))
            spent, end = spent + share, now + share * rng.lognormal(0, 0.5)
            heapq.heappush(running, (end, trial.number, trial, share < 1))
        elif running:
            now, number, trial, pruned = heapq.heappop(running)
            value = trainings[number].value
            state = TrialState.FAIL if np.isnan(value) else TrialState.COMPLETE
            state = TrialState.PRUNED if pruned else state
            values = [value, *(float(trainings[number].truth[cost]) for cost in costs)]
            study.tell(trial, values if state == TrialState.COMPLETE else None, state)
        else:
            return study, trainings


def trained(task: Task, trial: optuna.Trial, noise: float, rng: np.random.Generator) -> Training:
    """One training, with ``noise`` of so many spans added. The trial records its costs."""
    training = task.train(trial, rng)
    for cost in task.costs:
        trial.set_user_attr(cost, float(training.truth[cost]))
    return _noisy(training, noise * task.span, rng) if noise else training


def _noisy(training: Training, sd: float, rng: np.random.Generator) -> Training:
    """The training of another seed: the whole curve is shifted, and each step wavers by half."""
    luck = rng.normal(0, sd)
    curve = np.add(training.curve, rng.normal(luck, sd / 2, len(training.curve)))
    return replace(training, value=training.value + luck, curve=curve.tolist())


def _share_trained(trial: optuna.Trial, curve: Sequence[float]) -> float:
    """Report a curve until the pruner stops it. Returns the share of its steps that ran."""
    for step, level in enumerate(curve, start=1):
        trial.report(level, step)
        if step < len(curve) and trial.should_prune():
            return step / len(curve)
    return 1.0

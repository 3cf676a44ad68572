"""What a few changes to the defaults gain, and how the report's worths stand to the truth."""

from statistics import fmean
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FixedTrial, TrialState

from mmbo_bench.tuning.task import QUALITY, Task, Training
from mmbo_tune.analysis.rows import Estimate
from mmbo_tune.reporting.views import report
from mmbo_tune.space.space import Params

FEW = 3


def change_figures(task: Task, study: Study, trainings: list[Training]) -> dict[str, float]:
    """Figures of a study whose first trial has the defaults. Regrets are in spans."""
    result, defaults = report(study), study.trials[0].params

    def regret(numbers: list[int]) -> float:
        reached = max((trainings[n].truth[QUALITY] for n in numbers), default=-np.inf)
        return float(np.clip((task.population[QUALITY].max() - reached) / task.span, 0, 1))

    def true_mean(params: Params) -> float:
        trial: Any = FixedTrial(defaults | params)
        return task.value_of(task.train(trial, np.random.default_rng(0)).truth[QUALITY])

    few = [
        trial.number
        for trial in study.get_trials(False, [TrialState.COMPLETE])
        if sum(defaults.get(name, value) != value for name, value in trial.params.items()) <= FEW
    ]
    figures = {f"regret with {FEW} changes": regret(few)}
    if (choice := result.choice) is None:
        return figures
    figures |= {"choice: regret": regret([choice.trial.number])}
    figures |= {"choice: changes": float(len(result.changes))}
    sign, worths, predictions = -1 if task.is_loss else 1, [], []
    for change in result.changes:
        without = true_mean(choice.params | {change.name: change.old})
        worths.append(_holds(change.worth, sign * (true_mean(choice.params) - without)))
        predictions.append(_holds(result.predict({change.name: change.old}), without))
    if worths:
        figures |= {"worth covered": fmean(worths), "prediction covered": fmean(predictions)}
    return figures


def _holds(estimate: Estimate, truth: float) -> bool:
    return estimate.interval[0] - 1e-9 <= truth <= estimate.interval[1] + 1e-9

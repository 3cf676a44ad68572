"""How a report's first row stands to the truth, before and after ``confirm``."""

import numpy as np
from optuna import Study, Trial

from mmbo_bench.tuning.studies import Setup, trained
from mmbo_bench.tuning.task import QUALITY, Task, Training
from mmbo_tune.model.tolerances import SURE
from mmbo_tune.reporting.report import Report
from mmbo_tune.reporting.views import confirm, report


def evidence_figures(
    task: Task, study: Study, trainings: list[Training], setup: Setup, seed: int
) -> dict[str, float]:
    """Figures in the study's own spans. Its first trial with a result stands for the defaults."""
    rng, truths = np.random.default_rng([seed, 1]), np.array([t.truth[QUALITY] for t in trainings])
    done = [trial.number for trial in study.trials if trial.state.name == "COMPLETE"]
    span = truths[done].max() - np.median(truths[done])
    span = span if task.population.empty else task.span

    def objective(trial: Trial) -> float:
        return trained(task, trial, setup.noise, rng).value

    def figures(when: str, result: Report) -> dict[str, float]:
        first = result.alternatives[0]
        truth, gain = truths[first.trial.number], result.compare(first.trial.number, done[0])
        low, high = np.sort(task.quality_of(np.array(first.interval)))
        miss = max(low - truth, truth - high, 0)
        gained = task.value_of(truth) - task.value_of(truths[done[0]])
        own = {
            "regret": min((truths[done].max() - truth) / span, 1),
            "covered": miss < 1e-9,
            "width": (high - low) / span,
            "interval score": min((high - low + 2 / (1 - SURE) * miss) / span, 3),
            "gain covered": gain.interval[0] - 1e-9 <= gained <= gain.interval[1] + 1e-9,
        }
        return {f"{when}: {name}": float(value) for name, value in own.items()}

    before = figures("unconfirmed", report(study, baseline=done[0]))
    after = figures(
        "confirmed", confirm(study, objective, n_trials=setup.confirm, baseline=done[0])
    )
    return before | after | {"reruns": len(study.trials) - len(trainings)}

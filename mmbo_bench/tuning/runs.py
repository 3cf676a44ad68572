"""The score of one study on one tuning problem."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from mmbo_bench.tuning.changes import change_figures
from mmbo_bench.tuning.evidence import evidence_figures
from mmbo_bench.tuning.grids import TuningGrid
from mmbo_bench.tuning.live import UNTRAINED
from mmbo_bench.tuning.problems import load_task, relatives_of
from mmbo_bench.tuning.regret import regret, restrictions_of
from mmbo_bench.tuning.stopping import stopping_figures
from mmbo_bench.tuning.studies import OURS, TOLD_COSTS, WITH_OBJECTIVES, Setup, run_study
from mmbo_bench.tuning.task import QUALITY, Task
from mmbo_tune.analysis.rows import Alternative
from mmbo_tune.arrays import evenly_spaced
from mmbo_tune.reporting.report import report_on
from mmbo_tune.samplers.multimodal import MultimodalSampler

SHORT_LIST = 8
#: An earlier study is one of TPE, with so many trials.
EARLIER_TRIALS = 50
DEFAULT_METHODS = (OURS, TOLD_COSTS, "tpe", "tpe-costs", "nsga2-costs", "gp", "gp-costs", "random")


@dataclass(frozen=True)
class TuningScore:
    """``regrets`` has keys such as "all:ban": a ranking, and a kind of restriction.

    ``figures`` has the other measurements. On a grid, ``claims`` has each candidate optimum's
    probability, and its best neighbour's lead in spans.
    """

    problem: str
    method: str
    seed: int
    seconds: float
    figures: dict[str, float]
    regrets: dict[str, float] = field(default_factory=dict)
    claims: list[tuple[float, float]] = field(default_factory=list)


def run_named(name: str, method: str, seed: int, setup: Setup, data: Path | None) -> TuningScore:
    """Run and score on one of the named problems."""
    relatives = np.random.default_rng([seed, *name.encode()]).permutation(relatives_of(name))
    earlier = [_earlier_study(str(other), data) for other in relatives[: setup.earlier]]
    return run(load_task(name, data), name, method, seed, setup, earlier)


@cache
def _earlier_study(name: str, data: Path | None) -> Study:
    return run_study(load_task(name, data), "tpe", 0, Setup(EARLIER_TRIALS))[0]


def run(
    task: Task, name: str, method: str, seed: int, setup: Setup, earlier: Sequence[Study] = ()
) -> TuningScore:
    """Run and score. Each problem turns the seed into its own, so that their errors average out."""
    own_seed = int(np.random.default_rng([seed, *name.encode()]).integers(1 << 31))
    start = time.perf_counter()
    study, trainings = run_study(task, method, own_seed, setup, earlier)
    seconds, complete = time.perf_counter() - start, study.get_trials(False, [TrialState.COMPLETE])
    figures = {"trials": len(trainings), "complete": float(len(complete))}
    if setup.confirm:
        figures |= evidence_figures(task, study, trainings, setup, own_seed)
    elif task.population.empty and task.is_loss:
        figures |= {"best loss": study.best_value, "untrained": float(study.best_value > UNTRAINED)}
    if setup.confirm or task.population.empty:
        return TuningScore(name, method, seed, seconds, figures)

    truths = pd.DataFrame([training.truth for training in trainings])

    def rows_of(trials: Iterable[FrozenTrial]) -> pd.DataFrame:
        return truths.iloc[[trial.number for trial in trials]]

    # Our samplers' lists know only the costs that they were told.
    is_told = isinstance(study.sampler, MultimodalSampler) or method in WITH_OBJECTIVES
    costs = None if is_told else task.costs
    # Any parameter may be ruled out here, and not only those that are listed by default.
    result = report_on(
        study, min_probability=0, costs=costs, bans=list(task.bannable), n=SHORT_LIST
    )
    choices = result.alternatives
    by_value = rows_of(sorted(complete, key=lambda t: t.values, reverse=not task.is_loss))
    claimed, listed = (rows_of(row.trial for row in rows) for rows in (result.optima, choices))
    rankings = {"all": by_value, "top8": by_value[:SHORT_LIST], "short": listed}
    rankings["optima"] = claimed[:1]
    if len(study.directions) > 1:  # such a sampler's user looks along its Pareto front
        front = by_value[by_value.index.isin([trial.number for trial in study.best_trials])]
        rankings["top8"] = front.iloc[evenly_spaced(len(front), SHORT_LIST)]
    regrets = {
        f"{label}:{kind}": fmean(regret(task, ranking, restriction) for restriction in restrictions)
        for kind, restrictions in restrictions_of(
            task, np.random.default_rng([*name.encode()])
        ).items()
        for label, ranking in rankings.items()
        if label == "all" or (label == "optima") == (kind == "best")
    }
    if setup.defaults:
        figures |= change_figures(task, study, trainings)
    if setup.stopping:
        figures |= stopping_figures(study, truths[QUALITY].tolist(), task.span)
    if choices and (setup.noise or isinstance(task, TuningGrid)):
        figures |= _honesty(task, choices, listed[QUALITY].tolist())
    if not isinstance(task, TuningGrid):
        return TuningScore(name, method, seed, seconds, figures, regrets)
    leads = map(task.lead_of_neighbours, claimed.to_dict("records"))
    claims = [(o.probability, lead) for o, lead in zip(result.optima, leads, strict=True)]
    return TuningScore(name, method, seed, seconds, figures, regrets, claims)


def _honesty(task: Task, rows: Sequence[Alternative], truths: Sequence[float]) -> dict[str, float]:
    """How the rows' intervals and the first estimate stand to their true means over seeds."""
    low, high = np.sort(task.quality_of(np.array([row.interval for row in rows]))).T
    held, first = (low <= truths) & (truths <= high), np.array(rows[0].predicted_value)
    return {
        "first covered": float(held[0]),
        **({"others covered": float(held[1:].mean())} if len(rows) > 1 else {}),
        "width": float(high[0] - low[0]) / task.span,
        "optimism": float(task.quality_of(first) - truths[0]) / task.span,
    }

"""Running the benchmark on real tuning problems, and showing its results."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

from scipy.stats import spearmanr

from mmbo_bench import summary
from mmbo_bench.cli.benchmark_runs import check_names, chosen_methods, print_calibration
from mmbo_bench.methods import SAMPLERS
from mmbo_bench.parallel import run_all
from mmbo_bench.tuning import runs
from mmbo_bench.tuning.problems import GROUPS, PROBLEMS, load_task, relatives_of
from mmbo_bench.tuning.studies import PRUNERS, TOLD_COSTS, WITH_OBJECTIVES, Setup
from mmbo_tune.cli.terminal import print_table, progress_bar
from mmbo_tune.errors import InputError

# Means over a few training seeds are noisy too, so a second table forgives this share of the span.
NEAR_TIE = 0.01
VERDICTS = {"no neighbour is better": 0.0, "none is better by 1% of the span": NEAR_TIE}


def compare_on_tasks(
    methods: Sequence[str],
    problems: Sequence[str],
    seeds: Sequence[int],
    setup: Setup,
    *,
    data: Path | None,
    jobs: int | None,
    calibration: bool,
    quiet: bool,
) -> dict[str, Any]:
    """Run every sampler on every problem with every seed. Returns the JSON object."""
    known = [name for name in [*SAMPLERS, TOLD_COSTS, *WITH_OBJECTIVES] if name != "paper"]
    named, methods = methods, chosen_methods(methods, known, runs.DEFAULT_METHODS)
    if setup.pruner or setup.confirm or setup.stopping or setup.defaults:
        methods = _with_one_objective(methods, named)
    problems = _chosen_problems(problems, setup, data)
    cases = [(name, m, seed, setup, data) for name in problems for m in methods for seed in seeds]
    scores = []
    with progress_bar("Running", len(cases)) as advance:
        for score in run_all(runs.run_named, cases, jobs):
            scores.append(score)
            advance()
    totals = {method: totals_of([s for s in scores if s.method == method]) for method in methods}
    if not quiet:
        _print_totals(totals)
        for method in methods if calibration else ():
            for verdict, bins in totals[method]["calibration"].items():
                print_calibration(f"{method}; real if {verdict}", [summary.Bin(**b) for b in bins])
    return asdict(setup) | {"methods": totals, "runs": list(map(asdict, scores))}


def _with_one_objective(methods: Sequence[str], named: Sequence[str]) -> list[str]:
    """The methods, less those that have several objectives. To have ``named`` one is an error."""
    for method in (method for method in named if method in WITH_OBJECTIVES):
        raise InputError(
            f"{method} has several objectives, so it cannot be run with --pruner, --confirm, "
            "--stopping or --defaults."
        )
    return [method for method in methods if method not in WITH_OBJECTIVES]


def _chosen_problems(names: Sequence[str], setup: Setup, data: Path | None) -> list[str]:
    """The problems that the user named. Each is loaded now, so that none fails after an hour."""
    check_names("problem", names, [*GROUPS, *PROBLEMS])
    check_names("pruner", [setup.pruner] if setup.pruner else [], PRUNERS)
    problems = list(
        dict.fromkeys(p for name in names or ["grids"] for p in GROUPS.get(name, [name]))
    )
    for name in problems:
        task = load_task(name, data)
        if setup.pruner and not task.has_curves:
            raise InputError(f"{name} has no learning curves to prune. Use lcbench or taskset.")
        if setup.budget and not task.clock:
            raise InputError(f"{name} has no training times for --budget. Use yahpo.")
        if setup.earlier > len(relatives_of(name)):
            raise InputError(f"{name} has only {len(relatives_of(name))} relatives for --earlier.")
        if (setup.noise or setup.stopping) and task.is_loss:
            raise InputError(f"--noise and --stopping are for accuracies, and {name} is a loss.")
        if (setup.noise or setup.stopping) and task.population.empty:
            raise InputError(
                f"--noise and --stopping need a known best setting, and {name} has none."
            )
    return problems


def totals_of(scores: Sequence[runs.TuningScore]) -> dict[str, Any]:
    """The mean and standard error of each measurement, over the problems that have it.

    Each problem weighs the same. But few studies make a claim such as a stop, so in the share that
    did so rightly, each claim weighs the same.
    """
    totals: dict[str, Any] = {"regrets": {}, "figures": {}, "errors": {}}
    for part in ("regrets", "figures"):
        values: dict[str, dict[str, list[float]]] = {}
        for score in scores:
            for key, value in getattr(score, part).items():
                group = "" if key.endswith("rightly") else score.problem
                values.setdefault(key, {}).setdefault(group, []).append(value)
        for key, by_problem in sorted(values.items()):
            totals[part][key] = fmean(map(fmean, by_problem.values()))
            totals["errors"][key] = summary.standard_error(list(by_problem.values()))
    halves = [[s.figures.get(f"halfway: {k}") for k in ("headroom", "later gain")] for s in scores]
    if len(known := [pair for pair in halves if None not in pair]) > 2:
        key = "halfway: rank correlation"
        totals["figures"][key], totals["errors"][key] = float(spearmanr(known).statistic), None
    claims = [claim for score in scores for claim in score.claims]
    totals["calibration"] = {
        verdict: list(map(asdict, summary.binned([(p, lead <= most) for p, lead in claims])))
        for verdict, most in VERDICTS.items()
    }
    return totals


def _print_totals(totals: dict[str, dict[str, Any]]) -> None:
    cells: dict[str, dict[str, str]] = {}
    for method, total in totals.items():
        for key, mean in (total["regrets"] | total["figures"]).items():
            error = "" if total["errors"][key] is None else f" ± {total['errors'][key]:.3f}"
            cells.setdefault(key, {})[method] = f"{mean:.3f}{error}"
    print("Means, with their standard errors over seeds. Regrets are in spans; lower is better.")
    print_table(
        ["", *totals], [[k, *(row.get(m, "-") for m in totals)] for k, row in cells.items()]
    )

"""Running the benchmark on real tuning problems, and showing its results."""

from collections.abc import Sequence
from dataclasses import asdict
from statistics import fmean
from typing import Any

from mmbo_tune.benchmarks import summary
from mmbo_tune.benchmarks.methods import SAMPLERS
from mmbo_tune.benchmarks.parallel import run_all
from mmbo_tune.benchmarks.tuning import grids, runs
from mmbo_tune.cli.benchmark_runs import check_names, chosen_methods, print_calibration
from mmbo_tune.cli.terminal import print_table, progress_bar
from mmbo_tune.errors import require_extra

# Means over a few training seeds are noisy too, so a second table forgives this share of the span.
NEAR_TIE = 0.01
VERDICTS = {"no neighbour is better": 0.0, "none is better by 1% of the span": NEAR_TIE}


def compare_on_grids(
    methods: Sequence[str],
    problems: Sequence[str],
    seeds: Sequence[int],
    *,
    trials: int | None,
    jobs: int | None,
    calibration: bool,
    quiet: bool,
) -> dict[str, Any]:
    """Run every sampler on every grid with every seed. Returns the JSON object."""
    check_names("problem", problems, grids.GRIDS)
    known = [name for name in [*SAMPLERS, runs.TOLD_COSTS] if name != "paper"]
    methods = chosen_methods(methods, known, runs.DEFAULT_METHODS)
    require_extra("tuning", "hpo_benchmarks")
    problems = list(dict.fromkeys(problems or grids.DEFAULT_GRIDS))
    budget = trials or runs.BUDGET
    cases = [
        (name, method, seed, budget) for name in problems for method in methods for seed in seeds
    ]
    scores = []
    with progress_bar("Running", len(cases)) as advance:
        for score in run_all(runs.run_named, cases, jobs):
            scores.append(score)
            advance()
    totals = {method: _totals([s for s in scores if s.method == method]) for method in methods}
    if not quiet:
        columns = sorted(scores[0].regrets)
        rows = [
            [method, *(f"{t['regrets'][c]:.3f} ± {t['errors'][c] or 0:.3f}" for c in columns)]
            for method, t in totals.items()
        ]
        print("Mean regret in spans, with its standard error over seeds; lower is better.")
        print_table(["method", *columns], rows)
        for method in methods if calibration else ():
            for verdict, bins in totals[method]["calibration"].items():
                print_calibration(f"{method}; real if {verdict}", [summary.Bin(**b) for b in bins])
    return {"trials": budget, "methods": totals, "runs": list(map(asdict, scores))}


def _totals(scores: Sequence[runs.TuningScore]) -> dict[str, Any]:
    problems, columns = dict.fromkeys(score.problem for score in scores), scores[0].regrets
    claims = [claim for score in scores for claim in score.claims]
    return {
        "regrets": {c: fmean(score.regrets[c] for score in scores) for c in columns},
        "errors": {
            c: summary.standard_error(
                [[s.regrets[c] for s in scores if s.problem == name] for name in problems]
            )
            for c in columns
        },
        "calibration": {
            verdict: list(map(asdict, summary.binned([(p, lead <= most) for p, lead in claims])))
            for verdict, most in VERDICTS.items()
        },
    }

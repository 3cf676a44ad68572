"""Running the comparison of scikit-learn searches, and showing its results."""

from collections.abc import Sequence
from dataclasses import asdict
from statistics import fmean, median
from typing import Any

from mmbo_bench.cli.benchmark_runs import check_names
from mmbo_bench.parallel import run_all
from mmbo_bench.summary import standard_error
from mmbo_tune.cli.terminal import print_table, progress_bar
from mmbo_tune.errors import require_extra

PEERS = ("random", "halving", "optuna")
N_ITER = 20


def compare_searches(
    methods: Sequence[str],
    problems: Sequence[str],
    seeds: Sequence[int],
    n_iter: int,
    *,
    jobs: int | None,
    quiet: bool,
) -> dict[str, Any]:
    """Run our search, the random one that sets the scale, and others. Returns the JSON object."""
    require_extra("sklearn", "sklearn")
    from mmbo_bench.searches import MODELS, OURS, compare

    check_names("method", methods, [OURS, *PEERS])
    check_names("problem", problems, MODELS)
    peers = [peer for peer in PEERS if peer in (PEERS[0], *(methods or PEERS))]
    if "optuna" in peers:
        require_extra("compare", "optuna_integration")
    cases = [(model, peers, n_iter, seed) for model in problems or MODELS for seed in seeds]
    by_model: dict[str, list[dict[str, Any]]] = {}
    with progress_bar("Running", len(cases)) as advance:
        for (model, *_), outcomes in zip(cases, run_all(compare, cases, jobs), strict=True):
            by_model.setdefault(model, []).append({m: asdict(o) for m, o in outcomes.items()})
            advance()
    for runs in by_model.values():
        best = max(outcome["new"] for run in runs for outcome in run.values())
        span = best - median(run["random, equal fits"]["typical"] for run in runs)
        for outcome in (outcome for run in runs for outcome in run.values()):
            outcome["regret"] = min((best - outcome["new"]) / span, 1.0)
    totals = {method: _totals(method, list(by_model.values())) for method in outcomes}
    if not quiet:
        print("Means over models and seeds. Regret is on new rows, in spans; lower is better.")
        print_table(["", "regret", "fits", "seconds"], [_row(*own) for own in totals.items()])
    return {"n_iter": n_iter, "methods": totals, "runs": by_model}


def _totals(method: str, by_model: list[list[dict[str, Any]]]) -> dict[str, Any]:
    def values(key: str) -> list[list[float]]:
        return [[run[method][key] for run in runs] for runs in by_model]

    means = {key: fmean(map(fmean, values(key))) for key in ("regret", "fits", "seconds")}
    return means | {"error": standard_error(values("regret"))}


def _row(method: str, own: dict[str, Any]) -> list[str]:
    error = "" if own["error"] is None else f" ± {own['error']:.3f}"
    return [method, f"{own['regret']:.3f}{error}", f"{own['fits']:.0f}", f"{own['seconds']:.1f}"]

"""Running the benchmark with a progress bar, and showing its results."""

from collections.abc import Collection, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mmbo_bench import completeness, speed, summary
from mmbo_bench.hard_landscapes import KINDS, landscape_of
from mmbo_bench.methods import ABLATIONS, DEFAULT_METHODS, OPTIMISERS, SAMPLERS
from mmbo_bench.parallel import run_all
from mmbo_bench.problems import FURTHER_PROBLEMS, PROBLEMS, Problem
from mmbo_bench.run_speed import run_timing
from mmbo_bench.runs import Conditions, Score, run
from mmbo_tune.cli.output import save_figure
from mmbo_tune.cli.replay_runs import available
from mmbo_tune.cli.terminal import print_table, progress_bar
from mmbo_tune.errors import InputError, check_number, require_extra


def check_names(kind: str, names: Sequence[str], known: Collection[str]) -> None:
    """Refuse a name that is not known, and list those that are."""
    for name in names:
        if name not in known:
            raise InputError(f"There is no {kind} {name!r}. Choose from: {', '.join(known)}.")


def chosen_methods(
    names: Sequence[str],
    known: Collection[str] = (*SAMPLERS, *OPTIMISERS),
    default: Sequence[str] = DEFAULT_METHODS,
) -> list[str]:
    """The methods that the user named, or the default ones."""
    check_names("method", names, [*known, "ablation"])
    if {"gp", "gp-costs"} & set(names):
        require_extra("compare", "torch")
    groups = [["multimodal", *ABLATIONS] if name == "ablation" else [name] for name in names]
    return list(dict.fromkeys(name for group in groups for name in group)) or available(default)


def chosen_cases(
    names: Sequence[str], landscapes: int, kind: str, first: int, seeds: int
) -> list[tuple[Problem, int]]:
    """Each problem with each seed, or each landscape with its own."""
    known = PROBLEMS | FURTHER_PROBLEMS
    check_names("problem", names, known)
    check_names("kind of landscape", [kind], KINDS)
    if kind != KINDS[0] and not landscapes:
        raise InputError("--kind needs --landscapes.")
    if landscapes and names:
        raise InputError("Give --problems or --landscapes, not both.")
    if landscapes:
        return [(landscape_of(kind, seed), seed) for seed in range(first, first + landscapes)]
    return [
        (known[n], seed)
        for n in dict.fromkeys(names or PROBLEMS)
        for seed in range(first, first + seeds)
    ]


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def compare(
    methods: Sequence[str],
    cases: Sequence[tuple[Problem, int]],
    conditions: Conditions,
    *,
    jobs: int | None,
    calibration: bool,
    quiet: bool,
    plot: Path | None,
) -> dict[str, Any]:
    """Run every method on every case. Returns the JSON object."""
    check_number("noise", conditions.noise, least=0)
    scores: list[Score] = []
    with progress_bar("Running", len(methods) * len(cases)) as advance:
        for problem, _ in cases:
            problem.span  # noqa: B018 - found once here, the true optima travel to the workers
        for score in run_all(run, [(p, m, s, conditions) for m in methods for p, s in cases], jobs):
            scores.append(score)
            advance()
    by_method = {m: [score for score in scores if score.method == m] for m in methods}
    totals = {method: summary.summarise(own) for method, own in by_method.items()}
    bins = {method: summary.calibration(own) for method, own in by_method.items()}
    if not quiet:
        _print_totals(totals)
        _print_differences(by_method)
        for method in methods if calibration else ():
            print_calibration(method, bins[method])
    if plot is not None:
        from mmbo_tune.reporting.plot_progress import draw_progress

        save_figure(draw_progress(summary.recall_curves(scores), across=4, label="recall"), plot)
    return {
        "conditions": asdict(conditions),
        "methods": {
            m: {**asdict(totals[m]), "calibration": list(map(asdict, bins[m]))} for m in methods
        },
        "runs": list(map(asdict, scores)),
    }


def judge_completeness(
    methods: Sequence[str],
    cases: Sequence[tuple[Problem, int]],
    conditions: Conditions,
    *,
    jobs: int | None,
    quiet: bool,
) -> dict[str, Any]:
    """Judge the lists of every method on every case, as they grow. Returns the JSON object."""
    check_number("noise", conditions.noise, least=0)
    claims: dict[str, list[completeness.Claim]] = {method: [] for method in methods}
    with progress_bar("Running", len(methods) * len(cases)) as advance:
        for method in methods:
            runs = [(problem, method, seed, conditions) for problem, seed in cases if problem.span]
            for own in run_all(completeness.claims_of, runs, jobs):
                claims[method] += own
                advance()
    totals = {method: completeness.honesty_of(own) for method, own in claims.items()}
    if not quiet:
        print_table(
            ["method", "lists", "short", "AUC", "called complete", "wrongly", "interval held"],
            [
                [m, t.lists, t.short, _figure(t.auc), t.called_complete, t.wrongly, _figure(t.held)]
                for m, t in totals.items()
            ],
        )
    return {
        "conditions": asdict(conditions),
        "methods": {
            m: {**asdict(totals[m]), "claims": list(map(asdict, claims[m]))} for m in methods
        },
    }


def print_calibration(method: str, bins: Sequence[summary.Bin]) -> None:
    """How often each stated probability came true."""
    print(f"\nCalibration of probability, on the trials of {method}:")
    rows = [[f"{b.low:g} to {b.high:g}", b.count, f"{b.stated:.2f}", f"{b.real:.2f}"] for b in bins]
    print_table(["probability", "candidates", "mean stated", "share real"], rows)


def _print_differences(by_method: dict[str, list[Score]]) -> None:
    (first, usual), *others = by_method.items()
    shares = 1.0, summary.EARLY
    rows = [
        [m, *("{:+.3f} ± {:.3f}".format(*summary.paired_difference(own, usual, s)) for s in shares)]
        for m, own in others
    ]
    if rows:
        print(f"\nRecall less that of {first}, on the same seeds:")
        print_table(["method", *(f"at {share:.0%}" for share in shares)], rows)


def _print_totals(totals: dict[str, summary.Summary]) -> None:
    rows = []
    for method, t in totals.items():
        figures = t.recall, t.recall_error, t.early_recall, t.reported_recall, t.precision
        milliseconds = f"{1000 * t.seconds_per_trial:.1f}"
        rows.append([method, *map(_figure, (*figures, t.found_global)), milliseconds])
    recalls = ["recall", "±", f"at {summary.EARLY:.0%}", "reported recall"]
    print_table(["method", *recalls, "precision", "global found", "ms a trial"], rows)
    problems = next(iter(totals.values())).recall_by_problem
    print("\nRecall by problem:")
    rows = [
        [name, *(f"{t.recall_by_problem[name]:.2f}" for t in totals.values())] for name in problems
    ]
    print_table(["problem", *totals], rows)


def time_suggestions(*, quiet: bool) -> dict[str, Any]:
    """Time both samplers in this process. Returns the JSON object."""
    require_extra("compare", "torch", "sklearn")
    from mmbo_bench.searches import added_seconds

    with progress_bar("Timing", 2 + len(speed.CASES)) as advance:
        large = speed.large_study()  # first, before torch adds to the peak memory
        advance()
        pruning, (seconds, megabytes) = speed.pruning(), speed.report_seconds()
        categories = list(map(speed.many_categories, speed.CATEGORY_COUNTS))
        printed = {size: speed.printed_seconds(size) for size in speed.REPORT_SIZES}
        settling, suggesting = speed.settling_seconds(), speed.suggesting_seconds()
        grids = [speed.grid_timing(*grid) for grid in speed.GRIDS]
        running, searching = run_timing(), {size: added_seconds(size) for size in (20, 100)}
        advance()
        timings = []
        for space, size in speed.CASES:
            timings.append(speed.side_by_side(space, size))
            advance()
    if not quiet:
        print_table(
            [
                "space",
                "trials",
                "multimodal, s",
                "two costs",
                "a baseline",
                "GPSampler, s",
                "ratio",
            ],
            [
                [
                    t.space,
                    t.trials,
                    *map(_figure, (t.ours, t.with_costs, t.with_baseline, t.gp)),
                    f"{t.gp / t.ours:.1f}",
                ]
                for t in timings
            ],
        )
        print(
            f"\n{large.trials:,} trials of {large.parameters} parameters: "
            f"{large.suggestion:.2f} s a suggestion, {large.find_optima:.1f} s for find_optima, "
            f"{large.megabytes:.0f} MB allocated at most.\n"
            f"Pruning at 200 trials: {1e3 * pruning.decision:.0f} ms a decision, "
            f"{1e3 * pruning.other_step:.3f} ms for another step, and "
            f"{1e3 * pruning.long_step:.3f} ms in a curve of 10,000 steps. "
            f"300 trials of 1,000 steps: {pruning.megabytes:.0f} MB allocated at most.\n"
            f"A report of 1,000 trials: {seconds:.1f} s, and a page of {megabytes:.1f} MB."
        )
        for size, taken in printed.items():
            print(f"A printed report of {size:,} trials: {taken:.1f} s.")
        print(f"StopWhenSettled at 100 trials: {1e3 * settling:.0f} ms a trial.")
        for case in categories:
            print(
                f"A report of 600 trials with {case.categories} categories: {case.seconds:.1f} s, "
                f"{case.megabytes:.0f} MB allocated at most."
            )
        for grid in grids:
            print(
                f"The optima of a grid of {grid.rows:,} rows, with noise of {grid.noise:g}: "
                f"{grid.seconds:.1f} s, {grid.megabytes:.0f} MB allocated at most."
            )
        print(f"mmbo-tune suggest, on 200 rows: {suggesting:.1f} s.")
        print(
            f"mmbo-tune run adds {1e3 * running.added:.0f} ms to a trial and {running.fixed:.1f} s "
            f"to the whole, and keeps eight workers {running.busy:.1%} busy on trials of 5 s."
        )
        for size, taken in searching.items():
            print(
                f"MultimodalSearchCV with n_iter={size} adds {1e3 * taken:.0f} ms to a candidate."
            )
    return {
        "grids": list(map(asdict, grids)),
        "run": asdict(running),
        "search_cv_seconds": searching,
        "suggesting_seconds": suggesting,
        "side_by_side": list(map(asdict, timings)),
        "large_study": asdict(large),
        "pruning": asdict(pruning),
        "report": {"seconds": seconds, "megabytes": megabytes},
        "printed_report_seconds": printed,
        "settling_seconds": settling,
        "many_categories": list(map(asdict, categories)),
    }

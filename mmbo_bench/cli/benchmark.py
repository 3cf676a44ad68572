"""``mmbo-tune benchmark``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mmbo_tune.cli import options as o
from mmbo_tune.errors import InputError
from mmbo_tune.files import replacing

METHODS = (
    "Any of multimodal, paper, random, tpe, gp, shgo, cobyqa, gibo and mpd; or ablation, for "
    "multimodal with each of its parts left out. With --tuning, multimodal-costs is told the "
    "costs, and tpe-costs, nsga2-costs, gp-costs and multimodal-objectives get them as further "
    "objectives. [default: the first seven]"
)
PROBLEMS = (
    "Problems by name. With --tuning, also the groups grids, all-grids, yahpo, lcbench, taskset, "
    "live and folds. [default: the usual ones]"
)
DATA = "With --tuning, the folder that holds your clones of yahpo_data and DPL. [default: this one]"
SEARCHES = (
    "Compare MultimodalSearchCV instead, with the methods random, halving and optuna, on the "
    "problems boosting, svm, forest and network."
)
TRIALS = "Of each study with --tuning, by default 100. With --searches it is n_iter, by default 20."
PRUNER = "With --tuning: multimodal, median or hyperband. --trials then counts full trainings."


def benchmark(
    methods: Annotated[str | None, Option(metavar="A,B", help=METHODS)] = None,
    problems: Annotated[str | None, Option(metavar="A,B", help=PROBLEMS)] = None,
    landscapes: Annotated[
        int, Option(min=0, metavar="N", help="Run once on each of N random landscapes instead.")
    ] = 0,
    kind: Annotated[
        str, Option(metavar="NAME", help="Of landscape: plain, widths, crowded, rippled or wide.")
    ] = "plain",
    seeds: Annotated[int, Option(min=1, metavar="N", help="Runs on each problem.")] = 10,
    seed: Annotated[
        int, Option(min=0, metavar="S", help="The first seed, of runs or of landscapes.")
    ] = 0,
    no_threshold: Annotated[
        bool, Option("--no-threshold", help="Do not tell multimodal the threshold.")
    ] = False,
    in_flight: Annotated[
        int, Option(min=1, metavar="N", help="Trials that a sampler has running at once.")
    ] = 1,
    noise: Annotated[
        float,
        Option(
            min=0,
            metavar="SD",
            help="Noise, as a share of maximum less median. Without --tuning, doubles the trials.",
        ),
    ] = 0.0,
    calibration: Annotated[
        bool, Option("--calibration", help="Also show how often each probability came true.")
    ] = False,
    completeness: Annotated[
        bool, Option("--completeness", help="Judge the estimate of unlisted optima instead.")
    ] = False,
    speed: Annotated[
        bool, Option("--speed", help="Time suggestions against GPSampler instead.")
    ] = False,
    tuning: Annotated[
        bool, Option("--tuning", help="Measure regret on real tuning problems instead.")
    ] = False,
    searches: Annotated[bool, Option("--searches", help=SEARCHES)] = False,
    trials: Annotated[int | None, Option(min=1, metavar="N", help=TRIALS)] = None,
    data: Annotated[Path | None, Option(metavar="FOLDER", help=DATA)] = None,
    pruner: Annotated[str | None, Option(metavar="NAME", help=PRUNER)] = None,
    repeat_after: Annotated[
        int | None, Option(min=1, metavar="N", help="With --tuning, our sampler's repeat_after.")
    ] = None,
    budget: Annotated[
        int | None, Option(min=1, metavar="N", help="With --tuning, the time of N mean trials.")
    ] = None,
    earlier: Annotated[
        int,
        Option(min=0, metavar="N", help="With --tuning, start from N other data sets' studies."),
    ] = 0,
    stopping: Annotated[
        bool, Option("--stopping", help="With --tuning, measure headroom and early stopping.")
    ] = False,
    confirm: Annotated[
        int, Option(min=0, metavar="N", help="With --tuning, judge the report around N reruns.")
    ] = 0,
    defaults: Annotated[
        bool, Option("--defaults", help="With --tuning, start from the middle of each range.")
    ] = False,
    jobs: Annotated[
        int | None, Option(min=1, metavar="N", help="Processes. [default: one a core]")
    ] = None,
    as_json: o.Json = False,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the JSON object to this file.")
    ] = None,
    plot: o.Plot = None,
) -> None:
    """Measure recall, precision and time against other methods.

    The whole comparison takes over an hour on one core.

    \b
    Examples:
      mmbo-tune benchmark --problems himmelblau,camel --methods multimodal,tpe --seeds 3
      mmbo-tune benchmark --tuning --methods multimodal,tpe --seeds 3
      mmbo-tune benchmark --output results.json --plot recall.png
    """
    o.check_targets(plot=plot, output=output)
    from mmbo_bench.cli import benchmark_runs, search_runs, tuning_runs
    from mmbo_bench.runs import Conditions
    from mmbo_bench.tuning.studies import Setup
    from mmbo_tune.text.json_text import to_json

    if tuning and (speed or landscapes or completeness or plot):
        raise InputError("--tuning takes no --speed, --landscapes, --completeness or --plot.")
    if searches and (tuning or speed or landscapes or completeness or plot):
        raise InputError(
            "--searches takes no --tuning, --speed, --landscapes, --completeness or --plot."
        )
    for flag, given in {
        "trials": None if searches else trials,
        "data": data,
        "pruner": pruner,
        "repeat-after": repeat_after,
        "budget": budget,
        "earlier": earlier,
        "stopping": stopping,
        "confirm": confirm,
        "defaults": defaults,
    }.items():
        if given and not tuning:
            raise InputError(f"--{flag} needs --tuning.")
    if tuning:
        results = tuning_runs.compare_on_tasks(
            o.names(methods),
            o.names(problems),
            range(seed, seed + seeds),
            Setup(
                trials or Setup.trials,
                in_flight,
                pruner,
                repeat_after,
                budget,
                earlier,
                noise,
                stopping,
                confirm,
                defaults,
            ),
            data=data,
            jobs=jobs,
            calibration=calibration,
            quiet=as_json,
        )
    elif searches:
        named = o.names(methods), o.names(problems), range(seed, seed + seeds)
        n_iter = trials or search_runs.N_ITER
        results = search_runs.compare_searches(*named, n_iter, jobs=jobs, quiet=as_json)
    elif speed:
        results = benchmark_runs.time_suggestions(quiet=as_json)
    elif completeness:
        results = benchmark_runs.judge_completeness(
            benchmark_runs.chosen_methods(o.names(methods) or ["multimodal"]),
            benchmark_runs.chosen_cases(o.names(problems), landscapes, kind, seed, seeds),
            Conditions(told=not no_threshold, in_flight=in_flight, noise=noise),
            jobs=jobs,
            quiet=as_json,
        )
    else:
        results = benchmark_runs.compare(
            benchmark_runs.chosen_methods(o.names(methods)),
            benchmark_runs.chosen_cases(o.names(problems), landscapes, kind, seed, seeds),
            Conditions(told=not no_threshold, in_flight=in_flight, noise=noise),
            jobs=jobs,
            calibration=calibration,
            quiet=as_json,
            plot=plot,
        )
    if as_json:
        print(to_json(results))
    if output is not None:
        with replacing(output) as scratch:
            scratch.write_text(to_json(results), encoding="utf-8")

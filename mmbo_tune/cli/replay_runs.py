"""Running replays with a progress bar, and showing what they found."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from optuna.samplers import BaseSampler

from mmbo_tune import replay
from mmbo_tune.cli.output import save_figure
from mmbo_tune.cli.terminal import print_table, progress_bar, say
from mmbo_tune.cli.views import end_with_alternatives, save_optima, show_optima
from mmbo_tune.history.options import Options
from mmbo_tune.history.table import Table
from mmbo_tune.reporting.report import Report
from mmbo_tune.text.words import brief, counted


def available(methods: Sequence[str]) -> list[str]:
    """The methods, less GPSampler if torch is not installed."""
    if find_spec("torch") is not None:
        return list(methods)
    say('GPSampler is left out: it needs torch. To add it, run: pip install ".[compare]"')
    return [method for method in methods if not method.startswith("gp")]


def replay_and_show(
    table: Table,
    samplers: Sequence[str | BaseSampler],
    seeds: Sequence[int],
    *,
    trials: int | None,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
    costs: Sequence[str] | None = None,
    **options: Any,
) -> None:
    """List the first run's optima, and compare the runs if there are several.

    With ``costs``, end with the alternatives among the first run's rows.
    """
    samplers = (
        available(replay.SAMPLERS) if list(samplers) == ["all"] else list(dict.fromkeys(samplers))
    )
    replay.check_samplers(samplers)
    for note in table.notes:
        say(note)
    budget = replay.budget_of(table, trials)
    with progress_bar("Replaying", budget * len(samplers) * len(seeds)) as advance:
        runs = replay.compare_samplers(
            table, samplers=samplers, seeds=seeds, trials=budget, on_trial=advance, **options
        )
    first, single = runs[0], len(runs) == 1
    more: dict[str, Any] = {
        "threshold": first.threshold,
        "trials": budget,
        "true_optima": first.true_optima,
        "true_optima_evaluated": int(first.true_optima_evaluated[-1]),
        "runs": [_summary(run) for run in runs],
    }
    report = Report(first.analysis)
    if costs is not None:
        asked = Options.of(**first.analysis.options.given, costs=costs)
        report = Report(replay.analyse_rows(table, first.rows, asked))
        more["alternatives"] = report.alternatives
    show_optima(report, table.notes, as_json=as_json, **more)
    save_optima(report, output=output, plot=plot if single else None)
    (say if as_json else print)(
        f"In {counted(budget, 'trial')}, {first.sampler} evaluated "
        f"{more['true_optima_evaluated']} of the table's "
        f"{counted(len(first.true_optima), 'true optimum', 'true optima')} "
        f"at or beyond {brief(first.threshold)}."
    )
    if not single:
        _compare(runs, as_json, plot)
    if costs is not None and not as_json:
        end_with_alternatives(report)


def _summary(run: replay.Replay) -> dict[str, Any]:
    return {
        "sampler": run.sampler,
        "seed": run.seed,
        "true_optima_evaluated": int(run.true_optima_evaluated[-1]),
        "best_value": float(run.best_values[-1]),
    }


def _compare(runs: Sequence[replay.Replay], as_json: bool, plot: Path | None) -> None:
    groups = {run.sampler: [r for r in runs if r.sampler == run.sampler] for run in runs}
    found = {n: np.array([r.true_optima_evaluated for r in own]) for n, own in groups.items()}
    best = {n: np.array([r.best_values for r in own]) for n, own in groups.items()}
    total, metric = len(runs[0].true_optima), runs[0].table.metric
    if not as_json:
        print(f"\nMeans over {counted(len(runs) // len(groups), 'seed')}:")
        means = [(name, found[name][:, -1].mean(), best[name][:, -1].mean()) for name in groups]
        rows = [
            [s, f"{n:.1f}", f"{n / total:.2f}" if total else "-", brief(v)] for s, n, v in means
        ]
        print_table(["sampler", "true optima evaluated", "recall", f"best {metric}"], rows)
    if plot is not None:
        from mmbo_tune.reporting.plot_progress import draw_progress

        panels = {f"true optima evaluated, of {total}": found, f"best {metric}": best}
        save_figure(draw_progress(panels, across=2), plot)

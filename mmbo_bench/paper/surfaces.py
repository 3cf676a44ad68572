"""The experiments in two and three dimensions: Griewank, Shubert, and the sensitivity runs."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmbo_bench.paper.setups import (
    GRIEWANK,
    GRIEWANK_3D,
    SEEDS,
    SHUBERT,
    Result,
    Run,
    Setup,
)
from mmbo_bench.scoring import found_at
from mmbo_tune.arrays import Array
from mmbo_tune.reporting.plot_style import ACCENT, WIDTH, new_figure

# The colours of an acquisition cover this many powers of ten below its highest value.
DECADES = 6
KEY = "steps, first points ■, optima +"
RULES = "Near means within 0.05 in the unit cube; found adds within 1% of the span in value."


def _steps(steps: Array) -> str:
    return ", ".join(f"{step:.0f}" for step in np.sort(steps[np.isfinite(steps)])) or "none"


def _draw_samples(axes: Axes, run: Run, size: int) -> None:
    problem = run.setup.problem
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 120)] * 2), axis=-1)
    x, y = problem.in_box(grid).transpose(2, 0, 1)
    axes.contourf(x, y, problem(grid.reshape(-1, 2)).reshape(x.shape), 14, cmap="Blues", alpha=0.55)
    axes.plot(*problem.in_box(problem.optima).T, "+", color=ACCENT, ms=14, mew=1.5, clip_on=False)
    axes.plot(*np.transpose(run.setup.first), "s", color="black", ms=4)
    for step, (a, b) in enumerate(run.points, start=1):
        axes.text(a, b, str(step), size=size, ha="center", va="center")
    axes.use_sticky_edges = False  # so that the number of a step on a bound clears the frame
    axes.margins(0.05)
    axes.set_aspect("equal")
    axes.tick_params(labelsize=8)


def _draw_acquisition(figure: Figure, axes: Axes, run: Run, scores: Array) -> None:
    decades, (across, up) = scores.T / np.log(10), run.setup.problem.box
    image = axes.imshow(
        decades, origin="lower", extent=(*across, *up), vmin=decades.max() - DECADES
    )
    axes.tick_params(labelsize=8)
    figure.colorbar(image, ax=axes, shrink=0.75, extend="min").ax.tick_params(labelsize=8)


def _beside_ours(name: str, setup: Setup, run: Run, seeds: range) -> list[list[str]]:
    def counts(runs: list[Run]) -> list[str]:
        steps = [
            [found_at(setup.problem, r.unit, by_position=near) for r in runs]
            for near in (True, False)
        ]
        return [f"{np.isfinite(s).sum(axis=1).mean():.3g}" for s in steps]

    ours, total = [setup.run(setup.ours(seed)) for seed in seeds], str(len(setup.problem.optima))
    near = _steps(found_at(setup.problem, run.unit, by_position=True))
    return [
        [name, f"joint {setup.acquisition.upper()}", total, *counts([run]), near],
        [name, f"MultimodalSampler, mean of {len(seeds)} seeds", total, *counts(ours), ""],
    ]


HEADER = ["function", "method", "optima", "near", "found", "first near at steps"]


def surfaces() -> Result:
    """Griewank with joint PI, and Shubert with joint EI."""
    rows, figures = [], {}
    for name, setup in (("Griewank", GRIEWANK), ("Shubert", SHUBERT)):
        run = setup.run()
        rows += _beside_ours(name, setup, run, SEEDS)
        figure = figures[name.lower()] = new_figure(WIDTH, 3.9)
        left, right = figure.subplots(1, 2)
        _draw_samples(left, run, 8)
        _draw_acquisition(figure, right, run, run.acquisition()[0])
        left.set_title(f"{name}: {KEY}", size=10)
        right.set_title(
            f"log₁₀ joint {setup.acquisition.upper()} after {setup.steps} steps", size=10
        )
    return Result(f"Optima reached in 40 steps. {RULES}", HEADER, rows, figures)


def table2() -> Result:
    """Griewank in three dimensions, on a grid of a million cells."""
    setup, problem = GRIEWANK_3D, GRIEWANK_3D.problem
    run = setup.run()
    rows = [[*row, "", "", ""] for row in _beside_ours("Griewank 3D", setup, run, SEEDS[:3])]
    reached = np.isfinite(found_at(problem, run.unit, by_position=True))
    for optimum in problem.in_box(problem.optima[reached]):
        distances = np.linalg.norm(run.points - optimum, axis=1)
        step = distances.argmin()
        place = ", ".join(f"{x + 0:.1f}" for x in run.points[step].round(6))
        value = problem(run.unit[[step]])[0]
        rows.append(
            [
                "",
                f"closest: step {step + 1}",
                *[""] * 4,
                f"({place})",
                f"{value:.3f}",
                f"{distances[step]:.3f}",
            ]
        )
    caption = f"Optima reached in 300 steps, and the step that came closest to each. {RULES}"
    return Result(caption, [*HEADER, "point", "value", "distance"], rows)


def sensitivity() -> Result:
    """Shubert with other kernels, thresholds and minimum distances."""
    groups = {
        "sensitivity-kernel": {
            f"α = {a}, l = {length}": replace(SHUBERT, variance=a, length=length, steps=35)
            for a, length in ((10, 0.1), (30, 0.1), (10, 0.05))
        },
        "sensitivity-threshold": {
            f"ξ = {x}": replace(SHUBERT, threshold=x, steps=20) for x in (0, 40, 80)
        },
        "sensitivity-distance": {
            f"d = {d}": replace(SHUBERT, min_distance=d) for d in (0.05, 0.2, 0.8)
        },
    }
    rows, figures = [], {}
    for name, setups in groups.items():
        figure = figures[name] = new_figure(WIDTH, 4.9)
        figure.suptitle(f"Shubert: {KEY}", size=10)
        for (top, bottom), (label, setup) in zip(
            figure.subplots(2, 3).T, setups.items(), strict=True
        ):
            run = setup.run()
            scores = run.acquisition()[0]
            _draw_samples(top, run, 7)
            _draw_acquisition(figure, bottom, run, scores)
            top.set_title(f"{label}, {setup.steps} steps", size=10)
            bottom.set_title("log₁₀ joint EI", size=10)
            near = np.isfinite(found_at(setup.problem, run.unit, by_position=True)).sum()
            spread = np.linalg.norm(run.points - run.points.mean(axis=0), axis=1).mean()
            decades = [
                round(float(level / np.log(10)), 1) for level in (scores.max(), np.median(scores))
            ]
            rows.append([label, setup.steps, int(near), f"{spread:.2f}", *decades])
    header = ["setting", "steps", "optima near", "spread", "log10 highest EI", "log10 median EI"]
    caption = "Shubert with joint EI. Spread is the steps' mean distance from their centre."
    return Result(caption, header, rows, figures)

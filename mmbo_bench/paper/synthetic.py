"""The experiments on the function of one variable: Table 1, and the ablation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mmbo_bench.local_search import LocalSearch
from mmbo_bench.paper.setups import SEEDS, SYNTHETIC, Result
from mmbo_bench.runs import spend
from mmbo_tune.arrays import Array
from mmbo_tune.model.gp import GaussianProcess, Joint
from mmbo_tune.reporting.plot_progress import draw_progress
from mmbo_tune.reporting.plot_style import ACCENT, MODEL, TRIAL, WIDTH, new_figure
from mmbo_tune.samplers.grid_search import GridMethod
from mmbo_tune.samplers.joint_posterior import JointPosteriorSampler
from mmbo_tune.search.acquisition import VALUE_FACTORS, Acquisition, log_flatness

# The paper does not say when a maximum counts as found. We take its minimum distance.
FOUND_WITHIN = SYNTHETIC.min_distance
PROBLEM, FIRST = SYNTHETIC.problem, np.array(SYNTHETIC.first)
CHECKPOINTS = (30, 60, 90)


def _plain(kind: Acquisition) -> Array:
    """Ordinary Bayesian optimisation: improve on the best value, on the same grid and kernel."""
    points, free = FIRST, np.linspace(0, 1, SYNTHETIC.grid)[:, None]
    for _ in range(SYNTHETIC.steps):
        values = PROBLEM(points)
        model = GaussianProcess.condition(
            SYNTHETIC.kernel, points, values, noise=1e-6, prior_mean=0
        )
        best = VALUE_FACTORS[kind](*model.predict(free), values.max()).argmax()
        points, free = np.vstack([points, free[best]]), np.delete(free, best, axis=0)
    return points[len(FIRST) :]


def _local(rule: str, seed: int) -> Array:
    def search(evaluate: Callable[[Array], float]) -> None:
        LocalSearch(rule, evaluate, 1, np.random.default_rng(seed), SYNTHETIC.kernel).run(FIRST)

    points = spend(search, lambda x: float(PROBLEM(x[None])[0]), len(FIRST) + SYNTHETIC.steps)[0]
    return points[len(FIRST) :]


def _found_at(runs: Array) -> list[str]:
    """For points of shape (runs, steps, 1), the median step that found each maximum."""
    close = np.abs(runs - PROBLEM.optima.T) <= FOUND_WITHIN
    steps = np.quantile(
        np.where(close.any(axis=1), close.argmax(axis=1) + 1, np.inf), 0.5, axis=0, method="lower"
    )
    return [f"{step:.0f}" if np.isfinite(step) else "never" for step in steps]


MAXIMA = ["global at step", "second at step", "third at step"]


def table1() -> Result:
    """Six methods on the function of one variable, and ours."""
    runs = {
        "joint PI": [replace(SYNTHETIC, acquisition="pi").run().unit],
        "joint EI": [SYNTHETIC.run().unit],
        "MPD": list(map(partial(_local, "mpd"), SEEDS)),
        "GIBO": list(map(partial(_local, "gibo"), SEEDS)),
        "plain PI": [_plain("pi")],
        "plain EI": [_plain("ei")],
        "MultimodalSampler": [SYNTHETIC.run(SYNTHETIC.ours(seed)).unit for seed in SEEDS],
    }
    rows, curves = [], {}
    for name, points in runs.items():
        distances = np.abs(np.array(points) - PROBLEM.optima.T).min(axis=2)
        curves[name] = distances.cumsum(axis=1) / np.arange(1, SYNTHETIC.steps + 1)
        averages = [f"{curves[name][:, step - 1].mean():.3f}" for step in CHECKPOINTS]
        rows.append([name, *_found_at(np.array(points)), *averages])
    caption = (
        f"The step that first came within {FOUND_WITHIN} of each maximum, and the average distance "
        f"of the steps so far from their nearest maximum. Random methods: {len(SEEDS)} seeds, "
        "median step and mean distance."
    )
    header = ["method", *MAXIMA, *(f"distance at {step}" for step in CHECKPOINTS)]
    figure = draw_progress(
        {"average distance from the nearest maximum": dict(reversed(curves.items()))}, 1
    )
    return Result(caption, header, rows, {"table1": figure})


@dataclass(frozen=True)
class _ValueOnly(GridMethod):
    def __call__(self, joint: Joint) -> Array:
        sd = np.sqrt(np.maximum(joint.covariance[:, 0, 0], 1e-100))
        return VALUE_FACTORS[self.kind](joint.mean[:, 0], sd, self.threshold)


@dataclass(frozen=True)
class _GradientOnly(GridMethod):
    def __call__(self, joint: Joint) -> Array:
        return log_flatness(joint, self.epsilon)


def _draw_steps(above: Axes, below: Axes, points: Array) -> None:
    """The points on the function, and under them their order, since many lie close together."""
    x, steps = np.linspace(0, 1, 400)[:, None], np.arange(1, len(points) + 1)
    above.plot(x, PROBLEM(x), color=MODEL)
    above.plot(FIRST, PROBLEM(FIRST), "s", color="black", ms=4, label="first points")
    above.plot(points, PROBLEM(points), "o", color=ACCENT, ms=4, label="steps")
    below.plot(points, steps, "o", color=ACCENT, ms=4)
    below.set(xlabel="x", yticks=steps, ylim=(len(steps) + 0.7, 0.3))
    below.grid(axis="y", alpha=0.3)
    for axes in (above, below):
        span = axes.get_xaxis_transform()
        axes.vlines(PROBLEM.optima, 0, 1, TRIAL, ":", lw=0.8, transform=span, label="maxima")


def _sampler_with(kind: type[GridMethod]) -> type[JointPosteriorSampler]:
    class Variant(JointPosteriorSampler):
        _method_class = kind

    return Variant


def ablation() -> Result:
    """Ten steps of joint EI with each of its two factors alone, and with both."""
    setup, rows = replace(SYNTHETIC, steps=10), []
    variants = {"posterior only": _ValueOnly, "gradient only": _GradientOnly, "both": GridMethod}
    figure = new_figure(WIDTH, 4.6)
    panels = figure.subplots(2, 3, sharex=True, sharey="row")
    for (above, below), (name, criterion) in zip(panels.T, variants.items(), strict=True):
        points = setup.run(setup.sampler(_sampler_with(criterion))).unit
        rows.append([name, *_found_at(points[None]), ", ".join(f"{p:.2f}" for p in points[:, 0])])
        _draw_steps(above, below, points)
        above.set_title(name)
    panels[0, 0].set_ylabel("f(x)")
    panels[1, 0].set_ylabel("step")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    ours = np.array([setup.run(setup.ours(seed)).unit for seed in SEEDS])
    rows.append([f"MultimodalSampler, median of {len(SEEDS)} seeds", *_found_at(ours), ""])
    caption = f"The step, of ten, that first came within {FOUND_WITHIN} of each maximum."
    return Result(caption, ["acquisition", *MAXIMA, "points"], rows, {"ablation": figure})

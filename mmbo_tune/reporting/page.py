"""A report as HTML: one file that needs nothing else, or a fragment for a notebook."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from mmbo_tune.arrays import Array
from mmbo_tune.domain.domain import keys_of
from mmbo_tune.passwords import without_passwords
from mmbo_tune.reporting import plain
from mmbo_tune.reporting.lines import Listing, amount, assignment, with_interval
from mmbo_tune.results.alternatives import ranked
from mmbo_tune.results.analysis import Analysis
from mmbo_tune.results.estimates import predicted_values
from mmbo_tune.results.rows import Optimum
from mmbo_tune.space.parameter import Choice
from mmbo_tune.text import brief, printable

# Of more settings than this, the page holds only those that can be the best allowed.
MOST_SETTINGS = 2000


@cache
def _templates() -> Environment:
    loader = PackageLoader("mmbo_tune.reporting")
    environment = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"zip": zip, "advice": plain.ADVICE, "setting_heading": plain.SETTING}
    environment.filters |= {"printable": printable, "params_json": _params_json}
    return environment


def fragment(listing: Listing, notes: Sequence[str]) -> str:
    """The table and the notes, without scripts or styles."""
    return _templates().get_template("notebook.html").render(listing=listing, notes=notes)


def whole(listing: Listing, notes: Sequence[str]) -> str:
    """The page."""
    optima = [(with_interval(o), o, _ranges(o)) for o in listing.analysis.optima[:50]]
    chooser = _chooser(listing) if listing.rows else None
    template = _templates().get_template("page.html")
    return template.render(listing=listing, notes=notes, optima=optima, chooser=chooser)


def _params_json(params: Mapping[str, Any]) -> str:
    masked = {n: without_passwords(v) if isinstance(v, str) else v for n, v in params.items()}
    return json.dumps(masked, default=printable)


def _ranges(optimum: Optimum) -> list[tuple[str, str]]:
    """Each parameter's value, and how far it can move."""
    result = []
    for name, span in optimum.ranges.items():
        texts = list(dict.fromkeys(f"{v:.4g}" if isinstance(v, float) else brief(v) for v in span))
        joint = (
            " or "
            if any(isinstance(value, str | bool | None) for value in span) or len(span) > 2
            else " to "
        )
        result.append(
            (assignment(name, optimum.params), joint.join(texts) if len(texts) > 1 else "")
        )
    return result


def _contenders(analysis: Analysis, rows: Array, columns: list[int]) -> Array:
    """The rows that no better one with the same categories matches in every cost."""
    observations = analysis.history.observations
    kinds, costs = keys_of(observations.points[rows][:, columns]), observations.costs[rows]
    costs, kept, left = np.nan_to_num(costs, nan=np.inf), [], np.arange(len(rows))
    while len(left):
        kept.append(first := left[0])
        left = left[(kinds[left] != kinds[first]) | (costs[left] < costs[first]).any(axis=1)]
    return np.array(kept)


def _chooser(listing: Listing) -> dict[str, Any]:
    """Every setting in order of merit, and the controls that strike some of them out."""
    from mmbo_tune.reporting.chart import chart_of

    analysis, history, (rows, heights) = (
        listing.analysis,
        listing.analysis.history,
        ranked(listing.analysis),
    )
    space, observations = history.space, history.observations
    names = [n for n, p in space.parameters.items() if isinstance(p, Choice) and not p.numeric]
    if len(rows) > MOST_SETTINGS:
        columns = [c for name in names for c in range(space.domain.width)[space.columns[name]]]
        rows, heights = rows[kept := _contenders(analysis, rows, columns)], heights[kept]
    trials, values = (
        [history.trials[row] for row in rows.tolist()],
        observations.repeats.means[rows],
    )
    predicted = predicted_values(analysis.model, rows, heights) if analysis.model else values
    caps, categories = [], []
    for cost, signed in zip(history.costs, observations.costs[rows].T, strict=True):
        levels, paid = np.unique(signed[np.isfinite(signed)]), cost.sign * signed
        if chart := chart_of(cost.name, paid, analysis.sign * values, listing.rows):
            relation = "<=" if cost.sign > 0 else ">="
            caps.append(
                {
                    "name": printable(cost.name),
                    "relation": relation,
                    "levels": (cost.sign * levels).tolist(),
                    "labels": [amount(level) for level in (cost.sign * levels).tolist()],
                    "ranks": np.searchsorted(levels, signed).tolist(),
                    **vars(chart),
                }
            )
    for name in names:
        own = [printable(trial.params[name]) if name in trial.params else None for trial in trials]
        choices = sorted({choice for choice in own if choice is not None})
        codes = [-1 if choice is None else choices.index(choice) for choice in own]
        categories.append({"name": printable(name), "choices": choices, "codes": codes})
    settings = [
        {
            "trial": trial.number,
            "value": brief(analysis.sign * value),
            "loss": f"{max(predicted[0] - estimate, 0.0):.2g}",
            "differences": listing.differences(trial.params),
            "json": _params_json(trial.params),
        }
        for trial, value, estimate in zip(trials, values.tolist(), predicted.tolist(), strict=True)
    ]
    return {
        "metric": printable(listing.metric),
        "settings": settings,
        "caps": caps,
        "categories": categories,
    }

"""The data behind the page's controls, which pick the trial that ``limits=`` would."""

import shlex
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.rows import estimates_of, ranking
from mmbo_tune.arrays import Array, evenly_spaced, undominated
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.limits import ABSENT, Limit
from mmbo_tune.reporting.charts import MOST_DOTS, Chart, cost_chart
from mmbo_tune.reporting.lines import Listing
from mmbo_tune.reporting.page import RIGHT_TO_LEFT
from mmbo_tune.space.domain import keys_of
from mmbo_tune.space.parameter import Choice, is_number
from mmbo_tune.space.space import Space
from mmbo_tune.text.json_text import literal
from mmbo_tune.text.numbers import MOST_DIGITS, amount
from mmbo_tune.text.passwords import hidden, is_secret, without_passwords
from mmbo_tune.text.words import column_of, printable

# Of the settings that some choice would pick, the page holds at most this many.
MOST_SETTINGS = 2000
# Numbers with more levels than this are a range, and get no tick boxes.
MOST_LEVELS = 24


@dataclass(frozen=True)
class Chooser:
    """The ``data`` for the page's script, and a chart for each of its caps."""

    data: dict[str, Any]
    charts: list[Chart]


def chooser_of(listing: Listing) -> Chooser:
    """The settings in order of merit, and the controls that strike some of them out.

    The first ``sure`` settings include every one that could be picked in their place.
    """
    analysis, history = listing.analysis, listing.analysis.history
    boxed = [
        name
        for name, parameter in history.space.parameters.items()
        if isinstance(parameter, Choice) and not is_secret(name)
        if not parameter.numeric or parameter.axis.size <= MOST_LEVELS
    ]
    rows, sure = _held(analysis, boxed, {row.trial.number for row in listing.rows})
    trials = [history.trials[row] for row in rows.tolist()]
    numbers = [trial.number for trial in trials]
    estimates = estimates_of(history, analysis.posterior, rows)
    caps, charts = [], []
    for cost, signed in zip(history.costs, history.observations.costs[rows].T, strict=True):
        if chart := cost_chart(cost.name, cost.sign * signed, estimates[:, 1], listing.rows):
            charts.append(chart)
            caps.append(_cap(listing, cost, (cost.sign * signed).tolist()) | vars(chart.dots))
    names = list(dict.fromkeys(name for trial in trials for name in trial.params))
    data = {
        "metric": printable(listing.metric),
        "limits": list(map(without_passwords, listing.limits)),
        "call": _call(analysis),
        "sure": 0 if history.thinned else sure,
        "whole": sure == len(rows) and not history.thinned,
        "trials": numbers,
        "listed": [numbers.index(row.trial.number) for row in listing.rows],
        "figures": _figures(listing, estimates),
        "params": [_parameter(name, history.space, trials) for name in names],
        "caps": caps,
        "categories": [_category(name, trials) for name in boxed],
        "rightToLeft": RIGHT_TO_LEFT,
    }
    return Chooser(data, charts)


def _figures(listing: Listing, estimates: Array) -> list[tuple[str, str]]:
    """Each setting's result, and what it gives up against the first."""
    figure = listing.figure
    return [
        (figure.estimate(estimate, (low, high)), figure(abs(estimate - estimates[0, 1])))
        for _, estimate, low, high in estimates.tolist()
    ]


def _call(analysis: Analysis) -> dict[str, Any]:
    """The text before and after the limits, in a line that gives the best trial within them."""
    source, periodic = analysis.history.source, list(analysis.history.space.periodic)
    if source.table and source.name and not source.is_study:
        noisy = ["--noisy"] if source.stored.deterministic > analysis.options.deterministic else []
        words = ["mmbo-tune", "alternatives", source.name, *source.table.flags, *noisy, "-n", "1"]
        words += ["--periodic", ",".join(periodic)] if periodic else []
        return {"shell": True, "before": without_passwords(shlex.join(words)), "after": ""}
    options = f"periodic={literal(periodic)}, " if periodic else ""
    if source.is_study:
        return {"shell": False, "before": f"find_alternatives(study, {options}", "after": ")[0]"}
    return {"shell": False, "before": f"report(table, {options}", "after": ").alternatives[0]"}


def _cap(listing: Listing, cost: Cost, paid: list[float]) -> dict[str, Any]:
    """A cost, with each setting's amount and the start of the limit that caps it."""
    analysis, name = listing.analysis, cost.name
    is_shared = name in analysis.history.space.distributions and analysis.history.source.is_study
    if is_shared and any(name in row.trial.user_attrs for row in listing.rows):
        name = f"user_attrs_{name}"
    listed = {row.costs[cost.name]: listing.costs_of(row)[cost.name] for row in listing.rows}
    return {
        "name": printable(cost.name),
        "limit": without_passwords(name) + ("<=" if cost.sign > 0 else ">="),
        "sign": cost.sign,
        "paid": [float(f"{p:.{MOST_DIGITS}g}") if np.isfinite(p) else None for p in paid],
        "texts": [listed.get(p) or amount(p, cost.sign) or "unknown" for p in paid],
    }


def _parameter(name: str, space: Space, trials: list[FrozenTrial]) -> dict[str, Any]:
    """A parameter's distinct values as JSON and as text, and the index of each trial's.

    JSON is given as text, because JavaScript's numbers would lose 1.0 and 1e999.
    """
    values = [
        hidden(name, trial.params[name]) if name in trial.params else ABSENT for trial in trials
    ]
    exact = [None if value is ABSENT else literal(value) for value in values]
    distinct = {key: value for key, value in zip(exact, values, strict=True) if key}
    codes = {key: code for code, key in enumerate(distinct)}
    choices = getattr(space.distributions.get(name), "choices", ())
    texts = [column_of([value], choices)[0] for value in distinct.values()]
    return {
        "name": printable(name),
        "key": literal(name),
        "json": list(distinct),
        "texts": texts,
        "codes": [codes[key] if key else -1 for key in exact],
    }


def _held(analysis: Analysis, boxed: list[str], listed: set[int]) -> tuple[Array, int]:
    """The rows that the page holds, best first, and how many of them are sure."""
    observations, space = analysis.history.observations, analysis.history.space
    rows = ranking(analysis.history, analysis.posterior)
    if len(rows) <= MOST_DOTS:
        return rows, len(rows)
    columns = [c for name in boxed for c in range(space.domain.width)[space.columns[name]]]
    points, costs = observations.points[rows], observations.costs[rows]
    kinds = np.c_[np.zeros(len(rows)), points[:, columns], space.domain.active(points)[:, columns]]
    contenders = undominated(costs, keys_of(kinds), MOST_SETTINGS)
    shown = [i for i, row in enumerate(rows) if analysis.history.trials[row].number in listed]
    cheap, spread = undominated(costs, most=MOST_SETTINGS), evenly_spaced(len(rows), MOST_DOTS)
    kept = np.unique(np.r_[contenders, cheap, spread, shown])
    cut = len(contenders) == MOST_SETTINGS
    return rows[kept], int((kept <= contenders[-1]).sum()) if cut else len(kept)


def _category(name: str, trials: list[FrozenTrial]) -> dict[str, Any]:
    """A parameter's choices with the limit that bans each, and the choice of each trial."""
    values = [trial.params.get(name, ABSENT) for trial in trials]
    keys = [(isinstance(value, str), str(value)) for value in values]
    found = {key: value for key, value in zip(keys, values, strict=True) if value is not ABSENT}
    order = sorted(found, key=lambda k: (0, found[k]) if is_number(found[k]) else (1, k[::-1]))
    limits = [
        Limit(
            name, "!=", text, Limit(name, "!=", text).resolved(found.values()).ambiguous and is_text
        )
        for is_text, text in order
    ]
    codes = {key: code for code, key in enumerate(order)}
    return {
        "name": printable(name),
        "choices": [printable(str(limit).removeprefix(f"{name}!=")) for limit in limits],
        "limits": [without_passwords(str(limit)) for limit in limits],
        "codes": [codes.get(key, -1) for key in keys],
    }

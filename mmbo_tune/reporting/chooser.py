"""The data behind the page's controls, which pick the trial that ``limits=`` would."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mmbo_tune.arrays import Array, evenly_spaced, top
from mmbo_tune.domain.domain import keys_of
from mmbo_tune.passwords import hidden, is_secret, without_passwords
from mmbo_tune.reporting.chart import MOST_DOTS, Chart, cost_chart
from mmbo_tune.reporting.lines import Listing
from mmbo_tune.reporting.literals import literal
from mmbo_tune.results.alternatives import ranked
from mmbo_tune.results.analysis import Analysis
from mmbo_tune.results.estimates import estimates_of
from mmbo_tune.space.parameter import Choice, is_number
from mmbo_tune.text import printable
from mmbo_tune.trials.limits import ABSENT, Limit

# Of the settings that some choice would pick, the page holds at most so many.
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
    analysis, history, figure = listing.analysis, listing.analysis.history, listing.figure
    boxed = [
        name
        for name, parameter in history.space.parameters.items()
        if isinstance(parameter, Choice) and not is_secret(name)
        if not parameter.numeric or parameter.axis.size <= MOST_LEVELS
    ]
    rows, sure = _held(analysis, boxed, {row.trial.number for row in listing.rows})
    trials = [history.trials[row] for row in rows.tolist()]
    numbers = [trial.number for trial in trials]
    estimates = estimates_of(history, analysis.sign, analysis.posterior, rows)
    caps, charts = [], []
    for cost, signed in zip(history.costs, history.observations.costs[rows].T, strict=True):
        if chart := cost_chart(cost.name, cost.sign * signed, estimates[:, 1], listing.rows):
            charts.append(chart)
            caps.append(
                {
                    "name": printable(cost.name),
                    "limit": without_passwords(cost.name) + ("<=" if cost.sign > 0 else ">="),
                    "sign": cost.sign,
                    "paid": [p if np.isfinite(p) else None for p in (cost.sign * signed).tolist()],
                    "xs": chart.xs,
                    "ys": chart.ys,
                }
            )
    names = list(dict.fromkeys(name for trial in trials for name in trial.params))
    data = {
        "metric": printable(listing.metric),
        "limits": list(map(without_passwords, analysis.origin.limits)),
        "sure": 0 if analysis.origin.thinned else sure,
        "whole": sure == len(rows) and not analysis.origin.thinned,
        "trials": numbers,
        "listed": [numbers.index(row.trial.number) for row in listing.rows],
        # The measured value, the estimate, its interval, and what it gives up against the first.
        "figures": [
            [*map(figure, own), figure(abs(own[1] - estimates[0, 1]))] for own in estimates
        ],
        "names": list(map(literal, names)),
        "params": [
            [literal(hidden(n, t.params[n])) if n in t.params else 0 for n in names] for t in trials
        ],
        "caps": caps,
        "categories": [_category(name, trials) for name in boxed],
    }
    return Chooser(data, charts)


def _held(analysis: Analysis, boxed: list[str], listed: set[int]) -> tuple[Array, int]:
    """The rows that the page holds, best first, and how many of them are sure."""
    observations, space = analysis.history.observations, analysis.history.space
    rows, modelled = ranked(analysis), (analysis.model or analysis.history).observations
    # Under limits that allow nothing else, even a trial that diverged is listed.
    rest = np.setdiff1d(np.flatnonzero(observations.eligible & ~modelled.eligible), rows)
    rows = np.r_[rows, rest[top(observations.values[rest], len(rest))]]
    if len(rows) <= MOST_DOTS:
        return rows, len(rows)
    columns = [c for name in boxed for c in range(space.domain.width)[space.columns[name]]]
    points, costs = observations.points[rows], np.nan_to_num(observations.costs[rows], nan=np.inf)
    kinds = np.c_[np.zeros(len(rows)), points[:, columns], space.domain.active(points)[:, columns]]
    contenders = _contenders(np.unique(keys_of(kinds), return_inverse=True)[1], costs)
    shown = [i for i, row in enumerate(rows) if analysis.history.trials[row].number in listed]
    cheap, spread = _contenders(np.zeros(len(rows)), costs), evenly_spaced(len(rows), MOST_DOTS)
    kept = np.unique(np.r_[contenders, cheap, spread, shown])
    cut = len(contenders) == MOST_SETTINGS
    return rows[kept], int((kept <= contenders[-1]).sum()) if cut else len(kept)


def _contenders(kinds: Array, costs: Array) -> list[int]:
    """The first rows that no earlier one of the same kind matches in every cost."""
    kept: list[int] = []
    left = np.arange(len(kinds))
    while len(left) and len(kept) < MOST_SETTINGS:
        kept.append(first := left[0])
        left = left[(kinds[left] != kinds[first]) | (costs[left] < costs[first]).any(axis=1)]
    return kept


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

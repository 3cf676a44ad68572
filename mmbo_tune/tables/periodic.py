"""A table in which some parameters are angles or phases."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution

from mmbo_tune.domain.pool import Scatter
from mmbo_tune.errors import InputError, names_of
from mmbo_tune.space.parameter import Choice
from mmbo_tune.space.space import ListedSpace
from mmbo_tune.tables.table import Table
from mmbo_tune.text.words import brief, find_column


def with_periodic(table: Table, wanted: Collection[str]) -> Table:
    """The table in which each of these parameters goes once round.

    A scan from 0 to 330 ends a step short of its turn, and one from 0 to 360 repeats its start.
    """
    space, notes = table.space, list(table.notes)
    names = [find_column(name, space.parameters) for name in names_of("periodic", wanted)]
    if not (names := [name for name in dict.fromkeys(names) if name not in space.periodic]):
        return table
    distributions = dict(space.distributions)
    for name in names:
        values = list({row[name] for row in space.configurations if name in row})
        if not (parameter := space.parameters[name]).numeric or len(values) < 3:
            raise InputError(f"{name!r} cannot be periodic: it needs three or more numbers.")
        values.sort()
        if not _ends_agree(table, name, values):
            values.append(values[-1] + (values[-1] - values[0]) / (len(values) - 1))
        kind: Any = type(distributions[name])
        is_ranked = isinstance(parameter, Choice)
        distributions[name] = (
            CategoricalDistribution(values) if is_ranked else kind(values[0], values[-1])
        )
        notes.insert(-1, f"In {name!r}, {brief(values[-1])} is the same as {brief(values[0])}.")
    unordered = [name for name, parameter in space.parameters.items() if not parameter.ordered]
    joined = ListedSpace(distributions, space.configurations, unordered, (*space.periodic, *names))
    if not table.is_grid:
        joined.domain = Scatter(joined.domain, joined.domain.points)
    return replace(table, space=joined, notes=tuple(notes))


def _ends_agree(table: Table, name: str, values: list[Any]) -> bool:
    """Whether the results at the last value are far nearer to the first's than a step makes any."""
    lines: dict[tuple[Any, ...], dict[Any, float]] = {}
    for row, result in zip(table.space.configurations, table.values.tolist(), strict=True):
        others = tuple(value for other, value in row.items() if other != name)
        lines.setdefault(others, {})[row.get(name)] = result
    ends = [[line.get(v, np.nan) for v in (*values[:2], *values[-2:])] for line in lines.values()]
    first, second, penultimate, last = np.transpose(ends)
    steps = np.minimum(np.abs(second - first), np.abs(last - penultimate))
    known = ~np.isnan(steps)
    return bool(np.abs(last - first)[known].sum() < steps[known].sum() / 4)

"""The local optima in results that already exist."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError
from mmbo_tune.model.domain import Domain
from mmbo_tune.model.pool import telling_rows
from mmbo_tune.model.value import LIST_POINTS
from mmbo_tune.study.history import sign_of
from mmbo_tune.study.limits import Limit
from mmbo_tune.study.optima import (
    Analysis,
    Optimum,
    analyse,
    analyse_study,
    check_options,
)
from mmbo_tune.study.space import Space
from mmbo_tune.study.stored import Settings, read_settings
from mmbo_tune.tables.reading import read_table
from mmbo_tune.tables.roles import find_column
from mmbo_tune.tables.storage import is_storage, opened_study
from mmbo_tune.tables.table import Table
from mmbo_tune.text import counted


@dataclass(frozen=True)
class Findings:
    """Optima with what a report needs beside them."""

    metric: str
    direction: str
    analysis: Analysis
    notes: tuple[str, ...] = ()

    @property
    def optima(self) -> list[Optimum]:
        """The optima, best first."""
        return self.analysis.optima


def list_optima(
    source: Any,
    *,
    threshold: float | None = None,
    noisy: bool = False,
    limits: Sequence[str] = (),
    min_probability: float | None = None,
    study_name: str | None = None,
    **reading: Any,
) -> list[Optimum]:
    """The local optima of a table or a stored study, best first.

    A row's other columns are in ``optimum.trial.user_attrs``.

    Args:
        source: A ``Table``, anything that ``read_table`` takes, or an Optuna storage URL, SQLite
            file or journal file.
        threshold: Leave out optima worse than this. By default a grid's are all listed.
        noisy: Ask which optima survive the noise. Otherwise a grid's values count at face value.
        limits: Bounds on columns, such as ``"num_param<=5e6"``.
        min_probability: Leave out optima that are less likely than this. By default the best is
            always listed, and the others from 0.5.
        study_name: The study to read, if the storage has several.
        reading: Options of ``read_table``.
    """
    return examine(source, threshold, noisy, limits, min_probability, study_name, reading).optima


def examine(
    source: Any,
    threshold: float | None,
    noisy: bool,
    limits: Sequence[str],
    min_probability: float | None,
    study_name: str | None,
    reading: dict[str, Any],
) -> Findings:
    """``list_optima``, with the models and notes."""
    check_options(threshold, min_probability)
    if not is_storage(source):
        if study_name is not None:
            raise InputError("--study is for an Optuna storage, and this is a table.")
        table = table_of(source, limits, reading)
        analysis = analyse_table(table, None, threshold, noisy, min_probability)
        notes = (*table.notes, _assumptions(table, threshold, noisy))
        return Findings(table.metric, table.direction, analysis, notes)
    with opened_study(source, study_name) as study:
        direction = "maximize" if sign_of(study) > 0 else "minimize"
        if (reading.get("direction") or direction) != direction:
            raise InputError(f"The study was made to {direction}, and that cannot be changed.")
        for option, value in reading.items():
            if value and option != "direction" and (option, value) != ("metric", "value"):
                raise InputError(f"--{option} is for tables, and this is an Optuna storage.")
        excesses = [_trial_excess(study, limit) for limit in _parsed(limits)]
        analysis = analyse_study(study, threshold, min_probability, noisy=noisy, limits=excesses)
        settings = read_settings(study)
        results = int(analysis.history.evidence.eligible.sum())
        note = (
            f"Study {study.study_name!r}, to {direction}: {counted(len(study.trials), 'trial')}, "
            f"of which {results:,} are complete and feasible."
        )
    return Findings(
        "value", direction, analysis, (note, _stored_assumptions(settings, threshold, noisy))
    )


def _parsed(limits: Sequence[str]) -> list[Limit]:
    return [Limit.parse(text) for text in ([limits] if isinstance(limits, str) else limits)]


def table_of(source: Any, limits: Sequence[str], reading: dict[str, Any]) -> Table:
    """The table that a source is or holds, within the limits."""
    bounds = _parsed(limits)
    if is_storage(source):
        raise InputError("An Optuna storage cannot be replayed; only its optima can be listed.")
    return (source if isinstance(source, Table) else read_table(source, **reading)).within(bounds)


def analyse_table(
    table: Table,
    rows: Array | None,
    threshold: float | None,
    noisy: bool,
    min_probability: float | None,
) -> Analysis:
    """The optima that these rows show, or that all do."""
    if table.is_grid:
        worst = -table.sign * sys.float_info.max
        settings = Settings(worst if threshold is None else threshold, deterministic=not noisy)
    else:
        settings = Settings(threshold)
    history = table.history(rows)
    if not table.is_grid or (noisy and len(history.trials) > LIST_POINTS):
        # As for a study, the model fills the space between the rows, and its hills are what counts.
        if rows is None and len(history.trials) > LIST_POINTS:
            history = history.only(telling_rows(table.space.domain, history.evidence.values))
        unordered = [name for name, p in table.space.parameters.items() if not p.ordered]
        domain = Domain(table.space.domain.axes, table.space.domain.rules)
        history = replace(history, space=Space(table.space.distributions, unordered).over(domain))
    return analyse(history, table.sign, settings, min_probability)


def _assumptions(table: Table, threshold: float | None, noisy: bool) -> str:
    """How the table is read, and what would read it as a stored study of the same trials is."""
    if not table.is_grid:
        return (
            "These rows are no grid, so they are analysed like a stored study, with the noise "
            "fitted. Each parameter's bounds are taken from the rows."
        )
    differences = [
        *["values count at face value (--noisy fits their noise)"] * (not noisy),
        *["poor optima are listed too (--threshold leaves them out)"] * (threshold is None),
        "cells without a row do not exist",
    ]
    return f"In a grid, unlike a stored study, {'; '.join(differences)}."


def _stored_assumptions(settings: Settings, threshold: float | None, noisy: bool) -> str:
    """What the study knows and an export of its trials would not."""
    stored = [
        *[f"its threshold is {settings.threshold} (--threshold sets another)"]
        * (threshold is None and settings.threshold is not None),
        *["its values count at face value (--noisy fits their noise)"]
        * (settings.deterministic and not noisy),
        "its bounds, failures and constraints count",
    ]
    return f"Unlike in an export, {'; '.join(stored)}."


def _trial_excess(study: Study, limit: Limit) -> Callable[[FrozenTrial], float]:
    def columns(trial: FrozenTrial) -> dict[str, Any]:
        seconds = None if trial.duration is None else trial.duration.total_seconds()
        return {"duration": seconds, "value": trial.value, **trial.user_attrs, **trial.params}

    name = find_column(limit.column, {n: None for t in study.trials for n in columns(t)})
    return lambda trial: limit.excess(columns(trial).get(name))

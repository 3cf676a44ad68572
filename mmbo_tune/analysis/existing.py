"""The optima and alternatives in results that already exist."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from mmbo_tune.analysis.analysis import Analysis, Origin, analyse, analyse_study, check_options
from mmbo_tune.analysis.baseline import Baseline, draws_apart
from mmbo_tune.analysis.estimates import alternative_at
from mmbo_tune.analysis.rows import Optimum
from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError
from mmbo_tune.history import assumptions
from mmbo_tune.history.baseline import from_baseline
from mmbo_tune.history.history import History, metric_of, sign_of
from mmbo_tune.history.known_limits import within_limits
from mmbo_tune.history.limits import Limit, parse_limits
from mmbo_tune.history.opening import is_storage, opened_study
from mmbo_tune.history.options import Options, check_bans
from mmbo_tune.history.reading import read_table
from mmbo_tune.history.stored import read_options
from mmbo_tune.history.table import Table, with_periodic
from mmbo_tune.history.thinning import telling_rows
from mmbo_tune.model.value import LIST_POINTS
from mmbo_tune.space.domain import Domain
from mmbo_tune.space.space import Space
from mmbo_tune.text.words import counted


@dataclass(frozen=True)
class Question:
    """The options of ``list_optima``. One that is ``costed`` asks for alternatives."""

    threshold: float | None = None
    min_probability: float | None = None
    noisy: bool = False
    limits: Sequence[str] = ()
    costs: Sequence[str] | None = None
    costed: bool = False
    bans: Sequence[str] | None = None
    baseline: int | None = None


@dataclass(frozen=True)
class Findings:
    """An analysis, with the names and notes that are shown beside it."""

    metric: str
    direction: str
    analysis: Analysis
    notes: tuple[str, ...] = ()

    @property
    def optima(self) -> list[Optimum]:
        """The optima, best first."""
        return self.analysis.optima

    def head(self, remarks: Sequence[str]) -> dict[str, Any]:
        """The keys that every JSON object begins with."""
        return {
            "metric": self.metric,
            "direction": self.direction,
            "notes": [*self.notes, *remarks],
        }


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
    return examine(
        source, Question(threshold, min_probability, noisy, limits), study_name, reading
    ).optima


def examine(
    source: Any, question: Question, study_name: str | None, reading: dict[str, Any]
) -> Findings:
    """The analysis of a table or a stored study, with notes on how it was read."""
    threshold, noisy = question.threshold, question.noisy
    check_options(threshold, question.min_probability)
    if not is_storage(source):
        if study_name is not None:
            raise InputError("--study is for an Optuna storage, and this is a table.")
        whole = table_of(source, (), reading, question.costs or ())
        table = whole.within(limits := parse_limits(question.limits))
        notes = [] if question.costed else [assumptions.of_table(table, threshold, noisy)]
        alone = _baseline_in(whole, question)
        defaults = alone.trials[0] if alone else None
        spelt = [whole.column_of(limit)[0] for limit in limits]
        if question.costed and (noisy or not table.is_grid) and len(whole.values) <= LIST_POINTS:
            # As in a study, the rows that break a limit still tell luck from merit in the others.
            analysis = analyse_table(whole, None, question, spelt, defaults)
        else:
            analysis = analyse_table(table, None, question, spelt, defaults)
        origin = replace(analysis.origin, limits=tuple(map(str, limits)), left_out=table.notes)
        origin = replace(origin, flags=(*whole.flags, "--noisy") if noisy else whole.flags)
        analysis = _with_baseline(replace(analysis, origin=origin), alone)
        return Findings(table.metric, table.direction, analysis, (*table.notes, *notes))
    with opened_study(source, study_name) as study:
        direction = check_study_options(study, reading)
        analysis = analyse_study(study, **vars(question), periodic=reading.get("periodic"))
        note = (
            f"Study {study.study_name!r}, to {direction}: {counted(len(study.trials), 'trial')}, "
            f"of which {analysis.history.observations.eligible.sum():,} are complete and feasible."
        )
        notes = (
            [] if question.costed else [assumptions.of_study(read_options(study), threshold, noisy)]
        )
    return Findings("value", direction, analysis, (note, *notes))


def check_study_options(study: Study, reading: dict[str, Any]) -> str:
    """Refuse the options that are for tables alone. Returns the study's direction."""
    direction = "maximize" if sign_of(study) > 0 else "minimize"
    metric = metric_of(study)
    if (reading.get("direction") or direction) != direction:
        raise InputError(f"The study was made to {direction}, and that cannot be changed.")
    for option, value in reading.items():
        if (
            value
            and option not in ("direction", "periodic")
            and (option != "metric" or value not in ("value", metric))
        ):
            raise InputError(f"--{option} is for tables, and this is an Optuna storage.")
    return direction


def _baseline_in(table: Table, question: Question) -> History | None:
    """The history of the baseline's row alone, if one was asked for."""
    if question.baseline is None:
        return None
    if (row := table.row_of(question.baseline)) is None:
        raise InputError(
            f"Trial {question.baseline} cannot be the baseline: no row with a result has that "
            f"number. {table.notes[-1]}"
        )
    return table.history(np.array([row]), question.costs or ())


def _with_baseline(analysis: Analysis, alone: History | None) -> Analysis:
    """The analysis with this one row as its baseline, at face value if it breaks a limit."""
    if alone is None:
        return analysis
    history, sign, posterior = analysis.history, analysis.sign, analysis.posterior
    if (number := alone.numbers[0]) in history.numbers:
        baseline = Baseline.at(history, sign, posterior, history.numbers.index(number))
    else:
        entry = alternative_at(alone, sign, None, 0, "baseline")
        folds = None if alone.folds is None else alone.folds[0]
        draws = draws_apart(posterior, sign * entry.value, entry.runs, folds)
        baseline = Baseline(number, entry, draws=draws)
    return replace(analysis, baseline=baseline)


def table_of(
    source: Any, limits: Sequence[str], reading: dict[str, Any], costs: Sequence[str] = ()
) -> Table:
    """The table that a source is or holds, within the limits."""
    bounds = parse_limits(limits)
    if is_storage(source):
        raise InputError("An Optuna storage cannot be replayed; only its optima can be listed.")
    table = source if isinstance(source, Table) else read_table(source, costs=costs, **reading)
    return with_periodic(table, reading.get("periodic") or ()).within(bounds)


def analyse_table(
    table: Table,
    rows: Array | None,
    question: Question,
    limits: Sequence[Limit] = (),
    defaults: FrozenTrial | None = None,
) -> Analysis:
    """What these rows show, or what all do. Changes are counted from the ``defaults``."""
    threshold, history = question.threshold, table.history(rows, question.costs or ())
    excess = np.transpose([list(map(own.excess, table.values_of(own.column))) for own in limits])
    if (excess > 0).any():
        history = replace(history, observations=replace(history.observations, limits=excess))
    if table.is_grid and threshold is None and not question.costed:
        threshold = -table.sign * sys.float_info.max
    if not table.is_grid or (question.noisy and len(history.trials) > LIST_POINTS):
        # As for a study, the model fills the space between the rows, and its hills are what counts.
        if rows is None and len(history.trials) > LIST_POINTS:
            kept = telling_rows(table.space.domain, history.observations)
            baseline = None if question.baseline is None else table.row_of(question.baseline)
            history = history.only(kept if baseline is None else np.union1d(kept, baseline))
        unordered = [name for name, p in table.space.parameters.items() if not p.ordered]
        domain = Domain(table.space.domain.axes, table.space.domain.rules)
        space = Space(table.space.distributions, unordered, periodic=table.space.periodic)
        history = replace(history, space=space.over(domain))
    space = within_limits(history.space, [(limit.column, limit) for limit in limits])
    history = replace(history, space=from_baseline(space, defaults))
    check_bans(question.bans, table.space.distributions)
    bans = None if question.bans is None else tuple(question.bans)
    settings = Options(threshold, deterministic=table.is_grid and not question.noisy, bans=bans)
    whole = rows is None
    size = (table.size or len(table.values)) if whole else len(history.trials)
    origin = Origin(table.name, size, thinned=whole and len(history.trials) < len(table.values))
    return replace(analyse(history, table.sign, settings, question.min_probability), origin=origin)

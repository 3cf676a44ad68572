"""A table or a stored study, as the trials from which the search goes on."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState, create_trial

from mmbo_tune.errors import InputError
from mmbo_tune.history.history import metric_of, params_of
from mmbo_tune.history.learning import learn_space
from mmbo_tune.history.limits import Limit, TrialLimit
from mmbo_tune.history.options import Options
from mmbo_tune.history.stored import CONSTRAINTS, read_options
from mmbo_tune.history.table import conditional_last, find_cost
from mmbo_tune.loop.ranges import range_from, within, within_turn
from mmbo_tune.space.bounds import hull
from mmbo_tune.space.parameter import is_number
from mmbo_tune.space.space import Params
from mmbo_tune.tables import roles
from mmbo_tune.tables.interpreting import Reading
from mmbo_tune.tables.layout import trial_numbers
from mmbo_tune.text.words import find_column, listing


@dataclass(frozen=True)
class Source:
    """Some ``trials``, under the source's own numbers, and the ``ranges`` to search.

    The trials' constraints include the limits on results. ``limits`` are those on parameters.
    """

    metric: str
    directions: Sequence[Any]
    ranges: dict[str, BaseDistribution]
    trials: list[FrozenTrial]
    settings: Options
    limits: Sequence[Limit]


def source_of_table(
    reading: Reading, given: Mapping[str, str], limits: Sequence[Limit], settings: Options
) -> Source:
    """Each row is a trial: complete with a result, running with a blank one, or else failed."""
    short, size = reading.short_names(), len(reading.raw.numbers)
    texts = {reading.named(name): text for name, text in given.items()}
    columns = {short[name]: column for name, column in reading.typed.items()}
    names = [short[name] for name in reading.params]
    _check_ranged(reading, size)
    settings_of = [{name: columns[name][row] for name in names} for row in range(size)]
    rows = [row for row in range(size) if any(v is not None for v in settings_of[row].values())]
    conditional = conditional_last([settings_of[row] for row in rows]) if rows else {}
    asked = {
        row: {
            n: settings_of[row][n]
            for n, own in conditional.items()
            if not own or settings_of[row][n] is not None
        }
        for row in rows
    }
    counted = [asked[row] for row in rows if row in {*reading.kept, *reading.running}] or list(
        asked.values()
    )
    ranges = {
        short[n]: range_from(
            short[n], texts.get(n), [p[short[n]] for p in counted if short[n] in p]
        )
        for n in reading.params
    }
    periodic = tuple(short[reading.named(name)] for name in settings.periodic)
    for name in periodic:
        if name not in map(short.get, texts):
            raise InputError(f"Give the whole turn of {name!r}, as in --range phi=-180:180.")
        for params in (params for params in asked.values() if name in params):
            params[name] = within_turn(params[name], ranges[name])
    limits = [replace(limit, column=find_column(limit.column, columns)) for limit in limits]
    bounds = [
        limit.resolved(columns[limit.column]) for limit in limits if limit.column not in ranges
    ]
    costs = tuple(
        find_cost(name, columns) if reading.kept else find_column(name, columns)
        for name in settings.costs
    )
    wide = {n: _widened(own, [p[n] for p in asked.values() if n in p]) for n, own in ranges.items()}
    numbers = trial_numbers(reading.raw, [reading.metric, *reading.params])[0]
    kept = set(reading.kept)
    running = set(reading.running)
    trials = []
    for row, params in asked.items():
        if not all(_holds(wide[name], value) for name, value in params.items()):
            continue  # it has a category, or a word, that can never be proposed
        state = (
            TrialState.COMPLETE
            if row in kept
            else TrialState.RUNNING
            if row in running
            else TrialState.FAIL
        )
        excess = [min(limit.excess(columns[limit.column][row]), 1e300) for limit in bounds]
        trial = create_trial(
            state=state,
            value=reading.typed[reading.metric][row] if row in kept else None,
            params=params,
            distributions={name: wide[name] for name in params},
            user_attrs={name: columns[name][row] for name in costs},
            system_attrs={CONSTRAINTS: excess} if excess and row in kept else None,
        )
        trial.number = numbers[row]
        trials.append(trial)
    unordered = tuple(short[reading.named(name)] for name in settings.unordered)
    bans = settings.bans and tuple(short[reading.named(name)] for name in settings.bans)
    settings = replace(settings, costs=costs, unordered=unordered, bans=bans, periodic=periodic)
    return _limited(
        Source(reading.metric, [reading.direction], ranges, trials, settings, ()), limits
    )


def _check_ranged(reading: Reading, size: int) -> None:
    """Refuse a header alone with a column that may be a parameter, and has no range."""
    before = list(reading.typed)[: list(reading.typed).index(reading.metric)]
    lacking = [
        name
        for name in before
        if not (
            name in reading.params
            or roles.is_outcome(name)
            or roles.is_bookkeeping(name, reading.export)
        )
    ]
    if lacking and not size and not reading.is_told:
        raise InputError(
            f"The table has no rows, so give a --range for {listing(lacking)} too, or name the "
            "parameters with --params."
        )


def _widened(distribution: Any, tried: Sequence[Any]) -> BaseDistribution:
    """A range of numbers that takes in the tried ones, so that those outside it still inform."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution
    numbers = [
        v for v in tried if is_number(v) and math.isfinite(v) and (v > 0 or not distribution.log)
    ]
    ends = [distribution.low, distribution.high, *numbers]
    kind: Any = type(distribution)
    return kind(min(ends), max(ends), log=distribution.log)


def _holds(distribution: Any, value: Any) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return value in distribution.choices
    return is_number(value) and distribution.low <= value <= distribution.high


def source_of_study(
    study: Study, given: Mapping[str, str], limits: Sequence[Limit], settings: Options
) -> Source:
    """The study's own trials and ranges. Enqueued trials count as running."""
    trials = list(map(copy.copy, study.get_trials(deepcopy=False)))
    settings = settings.over(read_options(study))
    space = learn_space(
        [t for t in trials if t.params], {}, Options(unordered=settings.unordered)
    ).space
    if space.relative:
        raise InputError(
            f"The bounds of {listing(space.relative)} follow other parameters, so only the "
            "objective knows them. Run the study itself."
        )
    ranges = dict(space.distributions)
    for wanted, text in given.items():
        name = find_column(wanted, ranges) if ranges else wanted
        ranges[name] = range_from(name, text, [t.params[name] for t in trials if name in t.params])
    if not ranges:
        raise InputError("No trial of the study has a parameter. Give ranges with --range.")
    complete = any(trial.state == TrialState.COMPLETE for trial in trials)
    bounds = [
        TrialLimit.of(own, study, trials) for own in limits if own.column not in ranges and complete
    ]
    for trial in trials:
        if trial.state == TrialState.WAITING:
            trial.state, trial.datetime_start = TrialState.RUNNING, datetime.now()
        elif trial.state == TrialState.COMPLETE:
            excess = {
                f"{CONSTRAINTS}:limit {i}": min(own(trial), 1e300) for i, own in enumerate(bounds)
            }
            trial.system_attrs = trial.system_attrs | excess
        trial.distributions = {
            name: hull([own, ranges[name]])
            if name in given
            and type(own) is type(ranges[name])
            and not isinstance(own, CategoricalDistribution)
            else own
            for name, own in trial.distributions.items()
        }
    directions = [direction.name.lower() for direction in study.directions]
    metric = metric_of(study)
    return _limited(Source(metric, directions, ranges, trials, settings, ()), limits)


def _limited(source: Source, limits: Sequence[Limit]) -> Source:
    """The source within the limits on its parameters."""
    own, ranges = [limit for limit in limits if limit.column in source.ranges], dict(source.ranges)
    for index, limit in enumerate(own):
        own[index] = limit.resolved(getattr(ranges[limit.column], "choices", [0]))
        if limit.column not in source.settings.periodic:  # less than a turn has no ends that meet
            ranges[limit.column] = within(ranges[limit.column], limit)
    return replace(source, ranges=ranges, limits=own)


def keeps_limits(source: Source, params: Params) -> bool:
    """Whether a setting keeps the limits on the parameters that it has."""
    return all(own.excess(params[own.column]) <= 0 for own in source.limits if own.column in params)


def was_tried(source: Source, params: Params) -> bool:
    """Whether some trial has this setting, or is about to."""
    return any(params.items() <= params_of(trial).items() for trial in source.trials)

"""A table or a stored study as the start of a further search, within ranges and limits."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import TrialState

from mmbo_tune.errors import InputError
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.door import costs_in
from mmbo_tune.history.history import params_of
from mmbo_tune.history.learning import hull, learn_space
from mmbo_tune.history.limits import Limit, TrialLimit
from mmbo_tune.history.opening import is_storage, open_source, refuse_study_name
from mmbo_tune.history.options import Options
from mmbo_tune.history.reading import reading_of, trials_of
from mmbo_tune.history.sources import Source
from mmbo_tune.history.stored import CONSTRAINTS
from mmbo_tune.loop.ranges import range_from, split_ranges, within, within_turn
from mmbo_tune.space.parameter import holds, is_number
from mmbo_tune.space.space import Params
from mmbo_tune.tables import roles
from mmbo_tune.tables.interpreting import Reading, ReadOptions
from mmbo_tune.text.words import find_column, key_of, listing


@dataclass(frozen=True)
class Plan:
    """The trials of a ``source``, and the ``ranges`` in which to go on from them.

    The trials' constraints include the limits on results, and ``limits`` are those on parameters.
    For a table, the ``reading`` has its columns.
    """

    source: Source
    ranges: dict[str, BaseDistribution]
    options: Options
    reading: Reading | None = None
    limits: Sequence[Limit] = ()

    def allows(self, params: Params) -> bool:
        """Whether a setting keeps the limits on its parameters, and no trial has it or will."""
        tried = any(params.items() <= params_of(trial).items() for trial in self.source.trials)
        bounds = (limit for limit in self.limits if limit.column in params)
        return not tried and all(limit.excess(params[limit.column]) <= 0 for limit in bounds)


def plan_for(
    address: str, study: str | None, ranges: Sequence[str], options: Options, **reading: Any
) -> Plan:
    """The plan for a storage, or for a table that is read with the options ``reading``."""
    given = split_ranges(ranges)
    if is_storage(address):
        source = open_source(address, study, **reading)
        return _limited(_of_study(source, given, options.over(source.stored)))
    refuse_study_name(study)
    del reading["periodic"]
    how = ReadOptions(**reading, costs=options.costs, ranged=list(given))
    with reading_of(address, how) as read:
        return _limited(_of_table(read, given, options))


def _of_table(reading: Reading, given: Mapping[str, str], options: Options) -> Plan:
    """A table has no distributions, so its ranges are those of the values in its rows."""
    _check_ranged(reading)
    short, typed = reading.short_names(), reading.typed
    texts = {short[reading.named(name)]: text for name, text in given.items()}
    for option in ("unordered", "periodic", "bans"):
        if names := getattr(options, option):
            own: Any = tuple(short[reading.named(name)] for name in names)
            options = replace(options, **{option: own})
    for name in (*options.costs, *(Limit.parse(text).column for text in options.limits)):
        find_column(name, short.values())
    others = [name for name in typed if name not in (reading.metric, *reading.params)]
    rows = sorted({r for n in reading.params for r, v in enumerate(typed[n]) if v is not None})
    trials = trials_of(reading, rows, others)[1]
    counted = [trial for trial in trials if trial.state != TrialState.FAIL] or trials
    ranges, wide = {}, {}
    for name in (short[name] for name in reading.params):
        tried = [trial.params[name] for trial in counted if name in trial.params]
        ranges[name] = range_from(name, texts.get(name), tried)
        if name in options.periodic and name not in texts:
            raise InputError(f"Give the whole turn of {name!r}, as in --range phi=-180:180.")
        asking = [trial.params for trial in trials if name in trial.params]
        for params in asking if name in options.periodic else ():
            params[name] = within_turn(params[name], ranges[name])
        wide[name] = _widened(ranges[name], [params[name] for params in asking])
    # The others have a category, or a word, that can never be proposed.
    trials = [t for t in trials if all(holds(wide[name], v) for name, v in t.params.items())]
    for trial in trials:
        trial.distributions = {name: wide[name] for name in trial.params}
    metric = Cost(reading.metric, 0, -1.0 if reading.direction == "maximize" else 1.0)
    return Plan(Source(trials, [metric]), ranges, options, reading)


def _check_ranged(reading: Reading) -> None:
    """Refuse a header alone with a column that may be a parameter, and has no range."""
    before = list(reading.typed)[: list(reading.typed).index(reading.metric)]
    open_ = [name for name in before if name not in reading.params and not roles.is_outcome(name)]
    lacking = [name for name in open_ if not roles.is_bookkeeping(name, reading.export)]
    if lacking and not reading.raw.numbers and not reading.is_told:
        raise InputError(
            f"The table has no rows, so give a --range for {listing(lacking)} too, or name the "
            "parameters with --params."
        )


def _widened(distribution: Any, tried: Sequence[Any]) -> BaseDistribution:
    """A range of numbers that takes in the tried ones, so that those outside it still inform."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution
    least = 0 if distribution.log else -math.inf
    ends = [v for v in (distribution.low, distribution.high, *tried) if is_number(v)]
    ends = [value for value in ends if least < value < math.inf]
    return type(distribution)(min(ends), max(ends), log=distribution.log)


def _of_study(source: Source, given: Mapping[str, str], options: Options) -> Plan:
    """The study's own ranges, unless others are given."""
    trials = list(map(copy.copy, source.trials))
    space = learn_space([t for t in trials if t.params], {}, options).space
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
    numeric = [n for n in ranges if n in given and not hasattr(ranges[n], "choices")]
    for trial in trials:
        alike = {n: d for n in numeric if type(d := trial.distributions.get(n)) is type(ranges[n])}
        trial.distributions = trial.distributions | {n: hull([alike[n], ranges[n]]) for n in alike}
    return Plan(replace(source, trials=trials), ranges, options)


def _limited(plan: Plan) -> Plan:
    """Narrow the ranges by the limits on parameters, and make constraints of the others.

    The trials are also made ready to be added to a study, in which enqueued ones count as running.
    """
    source, ranges, known, learnt = plan.source, dict(plan.ranges), [], []
    complete = [trial for trial in source.trials if trial.state == TrialState.COMPLETE]
    parameters = {key_of(name): name for name in ranges}
    for limit in map(Limit.parse, plan.options.limits):
        if name := limit.column if limit.column in ranges else parameters.get(key_of(limit.column)):
            limit = replace(limit, column=name)
            known.append(limit.resolved(getattr(plan.ranges[name], "choices", [0])))
            if name not in plan.options.periodic:  # less than a turn has no ends that meet
                ranges[name] = within(ranges[name], limit)
        elif complete:
            learnt.append(TrialLimit.of(limit, source))
    for trial in source.trials:
        trial.datetime_start = trial.datetime_start or datetime.now()
        if trial.state.is_finished():
            trial.datetime_complete = trial.datetime_complete or trial.datetime_start
        else:
            trial.state = TrialState.RUNNING
    for trial in complete:
        excess = {f"{CONSTRAINTS}:{own.limit}": min(own(trial), 1e300) for own in learnt}
        trial.system_attrs = trial.system_attrs | excess
    costs = tuple(c.name for c in costs_in(source, complete, plan.options) if c.objective is None)
    return replace(plan, ranges=ranges, limits=known, options=replace(plan.options, costs=costs))

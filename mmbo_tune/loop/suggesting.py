"""A batch of settings from the sampler's own search, with predictions, purposes and table rows."""

import copy
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.analysis.alternatives import alternatives_of
from mmbo_tune.analysis.analysis import Analysis, analyse
from mmbo_tune.analysis.predictions import prediction
from mmbo_tune.analysis.rows import Alternative, Estimate
from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError
from mmbo_tune.history.learning import learn_space
from mmbo_tune.history.options import Options, check_bans, check_periodic
from mmbo_tune.history.storage import FIXED
from mmbo_tune.history.stored import write_options
from mmbo_tune.loop.plan import Plan
from mmbo_tune.loop.ranges import rounded
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.samplers.peers import quiet_optuna
from mmbo_tune.search.fallbacks import ScenarioImprovement
from mmbo_tune.search.propose import Aim, Policy
from mmbo_tune.search.state import RECENT, SearchState
from mmbo_tune.space.space import Params, Space
from mmbo_tune.tables import roles
from mmbo_tune.tables.interpreting import Reading
from mmbo_tune.text.passwords import MASK
from mmbo_tune.text.words import ONE_AS_COUNT, listing

MOST_SUGGESTIONS = 1000
# From fewer results than this, a prediction would be the prior's alone.
FEWEST_RESULTS = 4
SPREADING = "to cover the ranges"
PURPOSES: dict[Aim, str] = {
    "scenarios": "to beat the best",
    "summit": "to reach the top of a hill",
    "exploring": "to look for another hill",
}


@dataclass(frozen=True)
class Suggestion:
    """A setting to try, what is expected of it if that can be said, and what it is for."""

    params: Params
    prediction: Estimate | None
    purpose: str


@dataclass(frozen=True)
class _Noting(Policy):
    """The search's policy, which also keeps each proposal with its state and its aim."""

    noted: list[tuple[SearchState, Array, Aim]] = field(default_factory=list)

    def propose(self, *states: SearchState) -> Array | None:
        if (proposal := self.choose(*states)) is None:
            return None
        self.noted.append((states[0], *proposal))
        return proposal[0]


class _Sampler(MultimodalSampler):
    def __init__(self, plan: Plan, seed: int, policy: Policy) -> None:
        super().__init__(seed=seed, search_space=plan.ranges)
        self._policy = policy


@quiet_optuna()
def suggest(plan: Plan, seed: int) -> list[Suggestion]:
    """At most ``n`` untried settings. Each counts as running while the next is chosen."""
    options, objectives = plan.options, plan.source.objectives
    if options.n > MOST_SUGGESTIONS:
        raise InputError(f"-n is {options.n:,}, and the limit is {MOST_SUGGESTIONS:,}.")
    check_bans(options.bans, plan.ranges)
    check_periodic(options.periodic, plan.ranges)
    # Suggestions are rounded, which would undo the short steps of polishing.
    sampler = _Sampler(plan, seed, policy := _Noting(polish=lambda _: None))
    study = optuna.create_study(directions=[o.direction for o in objectives], sampler=sampler)
    write_options(study, options)
    study.add_trials(trials := _in_order(plan.source.trials, options.baseline))
    analysis = analyse(study, Options.of(n=1))
    best = alternatives_of(analysis)
    known = sum(trial.state == TrialState.COMPLETE for trial in trials) >= FEWEST_RESULTS
    space = learn_space(trials, plan.ranges, options).space
    defaults, found = analysis.history.space.defaults, list[Suggestion]()
    for _ in range(2 * options.n + RECENT):
        if len(found) == options.n or sampler.is_exhausted(study):
            break
        policy.noted.clear()
        params = {
            name: value if value == defaults.get(name) else rounded(value, plan.ranges[name])
            for name, value in _active(space, study.ask().relative_params).items()
        }
        if plan.allows(params) and all(params != other.params for other in found):
            expected = _expected(analysis, best, params) if known else None
            purpose = _purpose(*policy.noted[-1], space, plan) if policy.noted else SPREADING
            found.append(Suggestion(params, expected, purpose))
    return found


def _expected(analysis: Analysis, best: list[Alternative], params: Params) -> Estimate | None:
    """The prediction, unless the setting lies where the trials' model does not reach."""
    try:
        return prediction(analysis, best[0], params) if best else None
    except InputError:
        return None


def _in_order(trials: Sequence[FrozenTrial], baseline: int | None) -> list[FrozenTrial]:
    """The trials, with the running ones last, and with the baseline first as if enqueued."""
    trials = sorted(map(copy.copy, trials), key=lambda trial: trial.state == TrialState.RUNNING)
    if baseline is None:
        return trials
    if (own := next((trial for trial in trials if trial.number == baseline), None)) is None:
        numbers = listing(sorted(trial.number for trial in trials)) or "none"
        raise InputError(f"There is no trial {baseline} to be the baseline. Trials: {numbers}.")
    for trial in trials:
        if trial.params == own.params:
            trial.system_attrs = trial.system_attrs | {FIXED: own.params}
    return sorted(trials, key=lambda trial: trial.params != own.params)


def _active(space: Space, params: Params) -> Params:
    """The values that an objective would ask for."""
    active = space.domain.active(space.domain.ruled(space.points_of([params])))[0]
    idle = {name for name, part in space.columns.items() if not active[part.start]}
    return {name: params[name] for name in space.distributions if name not in idle}


def _purpose(state: SearchState, point: Array, aim: Aim, space: Space, plan: Plan) -> str:
    """The aim in words. For scenario EI, that is the restriction under which most is gained."""
    if aim == "scenarios" and len(plan.source.objectives) > 1:
        return "to improve the trade-off"
    if aim != "scenarios" or (acquisition := ScenarioImprovement.of(state)) is None:
        return PURPOSES[aim]
    scenarios, x = acquisition.scenarios, point[None]
    gains: dict[str, float] = {}
    shares = scenarios.gains(x, *state.model.objective.predict(x))[0]
    for restriction, gain in zip(scenarios.restrictions, shares.tolist(), strict=True):
        if restriction.cost is not None:
            purpose = f"for a fallback with less {plan.options.costs[restriction.cost]}"
        elif restriction.column is not None:
            name = list(space.parameters)[space.domain.axis_of[restriction.column]]
            purpose = f"for a fallback with another {name}"
        else:
            purpose = "to gain with few changes" if restriction.changes else PURPOSES[aim]
        gains[purpose] = gains.get(purpose, 0.0) + gain
    return max(gains, key=gains.__getitem__)


def rows_like(reading: Reading, settings: Sequence[Params]) -> list[list[Any]]:
    """The table's header, and a row for each setting in which the results are blank.

    A column that has one value throughout keeps it, unless it is a result or bookkeeping.
    """
    raw, short = reading.raw, reading.short_names()
    constants = {
        name: raw.cells[name][0]
        for name, column in reading.typed.items()
        if len(set(column)) == 1 < len(column) and column[0] != MASK
        if name not in (reading.metric, *reading.params, *raw.results)
        if reading.export.owns(name)
        or not (roles.is_outcome(name) or roles.is_bookkeeping(name, reading.export))
    }
    rows = [header := list(raw.header or raw.cells)]
    for params in settings:
        cells = constants | {n: params[short[n]] for n in reading.params if short[n] in params}
        for column, names in raw.packed.items():
            own = {n: cells[n] for n in names if n in cells}
            cells[column] = json.dumps({n.removeprefix(f"{column}/"): v for n, v in own.items()})
        rows.append([_cell(cells.get(name), reading.mark) for name in header])
    return rows


def _cell(value: Any, mark: str) -> Any:
    if isinstance(value, float) and mark != ".":
        return repr(value).replace(".", mark)
    return 1 if value == ONE_AS_COUNT else value

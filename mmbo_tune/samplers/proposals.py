"""The edges of a proposal: values that others have decided, and values that it does not cover."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial

from mmbo_tune.arrays import Array
from mmbo_tune.history.history import encode_trials, params_of
from mmbo_tune.history.storage import FIXED, keeps_objects
from mmbo_tune.history.stored import read_positions, read_proposal
from mmbo_tune.model.tolerances import SAME_PLACE
from mmbo_tune.space.axes import Continuous, Ordered, is_smooth
from mmbo_tune.space.domain import keys_of
from mmbo_tune.space.parameter import Interval, parameter_of
from mmbo_tune.space.sizes import is_size, small
from mmbo_tune.space.space import Distributions, Params, Space


def held_values(trial: FrozenTrial, others: Sequence[FrozenTrial], free: Collection[str]) -> Params:
    """The values that are not ours to choose: those enqueued, and those that a wrapper fixes.

    A wrapper such as ``PartialFixedSampler`` shows only their names, so they keep their values.
    """
    latest: Params = {}
    for other in others:
        latest.update(other.params)
    fixed = {name: value for name, value in latest.items() if name not in free}
    return fixed | trial.system_attrs.get(FIXED, {})


def clashes(
    space: Space, point: Array, before: list[FrozenTrial], after: list[FrozenTrial]
) -> bool:
    """Whether another worker claimed this place while we were choosing it."""
    settled = {t.number for t in before if t.state.is_finished()}
    known = {t.number: params_of(t) for t in before if t.number not in settled}
    claims = [t for t in after if t.number not in settled and params_of(t) != known.get(t.number)]
    if not claims:
        return False
    offsets = encode_trials(space, claims) - point
    gaps = np.linalg.norm(offsets[:, space.domain.active(point)], axis=1)
    return bool((gaps < (SAME_PLACE if len(space.domain.smooth) else 1e-9)).any())


def relative_names(study: Study, search_space: Distributions) -> list[str]:
    """The parameters whose proposed values Optuna may hand to the objective as they are.

    A storage turns tuples into lists, and enumerations into text. There a choice is given only when
    the objective asks for it, and so shows its own objects.
    """
    names, whole = list(search_space), keeps_objects(study)
    return [n for n in names if whole or not isinstance(search_space[n], CategoricalDistribution)]


def proposed_value(trial: FrozenTrial, name: str, distribution: BaseDistribution) -> list[Any]:
    """The allowed value nearest to what was proposed, in a list that is empty if there is none."""
    parameter, proposal = parameter_of(distribution), read_proposal(trial)
    proposed = parameter.encode([proposal.get(name)])[0]
    position = read_positions(trial).get(name, proposed)
    if np.isnan(position).any():
        return []
    if not isinstance(parameter, Interval):
        return [parameter.decode(proposed)] if name in proposal else []
    return [parameter.inside(parameter.decode(np.clip(np.ravel(position), 0.0, 1.0)))]


def fresh_value(
    trials: Sequence[FrozenTrial],
    trial: FrozenTrial,
    name: str,
    distribution: BaseDistribution,
    seed: int,
    *,
    cheap: bool = False,
) -> Any:
    """A random value; of a few levels, the least used with the trial's earlier parameters.

    If the trial is to be ``cheap``, a size is a small one.
    """
    parameter = parameter_of(distribution)
    axis, position = parameter.axis, len(trial.params)
    cheap = cheap and is_size(parameter)

    def draws(rng: np.random.Generator, count: int) -> Array:
        unit = rng.random(count)
        return small(parameter, unit)[:, None] if cheap else axis.place(unit)

    if isinstance(axis, Continuous) or is_smooth(axis):
        rng = np.random.default_rng([seed, trial.number, position, *name.encode()])
        return parameter.decode(draws(rng, 1)[0])

    # Trials that start together see nothing of each other. Reading the trial's number as one
    # digit a parameter gives them different configurations all the same.
    axes = [parameter_of(earlier).axis for earlier in trial.distributions.values()]
    period = math.prod(int(earlier.size) for earlier in axes if not is_smooth(earlier))
    rng = np.random.default_rng([seed, position])
    order = rng.permutation(axis.size)
    if isinstance(axis, Ordered) and (axis.first or cheap):
        # The levels come in the order in which draws from the range, on its own scale, hit them.
        drawn = axis.level(draws(rng, 4 * axis.size)[:, 0])
        order = np.array(list(dict.fromkeys([*drawn.astype(int), *order])))
    turn = 0 if cheap else sum(divmod(trial.number, period)) % axis.size
    levels = axis.columns(np.roll(order, -turn))

    others = [params_of(other) for other in trials if other.number != trial.number]
    used = [p[name] for p in others if name in p and trial.params.items() <= p.items()]
    counts = Counter(keys_of(np.nan_to_num(parameter.encode(used), nan=-1.0)).tolist())
    return parameter.decode(levels[np.argmin([counts[key] for key in keys_of(levels).tolist()])])

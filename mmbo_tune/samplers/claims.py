"""What others have already decided: a trial's fixed values, and places that are taken."""

from collections.abc import Collection, Sequence

import numpy as np
from optuna.trial import FrozenTrial

from mmbo_tune.arrays import Array
from mmbo_tune.model.tolerances import SAME_PLACE
from mmbo_tune.space.space import Params, Space
from mmbo_tune.trials.history import encode_trials, params_of


def held_values(trial: FrozenTrial, others: Sequence[FrozenTrial], free: Collection[str]) -> Params:
    """The values that are not ours to choose: those enqueued, and those that a wrapper fixes.

    A wrapper such as ``PartialFixedSampler`` shows only their names, so they keep their values.
    """
    latest: Params = {}
    for other in others:
        latest.update(other.params)
    fixed = {name: value for name, value in latest.items() if name not in free}
    return fixed | trial.system_attrs.get("fixed_params", {})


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

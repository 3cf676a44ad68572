"""The parameters of which the user may rule out a value later."""

from collections.abc import Collection, Sequence

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError
from mmbo_tune.space.space import Space
from mmbo_tune.text.words import listing
from mmbo_tune.trials.costs import PATIENCE


def bannable(space: Space, bans: Collection[str] | None) -> Array | None:
    """Whether each parameter is named; None if the user has not said."""
    return None if bans is None else np.array([name in bans for name in space.parameters], bool)


def check_bans(bans: Collection[str] | None, known: Collection[str]) -> None:
    """Refuse a name that is no parameter."""
    for name in (name for name in bans or () if known and name not in known):
        raise InputError(f"There is no parameter {name!r} to ban. Parameters: {listing(known)}.")


def has_shown_all(trials: Sequence[FrozenTrial]) -> bool:
    """Whether a running study has probably shown its conditional parameters too.

    That takes some complete trials for each set of names that they asked for.
    """
    asked = [tuple(t.params) for t in trials if t.state == TrialState.COMPLETE]
    return len(asked) >= PATIENCE * len(set(asked)) > 0

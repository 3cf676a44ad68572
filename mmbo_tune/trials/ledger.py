"""Reading each finished trial only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from operator import is_

import numpy as np
from optuna.trial import FrozenTrial

from mmbo_tune.space.space import Space
from mmbo_tune.trials.costs import Cost
from mmbo_tune.trials.curves import Timeline
from mmbo_tune.trials.history import History, history_of


@dataclass
class Ledger:
    """A cache for ``history_of``. It keeps the rows of a study's first trials, once they are final.

    A row with constraints is never final, because its columns are those that any trial reports.
    """

    _read: tuple[FrozenTrial, ...] = ()
    _rows: History | None = None
    _key: object = None

    def history(
        self, trials: Sequence[FrozenTrial], space: Space, sign: float, costs: Sequence[Cost]
    ) -> History:
        """The same as ``history_of``."""
        old, timeline = self._rows, Timeline.of(trials)
        key = (sign, list(costs), timeline)
        if not (
            old is not None
            and (old.space is space and self._key == key)
            and len(trials) >= len(self._read)
            and all(map(is_, self._read, trials))
        ):
            old, self._read = None, ()
        rest = trials[len(self._read) :]
        final = tuple(takewhile(lambda trial: trial.state.is_finished(), rest))
        new = history_of(rest, space, sign, costs=costs, timeline=timeline)
        if new.observations.constraints.shape[1]:
            self._rows = None
            return history_of(trials, space, sign, costs=costs) if old else new
        whole = new if old is None else _joined(old, new)
        self._read, self._key = self._read + final, key
        pending = {id(trial) for trial in rest[len(final) :]}
        count = len(whole.trials) - sum(id(trial) in pending for trial in new.trials)
        self._rows = whole.only(np.arange(count)) if pending else whole
        return whole


def _joined(old: History, new: History) -> History:
    observations = old.observations.followed_by(new.observations)
    return History(new.space, observations, [*old.trials, *new.trials], new.costs)

"""Reading a growing study for the search."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import takewhile
from operator import is_

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.history.baseline import defaults_among, from_baseline
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.curves import Timeline
from mmbo_tune.history.history import History, abandoned, cut_short, history_of
from mmbo_tune.history.learning import Learnt, learn_space
from mmbo_tune.history.options import Options
from mmbo_tune.space.space import Distributions, ListedSpace, Params, Space

# In a space of up to this many cells, an abandoned one is tried again only after all the others.
SMALL_SPACE = 256
FINISHED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)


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
    return replace(new, observations=observations, trials=[*old.trials, *new.trials])


@dataclass
class Reader:
    """Turns trials into a history. As a cache, it keeps the space until a trial contradicts it."""

    declared: Distributions
    options: Options
    _learnt: Learnt | None = None
    _explained: set[tuple[int, datetime | None]] = field(default_factory=set)
    _ledger: Ledger = field(default_factory=Ledger)

    def space(self, trials: Sequence[FrozenTrial]) -> Space:
        """The space to search."""
        if isinstance(self.declared, ListedSpace):
            return self.declared
        finished = {(t.number, t.datetime_start): t for t in trials if t.state in FINISHED}
        fresh = [finished[key] for key in finished.keys() - self._explained]
        if (
            self._learnt is None
            or len(finished) != len(self._explained) + len(fresh)
            or not any(trial.state == TrialState.COMPLETE for trial in trials)
            or not all(map(self._learnt.explains, fresh))
        ):
            self._learnt = learn_space(trials, self.declared, self.options)
        self._explained = set(finished)
        return self._learnt.space

    def history(
        self, trials: Sequence[FrozenTrial], sign: float, held: Params, costs: Sequence[Cost] = ()
    ) -> History:
        """The observations, in a space in which the ``held`` parameters are not ours to choose."""
        space, dead = self.space(trials), abandoned(trials)
        searched = from_baseline(space.holding(held), defaults_among(trials))

        def read(some: Sequence[FrozenTrial]) -> History:
            history = self._ledger.history(some, space, sign, costs)
            return replace(history, space=searched)

        if dead and space.domain.cells(SMALL_SPACE) is not None:
            history = read(trials)
            if not history.used_up:
                return history
        living = [trial for trial in trials if trial.number not in dead]
        history = read(living)
        # A trial that was cut short tells where trials fail, until only its cell is left.
        if history.used_up and (short := cut_short(living)):
            return read([trial for trial in living if trial.number not in short])
        return history

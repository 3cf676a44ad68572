"""Reading a growing study for the search."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.space.space import Distributions, ListedSpace, Params, Space
from mmbo_tune.trials.baseline import defaults_among, from_baseline
from mmbo_tune.trials.costs import Cost
from mmbo_tune.trials.history import History, abandoned, cut_short
from mmbo_tune.trials.learning import Learnt, learn_space
from mmbo_tune.trials.ledger import Ledger

# In a space of up to this many cells, an abandoned one is tried again only after all the others.
SMALL_SPACE = 256
FINISHED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)


@dataclass
class Reader:
    """Turns trials into a history. As a cache, it keeps the space until a trial contradicts it."""

    declared: Distributions
    unordered: Collection[str]
    periodic: Collection[str] = ()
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
            self._learnt = learn_space(trials, self.declared, self.unordered, self.periodic)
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

"""Which branch of a study gets the next trial, and whether any has room left."""

from collections.abc import Collection, Sequence

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from mmbo_tune.search.domain import keys_of
from mmbo_tune.search.startup import default_startup
from mmbo_tune.study.branches import branches_of
from mmbo_tune.study.history import History, abandoned, history_of
from mmbo_tune.study.space import Distributions, ListedSpace, Space

# A branch whose best is below the study's median result gets this share of a normal budget.
POOR_SHARE = 1 / 3
# In a space of up to this many cells, an abandoned one is tried again only after all the others.
SMALL_SPACE = 256


def used_up(history: History) -> bool:
    """Whether every configuration of the space has a trial."""
    domain, points = history.space.domain, history.evidence.points
    if len(points) < domain.size:
        return False
    cells = points[(np.abs(domain.snap(points) - points) < 1e-9).all(axis=1)]
    return len(np.unique(keys_of(cells))) >= domain.size


class Agenda:
    """The live branches of a study. ``declared`` is the user's ``search_space``."""

    def __init__(
        self,
        trials: Sequence[FrozenTrial],
        sign: float,
        declared: Distributions,
        unordered: Collection[str],
    ) -> None:
        self._trials, self._sign, self._unordered = trials, sign, unordered
        self._declared = declared
        self._spaces: list[Distributions] = [
            b.distributions for b in branches_of(trials) if not b.retired
        ]
        if declared and len(self._spaces) <= 1:
            shown = self._spaces[0] if self._spaces else {}
            self._spaces = [{**declared, **{n: d for n, d in shown.items() if n not in declared}}]

    def distributions(self) -> dict[str, BaseDistribution]:
        """Every parameter, with a distribution that Optuna accepts as matching the trial's."""
        names = {name for space in self._spaces for name in space}
        result = {name: d for name, d in self._declared.items() if name in names}
        for trial in reversed(self._trials):
            if len(result) == len(names):
                break
            result = {n: d for n, d in trial.distributions.items() if n in names} | result
        return result

    def _history(self, distributions: Distributions, free: Collection[str] | None) -> History:
        """The history of one branch, in which only the ``free`` parameters can be chosen."""
        if isinstance(self._declared, ListedSpace):
            space: Space = self._declared
        else:
            held = () if free is None else [name for name in distributions if name not in free]
            space = Space(distributions, self._unordered, held=held)
        dead = abandoned(self._trials)
        if dead and space.domain.size <= SMALL_SPACE:
            history = history_of(self._trials, space, self._sign, strays=True)
            if not used_up(history):
                return history
        alive = [trial for trial in self._trials if trial.number not in dead]
        return history_of(alive, space, self._sign, strays=True)

    def finished(self) -> bool:
        """Whether every branch is finite and used up."""
        return bool(self._spaces) and all(used_up(self._history(s, None)) for s in self._spaces)

    def next_history(self, search_space: Distributions) -> History:
        """The branch that has had the fewest trials for its size."""
        histories = [self._history(space, search_space) for space in self._spaces or [search_space]]
        histories = [history for history in histories if not used_up(history)] or histories
        if len(histories) == 1:
            return histories[0]
        results = [h.evidence.values[h.evidence.eligible] for h in histories]
        everything = np.concatenate(results)
        median = np.median(everything) if len(everything) else -np.inf

        def spent(index: int) -> float:
            history = histories[index]
            startups = len(history.trials) / default_startup(history.space.domain)
            poor = startups > 1 and results[index].max(initial=-np.inf) < median
            return 1 + (startups - 1) / POOR_SHARE if poor else startups

        return histories[min(range(len(histories)), key=spent)]

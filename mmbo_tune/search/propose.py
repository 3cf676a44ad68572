"""The choice of the next point."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from mmbo_tune.arrays import Array
from mmbo_tune.search.challenge import challenge
from mmbo_tune.search.cover import cover
from mmbo_tune.search.explore import explore
from mmbo_tune.search.hedge import hedge
from mmbo_tune.search.lattice import best_cell
from mmbo_tune.search.polish import polish
from mmbo_tune.search.pursue import pursue
from mmbo_tune.search.settle import confirm, confirm_anyway, locate, sharpen
from mmbo_tune.search.survey import Survey

#: A way of choosing a trial. It gives None when it has nothing worth one.
Step: TypeAlias = Callable[[Survey], Array | None]


@dataclass(frozen=True)
class Plan:
    """The steps in order. With more than ``few`` hills, those ``on_hills`` go twice.

    The first time they see only so many of the highest, and look only for hills as high.
    """

    first: tuple[Step, ...] = (hedge, best_cell, challenge)
    on_hills: tuple[Step, ...] = (confirm, locate, confirm_anyway, polish, explore)
    last: tuple[Step, ...] = (sharpen, pursue, cover)
    few: int = 16

    def _offers(self, survey: Survey) -> Iterator[Array | None]:
        yield from (step(survey) for step in self.first)
        if (highest := survey.highest(self.few)) is not None:
            yield from (step(highest) for step in self.on_hills)
        yield from (step(survey) for step in self.on_hills + self.last)

    def propose(self, survey: Survey) -> Array | None:
        """The point of the first step that has one. None if every candidate was tried."""
        return next((point for point in self._offers(survey) if point is not None), None)

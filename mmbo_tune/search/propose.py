"""The choice of the next point."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from mmbo_tune.arrays import Array
from mmbo_tune.search.challenge import challenge
from mmbo_tune.search.explore import explore
from mmbo_tune.search.hedge import hedge
from mmbo_tune.search.lattice import best_cell
from mmbo_tune.search.polish import polish
from mmbo_tune.search.settle import confirm, confirm_anyway, locate
from mmbo_tune.search.survey import Survey

#: A way of choosing a trial. It gives None when it has nothing worth one.
Step: TypeAlias = Callable[[Survey], Array | None]

STEPS: tuple[Step, ...] = (
    hedge,
    best_cell,
    challenge,
    confirm,
    locate,
    confirm_anyway,
    polish,
    explore,
)


def propose(survey: Survey, steps: Sequence[Step] = STEPS) -> Array | None:
    """The point of the first step that has one. None if every candidate was tried."""
    return next((point for step in steps if (point := step(survey)) is not None), None)

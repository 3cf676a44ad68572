"""The choice of the next point."""

from mmbo_tune.arrays import Array
from mmbo_tune.search.challenge import challenge
from mmbo_tune.search.explore import explore
from mmbo_tune.search.lattice import best_cell
from mmbo_tune.search.settle import ORDINARY, POLISHED, settle
from mmbo_tune.search.survey import Survey

# Once every summit is settled, one trial in this many may go to pinning one down more closely.
POLISH_EVERY = 4


def propose(survey: Survey) -> Array | None:
    """Settle the summits of the model, and then explore. None if every candidate was tried."""
    if not len(survey.model.domain.smooth):
        return best_cell(survey)
    point = challenge(survey)
    if point is None:
        point = settle(survey, ORDINARY)
    spare = len(survey.known.evidence.points) % POLISH_EVERY == 0
    if point is None and spare and survey.strategy.polish:
        point = settle(survey, POLISHED)
    return explore(survey) if point is None else point

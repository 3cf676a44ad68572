"""A report's notes, with the flag that helps where a list is empty."""

from collections.abc import Sequence

from mmbo_tune.analysis.analysis import Analysis
from mmbo_tune.analysis.rows import Alternative
from mmbo_tune.reporting.notes import notes_on


def remarks_on(analysis: Analysis, rows: Sequence[Alternative] = ()) -> list[str]:
    """One line for each thing that a reader of the list should know."""
    notes = notes_on(analysis, rows)
    if not (analysis.optima or rows) and analysis.candidates:
        notes[0] += " Without --min-probability, the best is always listed."
    elif not (analysis.optima or rows) and analysis.history.observations.eligible.any():
        notes[0] += " Ease --threshold."
    return notes

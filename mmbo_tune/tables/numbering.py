"""What "trial N" means in a table: the file's own number, or else the row of a spreadsheet."""

import re

from mmbo_tune.tables import exports
from mmbo_tune.tables.layout import Columns
from mmbo_tune.text.words import key_of

# The likeliest names come first.
OWN_NUMBERS = (
    r"trial[ _]?(id|index|no|nr|number|#)?\.?",
    r"(exp(eriment)?|run|job)\.?[ _]?(id|no|nr|number|#)\.?|run|number",
    r"id|index|#|s?\.? ?no\.|nr\.?",
)


def trial_numbers(raw: Columns, used: list[str]) -> tuple[list[int], str]:
    """The number of each row, and a sentence that says where it comes from.

    The ``used`` columns are parameters or the metric, whatever their names.
    """
    if raw.is_matrix:
        return list(range(len(raw.numbers))), "Trials count the cells from 0, row by row."
    for pattern in OWN_NUMBERS:
        for name, cells in raw.cells.items():
            if name not in used and exports.matches(pattern, key_of(name)):
                found = [re.fullmatch(r"\s*(\d{1,15})(\.0)?\s*", str(cell)) for cell in cells]
                numbers = [int(match[1]) for match in found if match]
                if len(set(numbers)) == len(cells):
                    return numbers, f"Trials are numbered by {name!r}."
    return raw.numbers, "Trials are numbered by their row."

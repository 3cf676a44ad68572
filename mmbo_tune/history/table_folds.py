"""The columns that hold the score of each cross-validation fold."""

from itertools import compress
from typing import Any

import numpy as np

from mmbo_tune.history.folds import Folds, fold_names
from mmbo_tune.tables.layout import Columns, left_out


def with_folds(
    raw: Columns, metric: str, kept: list[int], typed: dict[str, list[Any]]
) -> tuple[list[int], dict[str, list[Any]], Folds]:
    """The ``kept`` rows and their columns, less those in which a fold failed, and their folds.

    Blanks after a row's last score mean that it had fewer folds.
    """
    names = fold_names([name for name in typed if name != metric], metric)
    if not names:
        return kept, typed, Folds(None, np.zeros(len(kept), dtype=bool))
    records = [{name: typed[name][row] for name in names} for row in range(len(kept))]
    for record in records:
        while record and record[next(reversed(record))] is None:
            record.popitem()
    folds = Folds.of(records, np.array(typed[metric], dtype=float), metric)
    if folds.deviations is None or not folds.broken.any():
        return kept, typed, folds
    lost = [raw.numbers[row] for row in compress(kept, folds.broken)]
    raw.notes += left_out("with a fold that has no score", lost)
    whole = ~folds.broken
    typed = {name: list(compress(column, whole)) for name, column in typed.items()}
    return list(compress(kept, whole)), typed, Folds(folds.deviations[whole], folds.broken[whole])

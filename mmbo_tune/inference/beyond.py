"""The results beyond a cliff, as observations for a posterior of their own."""

from dataclasses import replace

import numpy as np

from mmbo_tune.arrays import Array
from mmbo_tune.model.observations import Observations


def observations_beyond(observations: Observations, rows: Array) -> Observations:
    """These complete rows, with nothing to rule them out.

    The runs of one setting may lie on both sides of the cliff, which no warping can turn into
    noise. So each setting has the mean of its runs, and the error of that mean as its margin.
    """
    own = observations.only(rows)
    every, size = np.ones(len(rows), dtype=bool), np.abs(own.values).max() or 1.0
    means, runs = own.mean_over_repeats(own.values, every), np.bincount(own.settings)[own.settings]
    squares = own.mean_over_repeats(np.square(own.values / size - means / size), every)
    margins = np.hypot(own.margins, size * np.sqrt(squares / np.maximum(runs - 1, 1)))
    return replace(Observations.complete(own.points, means), margins=margins)

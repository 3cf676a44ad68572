"""Where a metric ends. Nobody says so, and it is guessed from the results."""

import math
from bisect import bisect_left

# A loss ends at 0, a share or R² at 1, and a percentage at 100. A negated one ends at the negative.
ENDS = (0.0, 1.0, 100.0, math.inf)


def end_above(value: float) -> float:
    """The nearest usual end of a metric that this value has not passed, which may be ∞."""
    return ENDS[bisect_left(ENDS, value)]

"""The few sizes that all of the search and the lists share.

Distances are in the unit cube, and differences of value are in spans.
"""

#: A trial stands for a top that lies within this distance of it.
RADIUS = 0.05
#: Two trials closer than this are in the same place, and the second adds little.
SAME_PLACE = RADIUS / 2
#: A difference of less than this counts as none.
LEVEL = 0.003
#: On an exact objective, spare trials go on to gains of this size.
FINE = 0.0001
#: A trial that falls short of a top by less than this is good enough.
GOOD = 0.01
#: A loss of less than this is little. It sets the automatic threshold and the ranges.
LITTLE = 0.05
#: A dip of this depth clearly parts two hills.
VALLEY = 2 * LITTLE
#: The sd of a value that is only guessed, or whose noise no repeat has measured.
ASSUMED_NOISE = 0.1
#: A probability that counts as sure. Intervals and ranges hold with it.
SURE = 0.9
#: Fewer trials than this say nothing of what is usual.
FEWEST_TRIALS = 12
#: A step that is too slow for every trial or candidate is taken for this many of them.
BATCH = 32

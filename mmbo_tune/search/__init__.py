"""The next point, the next repeat, and whether a trial goes on. Arrays only.

The terms are those of ``model`` and ``peaks``, and these:

    acquisition      A score for a candidate point, given as its logarithm.
    EI, PI           Expected improvement and probability of improvement over an incumbent.
    local incumbent  The best trial on one hill.
    pending          A trial that is running, and has no result yet.
    ξ, ε             The paper's threshold on the value, and its window for a flat gradient.

``Policy.propose`` chooses between five acquisitions, which ``maximise`` searches. Scores that it
compares are in spans.
"""

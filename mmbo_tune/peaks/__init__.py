"""The summits, optima and fallbacks of a fitted model. Arrays only; see ``model`` for its terms.

    top          A local maximum of the true objective: no small move improves it.
    summit       A local maximum of the posterior mean, and so the estimate of a top.
    hill         The points from which a climb ends at one summit: its basin of attraction.
    merit        The posterior mean, less a penalty where the point is infeasible.
    restriction  A ban on some values of a parameter, or a cap on a cost, made after the study.
    scenario     One restriction, or none, with its weight.
    incumbent    The best trial that a scenario allows.

Distances are in the unit cube unless they are said to be in length scales.
"""

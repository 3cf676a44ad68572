"""Models of the objective, its constraints, failures, costs and learning curves. Arrays only.

    row       One trial in the ``Observations``.
    point, x  A setting, as d columns of the unit cube. Arrays of them have shape (m, d).
    value     A result in the objective's units, with the sign that makes higher better.
    warped    A value after the output warping. Gaussian processes model warped values.
    typical   The median value over the whole domain.
    span      The best value less the typical one. Tolerances are shares of it.
    exact     Without noise: a setting always gives the same value.
    eligible  Complete, feasible and inside the bounds, so that a list may show it.

``Modeller`` fits a ``Surrogate``, which holds the parts that the other modules define.
"""

"""The one posterior behind the lists and the report. Arrays only; see ``model`` for its terms.

Run j of setting i gives the value yᵢⱼ. Under the output warping,

    warp(yᵢⱼ) = f(xᵢ) + dᵢ + eᵢⱼ

    f   The smooth part: a Gaussian process.
    d   The setting's *detail*, which is too fine for f. All its runs share it.
    e   The run's *noise*. Only this is luck, so the setting's true mean is at f + d.

The variances of d and e add up to the *nugget*, whose logarithm is linear in x. Only repeats can
tell how the two share it. A few settings are *outliers*, with far more detail or far more noise.

``density`` has the prior and the likelihood, and ``sampling`` and ``outliers`` draw from their
product. Callers see only ``Inference`` and the ``Posterior`` that it builds.
"""

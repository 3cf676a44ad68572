"""How far scores on fixed cross-validation folds may be from those on new data.

A trial's k folds deviate from their mean by d₁ … dₖ. Each draw of its true mean gets the term

    Σⱼ zⱼ dⱼ / √(k χ²)

with standard normal z, and χ² of k − 1 degrees of freedom. That is Student's error of a mean of k
scores. All trials with k folds share z and χ², so a difference has the error of a paired t-test.
"""

import numpy as np
from scipy.stats import chi2, norm, qmc

from mmbo_tune.arrays import Array


def fold_errors(deviations: Array, usual: Array, count: int) -> Array:
    """Draws of shape (count, m) for m rows of ``deviations``, each padded at its end with NaN.

    A row without any folds has the ``usual`` ones. The draws are the same at every call.
    """
    deviations = np.where(np.isnan(deviations[:, :1]), usual, deviations)
    sizes, errors = np.isfinite(deviations).sum(axis=1), np.zeros((count, len(deviations)))
    for k in np.unique(sizes).tolist():
        shares = qmc.LatinHypercube(k + 1, rng=np.random.default_rng(k)).random(count // 2)
        t = norm.ppf(shares[:, 1:]) / np.sqrt(k * chi2.ppf(shares[:, :1], k - 1))
        errors[:, sizes == k] = np.vstack([t, -t]) @ deviations[sizes == k, :k].T
    return errors


def usual_folds(deviations: Array) -> Array:
    """The mean of the rows that have the commonest number of folds."""
    sizes = np.isfinite(deviations).sum(axis=1)
    return deviations[sizes == np.bincount(sizes, sizes > 0).argmax()].mean(axis=0)

"""From scores on fixed cross-validation folds to scores on new data.

A row of *deviations* has d₁ … dₖ, the scores of a setting's k folds less their mean, and is padded
with NaN. A setting whose folds are not known has a row of NaN.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import chi2, norm, qmc

from mmbo_tune.arrays import Array, top

# Only this many of the best settings have a chance to win.
MOST_CONTENDERS = 1000
# A winner is taken to fall short of the best by at most this many standard errors. Otherwise one
# setting that diverged on a single fold would outweigh all others.
WORST_FALL = 4.0
# The model may move a mean by about this many standard errors. The folds rule out more.
MOST_MOVED = 2.0


@dataclass(frozen=True, eq=False)
class FoldErrors:
    """The ``deviations`` and the mean ``values`` of some settings, of which one has its folds."""

    deviations: Array
    values: Array

    @cached_property
    def _usual(self) -> Array:
        """The mean of the rows that have the commonest number of folds."""
        sizes = np.isfinite(self.deviations).sum(axis=1)
        return self.deviations[sizes == np.bincount(sizes, sizes > 0).argmax()].mean(axis=0)

    def draws(self, deviations: Array, count: int, *, normal: bool = False) -> Array:
        """Draws of shape (count, m) of how far m means are from the scores on new data.

        The error is Σⱼ zⱼ dⱼ / √(k χ²), with standard normal z and χ² of k − 1 degrees of freedom.
        All rows with k folds share z and χ², so a difference has the error of a paired t-test. For
        ``normal`` errors χ² is k − 1. The draws are the same at every call.
        """
        deviations = np.where(np.isnan(deviations[:, :1]), self._usual, deviations)
        sizes, errors = np.isfinite(deviations).sum(axis=1), np.zeros((count, len(deviations)))
        for k in np.unique(sizes).tolist():
            shares = qmc.LatinHypercube(k + 1, rng=np.random.default_rng(k)).random(count // 2)
            squares = k - 1 if normal else chi2.ppf(shares[:, :1], k - 1)
            t = norm.ppf(shares[:, 1:]) / np.sqrt(k * squares)
            errors[:, sizes == k] = np.vstack([t, -t]) @ deviations[sizes == k, :k].T
        return errors

    def standard_errors(self, deviations: Array) -> Array:
        """Of each row's mean. A few folds may agree by chance, so none is below the median."""
        return np.fmax(_standard_errors(deviations), self._median_error)

    @cached_property
    def _median_error(self) -> float:
        return float(np.nanmedian(_standard_errors(self.deviations)))

    def narrowed(self, draws: Array, values: Array, deviations: Array) -> Array:
        """A model's draws of m means, kept near the ``values`` that were measured.

        A model takes a poor or an isolated result for noise, of a size that its folds disprove.
        """
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            moved = np.sqrt(np.square(draws - values).mean(axis=0))
            kept = np.fmin(MOST_MOVED * self.standard_errors(deviations) / moved, 1.0)
        return np.asarray(values + kept * (draws - values))

    def ceiling(self, count: int) -> float:
        """The score on new data to expect of whichever setting wins on the folds.

        This is a parametric bootstrap. With errors ε like those of the means m, the two copies
        m + ε and m − ε are independent. So the setting that wins in the first has no luck in the
        second. Compare Tsamardinos et al. (2018), who resample the folds themselves.
        """
        rows = top(self.values, MOST_CONTENDERS)
        sizes = np.isfinite(self.deviations[rows]).sum(axis=1)
        rows = rows[sizes == sizes[0]]  # the others are not paired with the best
        values, deviations = self.values[rows], self.deviations[rows]
        errors = self.draws(deviations, count, normal=True)
        second = values - errors
        falls = second[:, 0] - second[np.arange(count), (values + errors).argmax(axis=1)]
        most = WORST_FALL * self.standard_errors(deviations)[0]
        return float(values[0] - max(np.minimum(falls, most).mean(), 0.0))


def _standard_errors(deviations: Array) -> Array:
    sizes = np.where(np.isnan(deviations[:, 0]), np.nan, np.isfinite(deviations).sum(axis=1))
    return np.asarray(np.hypot.reduce(np.nan_to_num(deviations), 1) / np.sqrt(sizes * (sizes - 1)))

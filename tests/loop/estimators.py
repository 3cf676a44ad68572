"""An estimator that takes no time, and whose scores are known."""

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator

from mmbo_tune.sklearn import MultimodalSearchCV

ROWS = np.arange(20.0)[:, None]
#: The values of ``a`` and ``b`` in each fit so far.
FITS = []


class Bowl(BaseEstimator):
    """It is best at a = 0.3 and b = 0.6, and the first rows are the easiest. ``other`` is idle."""

    def __init__(self, a=0.9, b=0.1, other=None, max_features=1):
        self.a, self.b, self.other, self.max_features = a, b, other, max_features

    def fit(self, x, y=None):
        FITS.append((self.a, self.b))
        if self.b < 0:
            raise ValueError("b is negative")
        return self

    def score(self, x, y=None):
        return (
            -(((0.3 if self.a is None else self.a) - 0.3) ** 2)
            - (self.b - 0.6) ** 2
            - x.mean() / 20
        )


def bowl_search(seed, estimator=None, kind=MultimodalSearchCV, **options):
    space = {"a": stats.uniform(), "b": stats.uniform()}
    return kind(estimator or Bowl(), space, random_state=seed, **options).fit(ROWS)

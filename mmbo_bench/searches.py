"""``MultimodalSearchCV`` beside the searches that it stands in for, on models that are trained."""

import time
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution
from scipy import stats
from sklearn import datasets
from sklearn.base import BaseEstimator
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingClassifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingRandomSearchCV, KFold, RandomizedSearchCV
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from mmbo_tune.sklearn import MultimodalSearchCV

OURS = "multimodal"
FOLDS, ROWS, NEW_ROWS = 5, 800, 4000
#: Each model with its ranges. A range of three decades or more is on a log scale.
MODELS: dict[str, tuple[Any, dict[str, tuple[Any, Any]]]] = {
    "boosting": (
        HistGradientBoostingClassifier(max_iter=30, max_bins=31, random_state=0),
        {
            "learning_rate": (1e-3, 1.0),
            "max_leaf_nodes": (2, 40),
            "min_samples_leaf": (2, 150),
            "l2_regularization": (1e-3, 100.0),
            "max_features": (0.1, 1.0),
        },
    ),
    "svm": (SVC(max_iter=5000), {"C": (1e-3, 1e4), "gamma": (1e-5, 10.0)}),
    "forest": (
        ExtraTreesRegressor(20, random_state=0),
        {"max_features": (0.1, 1.0), "min_samples_leaf": (1, 40), "ccp_alpha": (1e-6, 0.1)},
    ),
    "network": (
        MLPRegressor(hidden_layer_sizes=32, max_iter=20, random_state=0),
        {
            "learning_rate_init": (1e-4, 0.5),
            "alpha": (1e-5, 10.0),
            "batch_size": (32, 256),
            "beta_1": (0.0, 0.99),
        },
    ),
}


@dataclass(frozen=True)
class Outcome:
    """The refitted best's score on ``new`` rows, and the ``typical`` mean of the candidates."""

    new: float
    typical: float
    fits: int
    seconds: float


@cache
def _data(classes: bool) -> tuple[Any, Any]:
    if classes:
        shape = {"n_informative": 6, "n_clusters_per_class": 4, "random_state": 1}
        x, y = datasets.make_classification(ROWS + NEW_ROWS, 12, **shape)
        return scale(x), y
    x, y = datasets.make_friedman1(ROWS + NEW_ROWS, noise=1.0, random_state=1)
    return scale(x), scale(y)


def _distribution(low: Any, high: Any, *, for_optuna: bool) -> Any:
    if isinstance(low, int):
        return IntDistribution(low, high) if for_optuna else stats.randint(low, high + 1)
    log = 0 < 1000 * low <= high
    if for_optuna:
        return FloatDistribution(low, high, log=log)
    return stats.loguniform(low, high) if log else stats.uniform(low, high - low)


def _search(method: str, model: str, size: int, seed: int) -> Any:
    """A search at its defaults, which makes about ``size`` times the number of folds in fits."""
    estimator, ranges = MODELS[model]
    space = {n: _distribution(*ends, for_optuna=method == "optuna") for n, ends in ranges.items()}
    options = {"cv": KFold(FOLDS), "random_state": seed}
    if method == "optuna":
        from optuna_integration import OptunaSearchCV

        return OptunaSearchCV(estimator, space, n_trials=size, **options)
    if method == "halving":  # its later rounds have half as many candidates as the first
        options |= {"n_candidates": round(size / 1.5), "min_resources": "exhaust"}
        return HalvingRandomSearchCV(estimator, space, **options)
    kind = MultimodalSearchCV if method == OURS else RandomizedSearchCV
    return kind(estimator, space, n_iter=size, **options)


def _run(method: str, model: str, size: int, seed: int) -> Outcome:
    x, y = _data(model in ("boosting", "svm"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of convergence, and of experimental classes
        search, start = _search(method, model, size, seed), time.process_time()
        search.fit(x[:ROWS], y[:ROWS])
        seconds = time.process_time() - start
    scores = np.array([search.cv_results_[f"split{fold}_test_score"] for fold in range(FOLDS)])
    typical, fits = float(np.median(scores.mean(axis=0))), int(np.isfinite(scores).sum())
    return Outcome(search.score(x[ROWS:], y[ROWS:]), typical, fits, seconds)


def compare(model: str, peers: list[str], size: int, seed: int) -> dict[str, Outcome]:
    """Our search, and each peer's with as many fits, and then with as much time as ours took."""
    outcomes = {OURS: _run(OURS, model, size, seed)}
    for peer in peers:
        first = outcomes[f"{peer}, equal fits"] = _run(peer, model, size, seed)
        longer = max(round(size * outcomes[OURS].seconds / first.seconds), 2)
        outcomes[f"{peer}, equal time"] = _run(peer, model, longer, seed)
    return outcomes


class _Instant(BaseEstimator):
    """An estimator that takes no time. Its score is a bowl, with some noise from fold to fold."""

    def __init__(
        self, a: float = 0, b: float = 0, c: float = 0, d: float = 0, e: float = 0
    ) -> None:
        self.a, self.b, self.c, self.d, self.e = a, b, c, d, e

    def fit(self, x: Any, y: Any = None) -> "_Instant":
        return self

    def score(self, x: Any, y: Any = None) -> float:
        values = np.array([self.a, self.b, self.c, self.d, self.e])
        return float(0.01 * np.sin(1e3 * x[0, 0] * values.sum()) - np.square(values - 0.4).sum())


def added_seconds(size: int) -> float:
    """For each of our candidates, the time beyond that of a random search with as many fits."""
    space, rows = dict.fromkeys("abcde", stats.uniform()), np.arange(1.0, 101)[:, None]
    times = []
    for kind in RandomizedSearchCV, MultimodalSearchCV:
        start = time.perf_counter()
        search = kind(_Instant(), space, n_iter=size, random_state=0).fit(rows)
        times.append(time.perf_counter() - start)
    return (times[1] - times[0]) / len(search.cv_results_["params"])

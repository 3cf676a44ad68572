"""Fitting a scikit-learn estimator on one fold at a time, under all of that library's conventions.

Each fit is a ``GridSearchCV`` of one setting on one split. So scorers, fit parameters and metadata
are treated just as in scikit-learn's own searches, whichever version is installed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError
from mmbo_tune.history.folds import SCORE
from mmbo_tune.loop.race import Fit
from mmbo_tune.space.space import Params
from mmbo_tune.text.words import listing


@dataclass(frozen=True)
class Split:
    """A splitter with one split. It accepts the metadata that the user's own splitter asks for."""

    train: Array
    test: Array
    routing: Any

    @classmethod
    def all_of(cls, cv: Any, x: Any, y: Any, **metadata: Any) -> list["Split"]:
        """The splits of a splitter. They are drawn once, so that all candidates have the same."""
        routing, drawn = get_routing_for_object(cv), cv.split(x, y, **metadata)
        if not (splits := [cls(train, test, routing) for train, test in drawn]):
            raise InputError("No fits were performed, because cv gave no split.")
        return splits

    def split(self, *_: Any, **__: Any) -> Iterator[tuple[Array, Array]]:
        """The one split."""
        yield self.train, self.test

    def get_n_splits(self, *_: Any, **__: Any) -> int:
        """One."""
        return 1

    def get_metadata_routing(self) -> Any:
        """What the user's splitter asks for."""
        return self.routing


def configured(estimator: Any, params: Params) -> Any:
    """A new estimator with this setting. Estimators among the values are copied too."""
    return clone(estimator).set_params(**clone(params, safe=False))


@dataclass
class Fitter:
    """Fits settings of a ``search`` to the ``data``, which are X, y and the keywords of ``fit``.

    The first fit that works shows the ``scorer``, and the name of the ``metric`` that is raced.
    """

    search: Any
    splits: list[Split]
    data: tuple[Any, Any, dict[str, Any]]
    parallel: Parallel
    scorer: Any = None
    is_multimetric: bool = False
    metric: str = SCORE

    def __call__(self, due: list[tuple[Params, int]], *, may_raise: bool = True) -> list[Fit]:
        search = self.search
        options = {"scoring": search.scoring, "return_train_score": search.return_train_score}
        options["error_score"] = (
            "raise" if may_raise and search.error_score == "raise" else math.nan
        )
        calls = (
            delayed(_fitted)(search.estimator, params, self.splits[fold], options, *self.data)
            for params, fold in due
        )
        return list(map(self._read, self.parallel(calls)))

    def _read(self, fitted: Any) -> Fit:
        if isinstance(fitted, Exception):
            return Fit(error=fitted)
        figures = {
            name.removeprefix("split0_").removeprefix("mean_"): float(column[0])
            for name, column in fitted.cv_results_.items()
            if name.startswith("split0_") or name in ("mean_fit_time", "mean_score_time")
        }
        names = [name.removeprefix("test_") for name in figures if name.startswith("test_")]
        if fitted.multimetric_:
            if not ((refit := self.search.refit) is False or callable(refit) or refit in names):
                raise InputError(
                    "For multi-metric scoring, refit must be False, a function, or the name of "
                    f"the scorer to tune: {listing(names)}. It is {refit!r}."
                )
            self.metric = f"test_{refit if refit in names else names[0]}"
        if self.scorer is None or fitted.multimetric_:
            self.scorer, self.is_multimetric = fitted.scorer_, fitted.multimetric_
        return Fit(figures.get(self.metric, math.nan), figures)


def _fitted(
    estimator: Any,
    params: Params,
    split: Split,
    options: dict[str, Any],
    x: Any,
    y: Any,
    keywords: dict[str, Any],
) -> Any:
    """The search of one setting on one split, or the error that says why its fit failed."""
    search = GridSearchCV(configured(estimator, params), {}, cv=split, refit=False, **options)
    try:
        return search.fit(x, y, **keywords).set_params(cv=None)
    except ValueError as error:
        if options["error_score"] == "raise" or "fits failed" not in str(error):
            raise
        return ValueError(str(error).partition("failed with the following error:")[2].strip())

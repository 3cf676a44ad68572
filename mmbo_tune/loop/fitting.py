"""Fitting a scikit-learn estimator on one fold at a time, by that library's ``cross_validate``."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.model_selection import cross_validate
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError
from mmbo_tune.loop.race import Fit
from mmbo_tune.loop.tasks import TrialError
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


def scorers_of(estimator: Any, scoring: Any) -> Any:
    """One scorer, or a dict of several."""
    if isinstance(scoring, list | tuple):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, Mapping):
        return {name: check_scoring(estimator, own) for name, own in scoring.items()}
    return check_scoring(estimator, scoring)


@dataclass(frozen=True)
class Data:
    """What a search is fitted to. ``weights`` are for scorers to which nothing is routed."""

    x: Any
    y: Any
    keywords: dict[str, Any]
    weights: Any = None


@dataclass
class Fitter:
    """Fits the settings of a ``search``. The first fit that works shows the scores' ``names``."""

    search: Any
    splits: list[Split]
    data: Data
    parallel: Parallel
    names: tuple[str, ...] = ()

    @property
    def is_multimetric(self) -> bool:
        """Whether the scores have names of their own."""
        return isinstance(self.search.scoring, list | tuple | Mapping) or self.names != ("score",)

    @property
    def metric(self) -> str:
        """The figure that is raced: that which ``refit`` names, or else the first."""
        refit = self.search.refit
        return f"test_{refit if refit in self.names else [*self.names, 'score'][0]}"

    def __call__(self, due: list[tuple[Params, int]], *, may_raise: bool = True) -> list[Fit]:
        search = self.search
        options = {"scoring": search.scoring, "return_train_score": search.return_train_score}
        options["error_score"] = (
            "raise" if may_raise and search.error_score == "raise" else math.nan
        )
        calls = (
            delayed(_figures)(search.estimator, params, self.splits[fold], self.data, options)
            for params, fold in due
        )
        return list(map(self._read, self.parallel(calls)))

    def _read(self, figures: dict[str, float] | TrialError) -> Fit:
        if isinstance(figures, TrialError):
            return Fit(error=figures)
        if len(names := [n.removeprefix("test_") for n in figures if n.startswith("test_")]) > len(
            self.names
        ):
            self.names, refit = tuple(names), self.search.refit
            if self.is_multimetric and not (refit is False or callable(refit) or refit in names):
                raise InputError(
                    "For multi-metric scoring, refit must be False, a function, or the name of "
                    f"the scorer to tune: {listing(names)}. It is {refit!r}."
                )
        return Fit(figures.get(self.metric, math.nan), figures)


def _figures(
    estimator: Any, params: Params, split: Split, data: Data, options: dict[str, Any]
) -> dict[str, float] | TrialError:
    """The scores and the times of one setting on one split, or why its fit failed."""
    estimator = configured(estimator, params)
    if data.weights is not None:
        weights = [np.asarray(data.weights)[rows] for rows in (split.test, split.train)]
        options = options | {
            "scoring": _weighted(scorers_of(estimator, options["scoring"]), weights)
        }
    try:
        found = cross_validate(
            estimator, data.x, data.y, cv=split, params=data.keywords, n_jobs=1, **options
        )
    except ValueError as error:
        if options["error_score"] == "raise" or "fits failed" not in str(error):
            raise
        # Its message ends in a traceback, and the cause follows the last line that is indented.
        return TrialError("raised " + re.split(r"\n  .*\n(?! )", str(error))[-1].strip())
    return {name: float(column[0]) for name, column in found.items()}


def _weighted(scorer: Any, weights: list[Array]) -> Any:
    """A scorer that has the first weights for the test rows, and the second for the training rows.

    scikit-learn's searches give their scorers ``sample_weight``, unlike ``cross_validate``.
    """
    if isinstance(scorer, dict):
        return {name: _weighted(own, weights) for name, own in scorer.items()}
    in_turn = iter(weights)

    def score(*arguments: Any) -> Any:
        try:
            return scorer(*arguments, sample_weight=next(in_turn))
        except TypeError as error:
            if "sample_weight" not in str(error):
                raise
            warnings.warn(f"The scorer {scorer} takes no sample_weight.", stacklevel=1)
            return scorer(*arguments)

    return score

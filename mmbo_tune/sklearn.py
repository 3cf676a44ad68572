"""A drop-in for scikit-learn's ``RandomizedSearchCV``."""

import math
import time
import warnings
from collections import Counter
from functools import cached_property, partial
from numbers import Integral
from typing import Any, Self

from mmbo_tune.errors import InputError, check_version, require_extra

require_extra("sklearn", "sklearn")

from joblib import effective_n_jobs
from optuna.trial import TrialState
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import RandomizedSearchCV, check_cv
from sklearn.utils import check_random_state, indexable
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.parallel import Parallel
from sklearn.utils.validation import check_is_fitted

from mmbo_tune.history.folds import overlap_of
from mmbo_tune.loop.branches import Branches
from mmbo_tune.loop.cv_results import cv_results, study_of
from mmbo_tune.loop.fitting import Data, Fitter, Split, configured, scorers_of
from mmbo_tune.loop.job import Job
from mmbo_tune.loop.race import Candidate, advance, finish_stopped, race
from mmbo_tune.loop.tuning import RunError, opened
from mmbo_tune.reporting.report import Report, report_on

__all__ = ["MultimodalSearchCV"]

PICKLE_VERSION = 1
VERSION_KEY = "_mmbo_tune_version"


class MultimodalSearchCV(RandomizedSearchCV):
    """``RandomizedSearchCV``, with a model that chooses the candidates, and a report on them.

    It takes that class's arguments, and has its methods and attributes. It makes at most ``n_iter``
    times the number of folds in fits, apart from the refit. A poor candidate stops after one fold
    or a few, so there are more candidates than ``n_iter``.

    The estimator's present values are the baseline. If they lie outside ``param_distributions``,
    they are in the report, but not in ``cv_results_`` nor among the ``best_*`` attributes.

    Of several scorers, the one that ``refit`` names is tuned, or else the first.

    Attributes:
        cv_results_: As in scikit-learn. Its column ``state`` is "complete", "pruned" or "failed",
            and ``trial`` has the report's numbers. A pruned candidate has NaN for the folds that it
            did not get, has a masked mean, and ranks last.
        study_: The candidates as an Optuna study, for ``report`` with other options.
    """

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, and refit the best candidate. ``params`` are routed as in scikit-learn."""
        self._validate_params()
        scorer, (X, y) = scorers_of(self.estimator, self.scoring), indexable(X, y)
        if get_config()["enable_metadata_routing"]:
            routed, data = process_routing(self, "fit", **params), Data(X, y, params)
            for_splits, for_refit = routed.splitter.split, routed.estimator.fit
        else:
            for_splits, for_refit = {"groups": params.pop("groups", None)}, params
            data = Data(X, y, params, params.get("sample_weight"))
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = Split.all_of(cv, X, y, **for_splits)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        present = self.estimator.get_params()
        space = Branches.among(self.param_distributions, present, seed)
        with Parallel(n_jobs=self.n_jobs, pre_dispatch=self.pre_dispatch) as parallel:
            fitter = Fitter(self, splits, data, parallel)
            outside, candidates = self._race(space, present, fitter, seed)
        self._check_failures(candidates)
        overlap, tried = overlap_of([split.test for split in splits]), outside + candidates
        parameters = space.merged([candidate.params for candidate in candidates])
        has_baseline = bool(outside or space.labelled(present))
        self.study_ = study_of(tried, parameters, fitter.metric, overlap, has_baseline=has_baseline)
        self.__dict__.pop("report_", None)
        error_score = math.nan if self.error_score == "raise" else self.error_score
        self.cv_results_ = cv_results(
            dict(enumerate(candidates, len(outside))), overlap, error_score
        )
        self.n_splits_, self.scorer_, self.multimetric_ = len(splits), scorer, fitter.is_multimetric
        if self.refit or not self.multimetric_:
            self._choose_best(fitter.metric)
        if self.refit:
            self._refit([X] if y is None else [X, y], for_refit)
        return self

    def _race(
        self, space: Branches, present: dict[str, Any], fitter: Fitter, seed: int
    ) -> tuple[list[Candidate], list[Candidate]]:
        """The baseline, in a list, if it lies outside the space; and the candidates within."""
        folds, is_inside = len(fitter.splits), bool(space.labelled(present))
        outside = [] if is_inside or self.n_iter < 2 else [Candidate(space.nearest(present), folds)]
        # The user has not asked for that setting, which may be a mere placeholder.
        advance(outside, partial(fitter, may_raise=False), folds)
        options: dict[str, Any] = {
            "progress": bool(self.verbose),
            "folds": folds,
            "sampling": {"seed": seed, "bans": space.categories},
        }
        defaults, n_trials = present if is_inside else None, self.n_iter - len(outside)
        with opened(Job(space, "score", "maximize", defaults, n_trials, **options)) as loop:
            try:
                candidates = race(loop, fitter, effective_n_jobs(self.n_jobs))
            except RunError as error:
                raise InputError(f"All the fits failed. {error}") from None
        used = sum(len(candidate.fits) for candidate in outside + candidates)
        finish_stopped(candidates, fitter, self.n_iter * folds - used)
        return outside, candidates

    def _check_failures(self, candidates: list[Candidate]) -> None:
        errors = Counter(str(fit.error) for c in candidates for fit in c.fits if fit.error)
        details = "".join(f"\n{count} {text}" for text, count in errors.items())
        if not any(candidate.state == TrialState.COMPLETE for candidate in candidates):
            raise InputError(f"No candidate has a score on every fold.{details}")
        if errors:
            total = sum(len(candidate.fits) for candidate in candidates)
            message = f"{errors.total()} fits failed out of a total of {total}.{details}"
            warnings.warn(message, FitFailedWarning, stacklevel=3)

    def _choose_best(self, metric: str) -> None:
        """A function as ``refit`` sees only the complete candidates, so it can choose no other."""
        results = self.cv_results_
        if callable(self.refit):
            rows = (results["state"] == "complete").nonzero()[0]
            columns = {n: c[rows] for n, c in results.items() if n != "params"}
            index = self.refit(columns | {"params": [results["params"][row] for row in rows]})
            if not isinstance(index, Integral):
                raise TypeError(f"refit must return an integer, not {index!r}.")
            if not 0 <= int(index) < len(rows):
                raise IndexError(f"refit returned {index}, and there are {len(rows)} candidates.")
            self.best_index_ = rows[index]
        else:
            self.best_index_ = results[f"rank_{metric}"].argmin()
            self.best_score_ = results[f"mean_{metric}"][self.best_index_]
        self.best_params_ = results["params"][self.best_index_]

    def _refit(self, data: list[Any], keywords: dict[str, Any]) -> None:
        self.best_estimator_, start = configured(self.estimator, self.best_params_), time.time()
        self.best_estimator_.fit(*data, **keywords)
        self.refit_time_ = time.time() - start
        if hasattr(self.best_estimator_, "feature_names_in_"):
            self.feature_names_in_ = self.best_estimator_.feature_names_in_

    @cached_property
    def report_(self) -> Report:
        """Which setting to take, its gain over the baseline on new data, and the fallbacks.

        The cost is ``mean_fit_time``. The report is made when it is first read.
        """
        check_is_fitted(self, "study_")
        return report_on(self.study_, costs=["mean_fit_time"])

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the report, so it names none of this project's inner classes."""
        state = {name: own for name, own in super().__getstate__().items() if name != "report_"}
        return state | {VERSION_KEY: PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version("This search", state.pop(VERSION_KEY), PICKLE_VERSION)
        super().__setstate__(state)

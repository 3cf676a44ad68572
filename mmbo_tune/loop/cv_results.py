"""What a race leaves behind: scikit-learn's table of results, and a study for the report."""

import warnings
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState, create_trial
from scipy.stats import rankdata

from mmbo_tune.arrays import Array
from mmbo_tune.history.costs import DURATION
from mmbo_tune.history.folds import OVERLAP
from mmbo_tune.history.storage import FIXED
from mmbo_tune.history.stored import keep_objects
from mmbo_tune.loop.branches import is_alike, labels_in
from mmbo_tune.loop.parameters import Parameters
from mmbo_tune.loop.race import TIMES, Candidate
from mmbo_tune.samplers.peers import quiet_optuna
from mmbo_tune.space.parameter import is_number
from mmbo_tune.text.labels import label_for, native

STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}


def cv_results(
    candidates: Mapping[int, Candidate], overlap: float, error_score: float
) -> dict[str, Any]:
    """The columns of ``cv_results_``, for candidates by their trials' numbers.

    Only a complete candidate has a mean. The others' are masked, so that ``argmax`` passes over
    them, unless a failed one has a number as its ``error_score``. They all rank last.
    """
    rows = list(candidates.values())
    states = np.array([STATES[row.state] for row in rows])
    results: dict[str, Any] = {"trial": np.array(list(candidates)), "state": states}
    names = dict.fromkeys(name for row in rows for fit in row.fits for name in fit.figures)
    for name in (name for name in names if name in TIMES):
        times = np.ma.masked_invalid(_table(rows, name))
        results[f"mean_{name}"] = times.mean(axis=1).filled(0.0)
        results[f"std_{name}"] = times.std(axis=1).filled(0.0)
    for name in dict.fromkeys(name for row in rows for name in row.params):
        results[f"param_{name}"] = _parameter_column(rows, name)
    results["params"] = [row.params for row in rows]
    for name in (name for name in names if name not in TIMES):
        scores = _table(rows, name)
        scores[np.isnan(scores) & (states != "pruned")[:, None]] = error_score
        results |= {f"split{fold}_{name}": column for fold, column in enumerate(scores.T)}
        with np.errstate(invalid="ignore"):
            means, sds = scores.mean(axis=1), scores.std(axis=1)
        results[f"mean_{name}"] = np.ma.array(means, mask=np.isnan(means), fill_value=np.nan)
        results[f"std_{name}"] = np.ma.array(sds, mask=np.isnan(means), fill_value=np.nan)
        if name.startswith("test_"):
            losses = np.where((states == "complete") & ~np.isnan(means), -means, np.inf)
            results[f"rank_{name}"] = rankdata(losses, method="min").astype(np.int32)
    return results | {OVERLAP: np.full(len(rows), overlap)}


def _table(rows: Sequence[Candidate], name: str) -> Array:
    """One figure of each candidate on each fold; NaN where it has none."""
    table = np.full((len(rows), rows[0].folds), np.nan)
    for line, row in zip(table, rows, strict=True):
        line[: len(row.fits)] = [fit.figures.get(name, np.nan) for fit in row.fits]
    return table


def _parameter_column(rows: Sequence[Candidate], name: str) -> Array:
    """It is masked where a branch lacks the parameter, and numeric if the values have one type."""
    values = {index: row.params[name] for index, row in enumerate(rows) if name in row.params}
    kinds = {type(value) if is_number(value) else object for value in values.values()}
    column = np.ma.masked_all(len(rows), dtype=kinds.pop() if len(kinds) == 1 else object)
    column.mask[list(values)] = False
    for index, value in values.items():
        column.data[index] = value
    return column


def study_of(
    candidates: Sequence[Candidate],
    parameters: Parameters,
    metric: str,
    overlap: float,
    *,
    has_baseline: bool,
) -> optuna.Study:
    """The candidates as trials under the user's names. The first may be the baseline."""
    trials = [_trial(candidate, parameters, metric) for candidate in candidates]
    for trial in trials:
        trial.user_attrs[OVERLAP] = overlap
    if has_baseline:
        trials[0].system_attrs[FIXED] = trials[0].params
    with quiet_optuna(), warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        study = optuna.create_study(study_name="search", direction="maximize")
        study.set_metric_names([f"mean_{metric}"])
        study.add_trials(trials)
    keep_objects(study, {number: own.params for number, own in enumerate(candidates)})
    return study


def _trial(candidate: Candidate, parameters: Parameters, metric: str) -> FrozenTrial:
    params, distributions = {}, {}
    for name, value in candidate.params.items():
        own = parameters.distributions.get(name)
        if own and (labels := labels_in(parameters, name, value)):
            params[name], distributions[name] = labels[0], own
            continue
        # Only the baseline lies outside. A count, such as 2, has no place among shares.
        kind = type(getattr(own, "low", native(value)))
        is_apart = is_number(value) and not is_alike(name, value, kind)
        params[name] = repr(native(value)) if is_apart else label_for(value)
        distributions[name] = CategoricalDistribution([params[name]])
    attributes = {f"split{fold}_{metric}": fit.score for fold, fit in enumerate(candidate.fits)}
    attributes[DURATION], fits = candidate.seconds, candidate.fits
    if candidate.state != TrialState.FAIL:
        names = [name for name in fits[0].figures if name != metric]
        attributes |= {f"mean_{name}": fmean(fit.figures[name] for fit in fits) for name in names}
    return create_trial(
        state=candidate.state,
        value=candidate.curve[len(fits)] if candidate.state == TrialState.COMPLETE else None,
        params=params,
        distributions=distributions,
        user_attrs=attributes,
        intermediate_values=candidate.curve,
    )

"""What a trainable reports, kept in its Optuna trial."""

import math
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import optuna
from ray.tune.result import AUTO_RESULT_KEYS, TIME_TOTAL_S, TRAINING_ITERATION

from mmbo_tune.errors import InputError
from mmbo_tune.ray.trees import native
from mmbo_tune.space.parameter import is_number
from mmbo_tune.trials.costs import DURATION

CONSTRAINT_PREFIX = "constraints/"
TUNE_KEYS = ("config/", "checkpoint_dir_name", "should_checkpoint", "experiment_tag", "__")


def report_step(trial: optuna.Trial, result: Mapping[str, Any], metric: str) -> None:
    """Add to the learning curve, if the metric is a number. A retried trial repeats some steps."""
    with warnings.catch_warnings(), suppress(KeyError, TypeError):
        warnings.simplefilter("ignore")
        trial.report(result[metric], result.get(TRAINING_ITERATION, 0))


def copy_costs(trial: optuna.Trial, result: Mapping[str, Any], costs: Collection[str]) -> None:
    """Keep what a running trial has cost so far."""
    result = {DURATION: result.get(TIME_TOTAL_S), **result}
    for name in dict.fromkeys(costs):
        if is_number(value := native(result.get(name))):
            trial.set_user_attr(name, value)


def copy_results(
    trial: optuna.Trial, result: Mapping[str, Any], metric: str, costs: Collection[str]
) -> None:
    """Keep constraints as constraints, and the trainable's own numbers and texts as attributes."""
    if DURATION in costs and TIME_TOTAL_S in result:
        result = {DURATION: result[TIME_TOTAL_S], **result}
    for key, value in ((str(key), native(value)) for key, value in result.items()):
        if key.startswith(CONSTRAINT_PREFIX):
            if not hasattr(trial, "set_constraint"):
                raise InputError("Constraints need Optuna 5 or later.")
            name = key.removeprefix(CONSTRAINT_PREFIX)
            trial.set_constraint(name, math.inf if value != value else value)
        elif isinstance(value, int | float | str) and (
            key in costs or not (key.startswith(TUNE_KEYS) or key in (metric, *AUTO_RESULT_KEYS))
        ):
            trial.set_user_attr(key, value)

"""The searcher's storage and study, opened with what the user already knows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import optuna
from optuna.storages import BaseStorage

from mmbo_tune.errors import InputError
from mmbo_tune.ray.spaces import TuneSpace
from mmbo_tune.ray.warm_start import Evaluated, params_of
from mmbo_tune.tables.storage import UNREADABLE, check_driver
from mmbo_tune.text.passwords import without_passwords
from mmbo_tune.trials.history import Direction


def open_storage(storage: object) -> BaseStorage:
    """The storage that the user gave or named; one in memory for None."""
    if isinstance(storage, BaseStorage | None):
        return optuna.storages.get_storage(storage)
    cause = f"storage must be an Optuna storage or its URL, not {storage!r}."
    if isinstance(storage, str) and "://" in storage:
        try:
            check_driver(storage)
            return optuna.storages.get_storage(storage)
        except UNREADABLE as error:
            cause = f"Cannot open the storage: {error}"
    raise InputError(without_passwords(cause, str(storage)))


def open_study(storage: BaseStorage, name: str, direction: Direction) -> optuna.Study:
    """A new study, or the stored one of this name if it has this one direction."""
    study = optuna.create_study(
        storage=storage, study_name=name, direction=direction, load_if_exists=True
    )
    if [d.name.lower() for d in study.directions] != [direction]:
        raise InputError(
            f"The stored study {name!r} does not {direction} one objective. Change the mode, or "
            "use another study_name."
        )
    return study


def add_starts(
    study: optuna.Study,
    space: TuneSpace | Callable[[Any], Any],
    points: Sequence[Mapping[str, Any]],
    evaluated: Sequence[Evaluated],
) -> None:
    """Add the known results and enqueue the first points, unless the study has them already."""
    first = [params_of(point, space)[0] for point in points]
    known = [(t.state, t.params, t.values) for t in study.get_trials(deepcopy=False)]
    trials = [point.trial(space) for point in evaluated]
    study.add_trials([t for t in trials if (t.state, t.params, t.values) not in known])
    for params in first:
        study.enqueue_trial(params, skip_if_exists=True)

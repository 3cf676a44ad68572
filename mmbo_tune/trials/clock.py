"""How long a trial ran.

Optuna's times are those of the local clock, which may be changed. So a sampler that needs durations
also measures them on a steady one, and keeps that in a trial's system attribute:

    mmbo_tune:seconds   {"version", "seconds"}
"""

from datetime import datetime

from optuna import Study
from optuna.trial import FrozenTrial

from mmbo_tune.errors import check_version
from mmbo_tune.trials.storage import set_trial_attr

SECONDS, SECONDS_VERSION = "mmbo_tune:seconds", 1


def write_seconds(study: Study, trial: FrozenTrial, seconds: float) -> None:
    """Record the time of a trial that is about to end, in the storage and in this copy of it."""
    record = {"version": SECONDS_VERSION, "seconds": seconds}
    set_trial_attr(study, trial, SECONDS, record)
    trial.system_attrs = trial.system_attrs | {SECONDS: record}


def read_seconds(trial: FrozenTrial) -> float | None:
    """The time that was recorded, if any."""
    if (stored := trial.system_attrs.get(SECONDS)) is None:
        return None
    check_version(f"The time of trial {trial.number}", stored["version"], SECONDS_VERSION)
    return float(stored["seconds"])


def seconds_of(trial: FrozenTrial) -> float | None:
    """The time of a trial that has ended. None if it is not known, as when the clock went back."""
    if (seconds := read_seconds(trial)) is not None:
        return seconds
    if (start := trial.datetime_start) is None or (end := trial.datetime_complete) is None:
        return None
    if start == end:  # a trial that was only added
        return 0.0
    spans = {b - a for a in _readings(start) for b in _readings(end) if b >= a}
    return spans.pop() if len(spans) == 1 else None


def _readings(time: datetime) -> set[float]:
    """The timestamps that a local time may stand for.

    When summer time ends an hour comes twice, and storages forget which of the two it was.
    """
    return {time.timestamp(), time.replace(fold=1).timestamp()}

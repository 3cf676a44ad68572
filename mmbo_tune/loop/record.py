"""A run's study, and what it keeps so that the same call goes on where the last one ended.

The study's system attribute ``mmbo_tune:run`` is {"version", "identity", "seconds", "units",
"finished"}. "identity" and "finished" hold digests, because a command may hold secrets.
"""

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import cast

import optuna
from filelock import FileLock, Timeout
from optuna.storages import BaseStorage, RDBStorage
from optuna.trial import TrialState

from mmbo_tune.errors import InputError, check_version
from mmbo_tune.files import spellings_of
from mmbo_tune.history.opening import open_storage, open_study, sqlite_url
from mmbo_tune.history.storage import all_trials, put_back, set_study_attr, study_attrs
from mmbo_tune.history.stored import RUN
from mmbo_tune.tables.exports import Direction
from mmbo_tune.text.words import joined

VERSION = 1


def digest(value: object) -> str:
    """A short text that differs whenever the value's ``repr`` does."""
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


@dataclass
class Record:
    """What a run keeps beside its trials.

    Attributes:
        identity: A digest of each thing that must stay the same for results to be comparable.
        seconds: The time on the clock of all calls so far.
        units: For each printed name, the size of the unit in which it was first seen.
        finished: A digest of the limits under which the run has ended, if it has.
    """

    identity: dict[str, str]
    seconds: float = 0.0
    units: dict[str, float] = field(default_factory=dict)
    finished: str | None = None

    @classmethod
    def of(cls, study: optuna.Study) -> "Record | None":
        """The study's record, if a run made that study."""
        if (stored := study_attrs(study).get(RUN)) is None:
            return None
        check_version("This run", stored["version"], VERSION)
        return cls(**{key: value for key, value in stored.items() if key != "version"})

    def save(self, study: optuna.Study) -> None:
        """Write the record into the study."""
        set_study_attr(study, RUN, {"version": VERSION, **asdict(self)})


@contextmanager
def held_storage(given: str | Path | BaseStorage | None) -> Iterator[BaseStorage]:
    """A storage, its URL or the name of an SQLite file. A file is locked against other runs."""
    paths = spellings_of(given) if isinstance(given, str | Path) else []
    if not paths or paths[0].name == ":memory:":
        yield open_storage(None if paths else given)
        return
    if not paths[0].parent.is_dir():
        raise InputError(f"There is no folder {paths[0].parent} to keep {paths[0].name} in.")
    with _lock_on(paths[0]):
        storage = open_storage(given if "://" in str(given) else sqlite_url(paths[0].resolve()))
        try:
            yield storage
        finally:
            cast(RDBStorage, storage).engine.dispose()


@contextmanager
def _lock_on(path: Path) -> Iterator[None]:
    """The system lifts the lock when the process ends, however that happens."""
    try:
        lock = FileLock(f"{path.resolve()}.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is using {path}. Wait for it, or stop it.") from None
    with lock:
        yield


def resumed_study(
    storage: BaseStorage,
    name: str,
    metric: str,
    direction: Direction,
    identity: Mapping[str, object],
    elsewhere: str,
) -> tuple[optuna.Study, Record]:
    """The stored study, with its interrupted trials waiting, or else a new one.

    A run that has no result is replaced once it has failed or changed: its failures were those of a
    set-up that has since been mended. ``elsewhere`` names the option that starts another run.
    """
    wanted = {"metric": metric, "direction": direction, **identity}
    record = Record({key: digest(value) for key, value in wanted.items()})
    if name in optuna.get_all_study_names(storage):
        study = optuna.load_study(study_name=name, storage=storage)
        states, old = {trial.state for trial in all_trials(study)}, Record.of(study)
        if old is None and states:
            raise InputError(f"The study {name!r} was not made by this call. Choose {elsewhere}.")
        before = old.identity if old else {}
        changed = [k for k in record.identity | before if record.identity.get(k) != before.get(k)]
        has_results = states & {TrialState.COMPLETE, TrialState.PRUNED}
        if has_results and changed:
            raise InputError(
                f"The stored run differs from this one in its {joined(changed)}, so their results "
                f"cannot be compared. Undo that change, or choose {elsewhere}."
            )
        if old and (has_results or not (changed or TrialState.FAIL in states)):
            for trial in study.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
                put_back(study, trial)
            return study, old
        optuna.delete_study(study_name=name, storage=storage)
    study = open_study(storage, name, direction)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        study.set_metric_names([metric])
    record.save(study)
    return study, record

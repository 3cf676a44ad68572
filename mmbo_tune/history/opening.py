"""Opening a file or an address as a source, without changing or creating anything."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import optuna
import sqlalchemy
from optuna.exceptions import OptunaError
from optuna.storages import BaseStorage, InMemoryStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from sqlalchemy.exc import SQLAlchemyError

from mmbo_tune.errors import InputError
from mmbo_tune.files import SQLITE_COMPANIONS, spellings_of
from mmbo_tune.history.reading import read_table
from mmbo_tune.history.sources import Source, source_of
from mmbo_tune.history.table import Table
from mmbo_tune.tables.exports import Direction
from mmbo_tune.text.passwords import passwords_in, without_passwords
from mmbo_tune.text.words import listing

SQLITE_MARK, JOURNAL_MARK = b"SQLite format 3\0", b'{"op_code":'
UNREADABLE = (SQLAlchemyError, OptunaError, ImportError, RuntimeError, TypeError, ValueError)
#: The package behind each of SQLAlchemy's drivers, where it is not named as its module.
DRIVER_PACKAGES = {
    "psycopg": '"psycopg[binary]"',
    "psycopg2": "psycopg2-binary",
    "mysqldb": "mysqlclient",
    "mysqlconnector": "mysql-connector-python",
    "mariadbconnector": "mariadb",
}


def open_source(address: Any, study_name: str | None, **reading: Any) -> Source:
    """A storage's study, a ``Table``, or what ``read_table`` takes with the options ``reading``."""
    if not is_storage(address):
        refuse_study_name(study_name)
        table = address if isinstance(address, Table) else read_table(address, **reading)
        return source_of(table, reading.get("periodic") or ())
    with opened_study(address, study_name) as study:
        source = source_of(study, reading.get("periodic") or ())
    metric = source.objectives[0]
    agreeing = {"direction": (metric.direction,), "metric": ("value", metric.name)}
    for option, value in reading.items():
        if value and option not in ("periodic", "costs") and value not in agreeing.get(option, ()):
            if option == "direction":
                raise InputError(
                    f"The study was made to {metric.direction}, and that cannot be changed."
                )
            raise InputError(f"--{option} is for tables, and this is an Optuna storage.")
    return source


def refuse_study_name(name: str | None) -> None:
    """A table holds no studies to choose from."""
    if name is not None:
        raise InputError("--study is for an Optuna storage, and this is a table.")


def check_driver(url: str | sqlalchemy.URL) -> None:
    """Refuse a database whose driver is not installed, with the command that installs it."""
    dialect = sqlalchemy.make_url(url).get_dialect()
    try:
        dialect.import_dbapi()
    except ImportError:
        raise InputError(
            f"The {dialect.name} driver {dialect.driver} is not installed. "
            f"Run: pip install {DRIVER_PACKAGES.get(dialect.driver, dialect.driver)}"
        ) from None


def open_storage(storage: object) -> BaseStorage:
    """The storage that the user gave or named; one in memory for None."""
    if isinstance(storage, BaseStorage | None):
        return storage or InMemoryStorage()
    cause = f"storage must be an Optuna storage or its URL, not {storage!r}."
    if isinstance(storage, str) and "://" in storage:
        try:
            check_driver(storage)
            return RDBStorage(storage)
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


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(SQLITE_MARK))


def is_storage(source: object) -> bool:
    """Whether a source is a storage URL, an SQLite file or a journal file."""
    if not isinstance(source, str | Path):
        return False
    if os.path.isfile(source):  # noqa: PTH113 - unlike Path's, it takes a name of any length
        return _start_of(Path(source)).startswith((SQLITE_MARK, JOURNAL_MARK))
    return spellings_of(source) != [Path(source)] or bool(passwords_in(str(source)))


@contextmanager
def opened_study(source: str | Path, name: str | None) -> Iterator[optuna.Study]:
    """The study of this name, or the only one. A file is read from a copy."""
    with ExitStack() as stack:
        try:
            storage = _storage(str(source), stack)
            names = optuna.get_all_study_names(storage)
        except InputError:
            raise
        except UNREADABLE as error:
            cause = without_passwords(str(error), str(source)).partition("\n")[0]
            raise InputError(f"Cannot read the storage: {cause}") from None
        if not names:
            raise InputError("The storage holds no study.")
        if name not in names and (name is not None or len(names) > 1):
            raise InputError(f"Choose a study with --study. Studies: {listing(names)}.")
        yield optuna.load_study(study_name=name or names[0], storage=storage)


def _storage(source: str, stack: ExitStack) -> BaseStorage:
    paths = spellings_of(source)
    existing = [path for path in paths if path.exists()]
    if not existing and (not paths or passwords_in(source)):
        return _database(sqlalchemy.make_url(source), stack, is_copy=False)
    # Windows cannot delete a file that is open, so the stack closes all before this folder goes.
    folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    path, copy = (existing or paths)[0].resolve(), Path(folder, "storage")
    shutil.copyfile(path, copy)
    if _start_of(copy).startswith(JOURNAL_MARK):
        # The usual lock is a symbolic link, which Windows allows only to some users.
        return JournalStorage(JournalFileBackend(str(copy), JournalFileOpenLock(str(copy))))
    for suffix in SQLITE_COMPANIONS:
        if Path(f"{path}{suffix}").exists():
            shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
    return _database(sqlalchemy.make_url(sqlite_url(copy)), stack, is_copy=True)


def sqlite_url(path: Path) -> str:
    """The URL of an SQLite file, escaped as the installed SQLAlchemy expects."""
    return sqlalchemy.URL.create("sqlite", database=str(path)).render_as_string()


def _database(url: sqlalchemy.URL, stack: ExitStack, *, is_copy: bool) -> RDBStorage:
    check_driver(url)
    engine = sqlalchemy.create_engine(url)
    stack.callback(engine.dispose)
    # Optuna would set up a database that lacks its tables.
    tables = set(sqlalchemy.inspect(engine).get_table_names())
    if not {"studies", "version_info", "alembic_version"} <= tables:
        raise InputError("The database is not an Optuna storage.")
    address = url.render_as_string(hide_password=False)
    storage = RDBStorage(address, skip_table_creation=True, skip_compatibility_check=is_copy)
    stack.callback(storage.engine.dispose)
    stack.callback(storage.remove_session)
    if is_copy and storage.get_current_version() != storage.get_head_version():
        if storage.get_current_version() not in storage.get_all_versions():
            raise InputError(
                "The storage was written by a newer Optuna. Upgrade Optuna to read it."
            )
        _upgrade(address)
    return storage


def _upgrade(address: str) -> None:
    """In another process: Optuna's migrations take over Python's logging, and stay connected."""
    options = "skip_compatibility_check=True, skip_table_creation=True"
    script = f"import sys, optuna; optuna.storages.RDBStorage(sys.argv[1], {options}).upgrade()"
    result = subprocess.run([sys.executable, "-c", script, address], capture_output=True, text=True)
    if result.returncode:
        cause = result.stderr.strip().rpartition("\n")[2]
        raise InputError(
            f"The storage is from an older Optuna, and a copy could not be upgraded: {cause}"
        )

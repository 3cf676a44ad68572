"""Opening an Optuna study without changing or creating anything."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import optuna
import sqlalchemy
from optuna.exceptions import OptunaError
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from sqlalchemy.exc import SQLAlchemyError

from mmbo_tune.errors import InputError
from mmbo_tune.text import listing

SQLITE_MARK, JOURNAL_MARK = b"SQLite format 3\0", b'{"op_code":'


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(SQLITE_MARK))


def is_storage(source: object) -> bool:
    """Whether a source is a storage URL, an SQLite file or a journal file."""
    if not isinstance(source, str | Path):
        return False
    if "://" in str(source):
        return True
    return Path(source).is_file() and _start_of(Path(source)).startswith(
        (SQLITE_MARK, JOURNAL_MARK)
    )


@contextmanager
def opened_study(source: str | Path, name: str | None) -> Iterator[optuna.Study]:
    """The study of this name, or the only one. A file is read from a copy."""
    with ExitStack() as stack:
        try:
            storage = _storage(str(source), stack)
            names = optuna.get_all_study_names(storage)
        except InputError:
            raise
        except (SQLAlchemyError, OptunaError, ImportError, RuntimeError, ValueError) as error:
            raise InputError(f"Cannot read the storage: {str(error).splitlines()[0]}") from None
        if not names:
            raise InputError("The storage holds no study.")
        if name not in names and (name is not None or len(names) > 1):
            raise InputError(f"Choose a study with --study. Studies: {listing(names)}.")
        yield optuna.load_study(study_name=name or names[0], storage=storage)


def _storage(source: str, stack: ExitStack) -> BaseStorage:
    url = sqlalchemy.make_url(source) if "://" in source else None
    if url is None or url.get_backend_name() == "sqlite":
        path = Path(source if url is None else (url.database or "").removeprefix("file:"))
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "storage"
        shutil.copyfile(path, copy)
        if _start_of(copy).startswith(JOURNAL_MARK):
            return JournalStorage(JournalFileBackend(str(copy)))
        for suffix in ("-wal", "-journal"):
            if Path(f"{path}{suffix}").exists():
                shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
        url = sqlalchemy.URL.create("sqlite", database=str(copy))
    engine = sqlalchemy.create_engine(url)
    stack.callback(engine.dispose)
    # Optuna would set up a database that lacks its tables.
    if not {"studies", "version_info", "alembic_version"} <= set(
        sqlalchemy.inspect(engine).get_table_names()
    ):
        raise InputError("The database is not an Optuna storage.")
    storage = RDBStorage(url.render_as_string(hide_password=False), skip_table_creation=True)
    stack.callback(storage.engine.dispose)
    return storage

"""Which files a source stands for, and writing files whole or not at all."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote
from uuid import uuid4

#: SQLite keeps part of a database in files whose names end in these.
SQLITE_COMPANIONS = ("-wal", "-journal", "-shm")


def spellings_of(source: str | Path) -> list[Path]:
    """The files that a path, an SQLite URL or a ``file:`` URI may mean, likeliest first.

    SQLAlchemy and SQLite each may undo percent escapes, depending on their versions and on the
    URL's options. The list is empty for a database on a server.
    """
    text = str(source)
    url = re.fullmatch(r"sqlite(?:\+\w+)?://[^/]*/([^?]*).*|(file:[^?]*).*", text, re.I | re.S)
    if url is None:
        return [] if "://" in text else [Path(text)]
    name = url[1] or url[2] or ""
    names = [unquote(name), name, unquote(unquote(name))]
    # A URI may name this machine, end in a fragment, and have a slash before a Windows drive.
    uri = r"^file:(//[^/]*)?(/(?=[a-z]:))?|#.*"
    bare = [re.sub(uri, "", n, flags=re.I) for n in names if n.lower().startswith("file:")]
    whole = [text] if url[2] else []
    return [Path(name) for name in dict.fromkeys(whole + bare + names) if "\0" not in name]


def is_same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file, through any links. The file need not exist."""
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def belongs_to(target: Path, source: str | Path) -> bool:
    """Whether writing ``target`` would change what ``source`` holds."""
    paths = [os.path.realpath(path) for path in spellings_of(source)]
    suffixes = ("", *SQLITE_COMPANIONS)
    return any(is_same_file(target, Path(path + suffix)) for path in paths for suffix in suffixes)


def check_writable(path: Path) -> None:
    """Refuse a read-only file. Its folder, or an administrator, could replace it all the same."""
    if path.is_file() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "the file is read-only", str(path))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file to write, which takes the place of ``path`` if the block ends well."""
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device holds nothing to lose, and must stay what it is
        return
    check_writable(path)
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{uuid4().hex}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        scratch.unlink(missing_ok=True)

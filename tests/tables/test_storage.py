import lzma
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from mmbo_tune.replay import list_optima


@pytest.fixture
def old(tmp_path):
    """A grid of 14 trials that Optuna 2.10.1 stored, in a folder with an awkward name."""
    path = tmp_path / "50% of é" / "old study.db"
    path.parent.mkdir()
    path.write_bytes(lzma.decompress(Path(__file__).with_name("optuna_2_10.db.xz").read_bytes()))
    return path


def test_an_older_optunas_study_is_read_from_an_upgraded_copy(old):
    before = old.read_bytes()
    assert list_optima(old)[0].params == {"n": 5, "kind": "b"}
    assert (old.read_bytes(), list(old.parent.iterdir())) == (before, [old])


def test_a_newer_optunas_study_is_refused(old):
    with closing(sqlite3.connect(old)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'v99'")
    with pytest.raises(ValueError, match="newer Optuna"):
        list_optima(old)


def test_the_copy_is_closed_before_it_is_deleted(old, monkeypatch):
    """Windows refuses to delete an open file."""

    still_open, remove = [], shutil.rmtree

    def checked(folder, **options):
        still_open.append([f for f in psutil.Process().open_files() if f.path.startswith(folder)])
        remove(folder, **options)

    (old.parent / "temporary files").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(old.parent / "temporary files"))
    monkeypatch.setattr(shutil, "rmtree", checked)
    assert list_optima(old)
    assert still_open == [[]]

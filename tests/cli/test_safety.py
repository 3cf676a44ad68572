"""No command destroys its input, leaves half a file, or shows a password."""

import os
import shutil
import traceback

import optuna
import pytest

from mmbo_bench.paper.resnext import REDUCED_TABLE
from mmbo_tune.files import replacing
from mmbo_tune.replay import list_optima
from mmbo_tune.text.passwords import without_passwords

SPELLINGS = [
    "my v.db",
    "./link.db",
    "hard.db",
    "sqlite:///my v.db?timeout=10",
    "sqlite+pysqlite:///my%20v.db",
    "sqlite:///{folder}/../{folder.name}/link.db",
    "sqlite:///file:my%20v.db?mode=ro&uri=true",
    "sqlite:///file://localhost{folder}/my%2520v.db?uri=true",
    "file:my%20v.db?mode=ro",
    "file://{folder}/my%20v.db",
]
ADDRESSES = [
    "postgresql://me:hunter2@/db:x:y",
    "postgresql://me:hunter2/db",
    "postgresql:/me:hunter2@/db",
    "postgresql//me:hunter2@/db",
    "post gres://me:hunter2@/db",
    "me:hunter2@server/db",
    "nonsense://me:p@ss:hunter2@/db",
    "nonsense://me:a b/hunter2@/db",
    "://me@/db?password=hunter2",
    "sqlite://me:hunter2@server:port/v.db",
]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = optuna.create_study(storage="sqlite:///v.db")
    study.enqueue_trial({"x": 1}, {"data": "postgresql://me:hunter2@/db"})
    study.optimize(lambda trial: trial.suggest_int("x", 1, 1), n_trials=1)
    path = shutil.copy("v.db", tmp_path / "my v.db")
    (tmp_path / "link.db").symlink_to(path)
    os.link(path, "hard.db")
    return path


@pytest.mark.parametrize("source", SPELLINGS)
@pytest.mark.parametrize("output", ["my v.db", "link.db", "hard.db"])
def test_an_output_never_replaces_the_input_however_it_is_spelt(cli, stored, source, output):
    source, before = source.format(folder=stored.parent), stored.read_bytes()
    assert "is the input" in cli("optima", source, "--output", output).stderr
    assert stored.read_bytes() == before
    assert cli("optima", source, "--output", "other.csv").returncode == 0


def test_an_output_replaces_neither_a_databases_log_nor_the_other_output(cli, stored):
    assert "is the input" in cli("optima", "link.db", "--output", "my v.db-wal").stderr
    both = cli("optima", stored, "--output", "a.png", "--plot", stored.parent / "a.png")
    assert "both the picture and the output" in both.stderr


def test_the_experiments_leave_their_table_alone(cli, tmp_path):
    before = REDUCED_TABLE.read_bytes()
    table = shutil.copy(REDUCED_TABLE, tmp_path / "cifar.csv")
    assert "is the input" in cli("paper", "cifar", "--table", table, "--output", tmp_path).stderr
    (tmp_path / "link.csv").symlink_to(REDUCED_TABLE)
    replay = cli("replay", "--output", tmp_path / "link.csv", program="cifar_experiment")
    assert "is the input" in replay.stderr
    assert table.read_bytes() == REDUCED_TABLE.read_bytes() == before


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(OSError, match=r"out\.csv"), replacing(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_write_through_a_link_keeps_the_link_and_the_permissions(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with replacing(tmp_path / "link") as scratch:
        scratch.write_text("new")
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("address", ADDRESSES)
def test_no_error_shows_a_password(cli, address):
    results = [
        cli("optima", address),
        cli("replay", address),
        cli("optima", "a.csv", address),
        cli("replay", address, program="cifar_experiment"),
    ]
    assert [(r.returncode, "hunter2" in r.stdout + r.stderr) for r in results] == [(2, False)] * 4
    with pytest.raises((ValueError, OSError)) as caught:
        list_optima(address)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("address", ADDRESSES[:-1])
def test_the_searcher_shows_no_password(address):
    pytest.importorskip("ray.tune")
    from mmbo_tune.ray import MultimodalSearch

    with pytest.raises(ValueError, match="storage") as caught:
        MultimodalSearch(storage=address)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_no_report_shows_a_password_that_a_trial_recorded(cli, stored):
    printed = cli("optima", stored).stdout + cli("optima", stored, "--json", "--output", "o").stdout
    everything = printed + (stored.parent / "o").read_text("utf-8")
    assert (everything.count("me:***@"), everything.count("hunter2")) == (3, 0)


@pytest.mark.parametrize("text", ["a@b.org", "http://server:80/a", r"C:\a@b\c.csv", "width=4:48:2"])
def test_text_without_a_password_is_left_alone(text):
    assert without_passwords(text, text) == text


@pytest.mark.parametrize("command", ["optima", "report", "suggest"])
def test_a_file_that_is_read_only_is_not_replaced(cli, tmp_path, command):
    (target := tmp_path / ("kept.md" if command == "report" else "kept.csv")).write_text("mine")
    target.chmod(0o444)
    done = cli(command, REDUCED_TABLE, "--output", target)
    assert done.returncode == 2
    assert "read-only" in done.stderr
    assert target.read_text() == "mine"


def test_csv_output_spells_out_escape_characters(cli, tmp_path):
    (table := tmp_path / "t.csv").write_text("kind,accuracy\na\x1b[2J,0.9\nb,0.5\nc,0.4\n")
    cli("optima", table, "--output", tmp_path / "out.csv")
    assert r"a\x1b[2J" in (tmp_path / "out.csv").read_text()


def test_markdown_carries_the_notes_on_the_input_that_the_page_does(cli, tmp_path):
    (table := tmp_path / "t.csv").write_text("depth,accuracy\n1,0.7\n2,0.9\n3,\n4,0.5\n")
    for name in ("out.md", "out.html"):
        cli("report", table, "--output", tmp_path / name)
        assert "Left out 1 row with no accuracy" in (tmp_path / name).read_text()

"""``mmbo-tune run`` on this machine, with real processes."""

import json
import shlex
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from mmbo_tune.errors import InputError
from mmbo_tune.loop import process
from mmbo_tune.loop.command import Command
from mmbo_tune.loop.devices import Gpus
from tests.loop.programs import (
    DEFAULTS,
    RANGES,
    TRAIN,
    launch,
    starts,
    survivors,
    trials,
    wait_for,
)

pytestmark = [
    pytest.mark.usefixtures("project"),
    pytest.mark.skipif(sys.platform == "win32", reason="run needs process groups"),
]


def shell(script):
    return ["--metric=y", "--range=x=1:100", "--output=out", "--", "sh", "-c", script, "sh", "{x}"]


@pytest.mark.long
def test_a_script_is_pruned_confirmed_and_reported(cli):
    options = ["--metric=loss", "--range=rate=1e-6:1:log", "--range=depth=1:10", "--output=out"]
    options += [*DEFAULTS, "--trials=30", "--workers=2", "--cost=size", "--gpus=4,7"]
    result = cli("run", *options, *TRAIN, "--seed={seed}", "--pause=0.04")
    states = Counter(trial.state.name for trial in trials())
    assert result.returncode == 0 and states.total() == 30 == len(starts()) and states["PRUNED"]
    assert all(
        t.user_attrs["size"] == pytest.approx(400 * t.params["depth"]) for t in trials() if t.value
    )
    assert {start["CUDA_VISIBLE_DEVICES"] for start in starts()} == {"4", "7"}
    assert len({start["seed"] for start in starts()}) == 30 and not survivors()
    assert "beats the baseline" in result.stdout and Path("out/report.html").exists()
    # The printed command gives the result of the choice's first run again.
    best = json.loads(Path("out/best.json").read_text())
    again = subprocess.check_output(shlex.split(result.stdout.splitlines()[-1]), text=True)
    assert float(again.rpartition("=")[2]) == next(t.value for t in trials() if t.params == best)


def test_a_value_is_one_argument_as_it_was_typed(cli):
    choices = ["a b; touch made $(touch made)", "true", "007", "None", "{depth}", "1e-3"]
    names = ["--rate={rate}", "--depth={depth}", "--name={name}", '--json={"a": {"b": ${c}}}']
    ranges = ["--range=rate=0.1", "--range=depth=2", f"--range=name={','.join(choices)}"]
    cli("run", "--metric=loss", *ranges, "--trials=7", *TRAIN, *names)
    assert {start["name"] for start in starts()} == set(choices) and not Path("made").exists()
    assert {start["json"] for start in starts()} == {'{"a": {"b": ${c}}}'}


def test_arguments():
    params, folder = {"a": -1e-5, "b": 3}, Path("d")
    assert Command(["p", "{dir}/{seed}"]).arguments(params, 7, folder) == [
        *("p", "d/7", "--a=-0.00001", "--b=3")
    ]
    assert Command(["p", "{a}", "x{b}{b}"]).arguments(params, 7, folder) == ["p", "-0.00001", "x33"]
    assert Command(["p", "{seed}"]).arguments({"seed": 1}, 7, folder) == ["p", "1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*RANGES], "Give the command after --"),
        ([*RANGES[1:], *TRAIN], "--metric"),
        (["--metric=loss", *TRAIN], "--range"),
        ([*RANGES, *TRAIN, "--rate={rate}"], "The command has no {depth}"),
        ([*RANGES, *TRAIN, "--rate", "{lr}"], "The command has {lr}"),
        ([*RANGES, "--default=rate", *TRAIN], "--default 'rate' is not a name and a value"),
        ([*RANGES, "--default=rate=0.1", *TRAIN], "needs a default for depth"),
        ([*RANGES, "--range=a=1,1.0", *TRAIN], "stand for the same value"),
        ([*RANGES, "--gpus=0", *TRAIN], "ends in a comma"),
        ([*RANGES, "--", "no-such-program"], "Cannot run the command"),
    ],
)
def test_mistakes_are_named_before_any_training(cli, arguments, message):
    result = cli("run", *arguments)
    assert result.returncode == 2 and message in result.stderr and not starts()


def test_a_crash_fails_its_trial_alone_and_names_its_log(cli):
    result = cli("run", "--trials=8", *shell("echo y=$1; [ $1 -gt 50 ] || kill -SEGV $$"))
    failed = [trial for trial in trials() if trial.state.name == "FAIL"]
    assert result.returncode == 0 and failed and all(t.params["x"] <= 50 for t in failed)
    assert f"Segmentation fault. Its log is out/logs/{failed[0].number}.log" in result.stderr
    assert Path(f"out/logs/{failed[0].number}.log").read_text() == f"y={failed[0].params['x']}\n"


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("echo val_y=$1 lr: 3", ["never printed a number for y", "with a number: val_y, lr."]),
        ("printf 'no \\033]0;x\\033c module' >&2; exit 3", ['exited with 3, after "no ', "module"]),
        ("echo y=$1; echo y=nan", ["ended with y nan"]),
    ],
)
def test_a_broken_script_stops_the_run_and_a_mended_one_starts_anew(cli, script, said):
    result = cli("run", "--workers=2", *shell(script + "; : {dir}"))
    assert result.returncode == 2 and len(trials()) in (5, 6) and "\x1b" not in result.stderr
    assert all(words in result.stderr for words in said)
    Path("out/trials/0/checkpoint").touch()
    assert not cli("run", "--trials=2", *shell("ls {dir}; echo y=$1")).returncode
    assert [trial.value for trial in trials()] == [trial.params["x"] for trial in trials()]
    assert "checkpoint" not in Path("out/logs/0.log").read_text()


@pytest.mark.parametrize("option", ["--cost=size", "--limit=size<=9"])
def test_a_cost_that_is_never_printed_is_found_out_at_once(cli, option):
    result = cli("run", option, *shell("echo y=$1 bytes=3"))
    assert "'size' is in no complete trial" in result.stderr and "y, bytes" in result.stderr
    assert [trial.state.name for trial in trials()] == ["COMPLETE"]


def test_limits_hold_in_the_search_and_in_the_choice(cli):
    options = ["--maximize", "--trials=14", "--limit=x<=80", "--limit=size<=100"]
    result = cli("run", *options, *shell("echo y=$1 size=$(($1 * 2))"))
    assert int(result.stderr.rpartition("best ")[2].partition(")")[0]) <= 50
    assert max(trial.params["x"] for trial in trials()) <= 80
    assert 40 <= json.loads(Path("out/best.json").read_text())["x"] <= 50


def test_a_changed_command_or_metric_is_refused_and_no_secret_is_stored(cli):
    first = shell("echo y=$1 z=1 # hunter22")
    cli("run", "--trials=2", *first)
    assert "in its command," in cli("run", *shell("echo y=1")).stderr
    assert "in its metric," in cli("run", "--metric=z", *first[1:]).stderr
    assert "finished" in cli("run", "--trials=2", "--workers=2", *first).stderr
    assert len(trials()) == 2
    assert not any(b"hunter22" in path.read_bytes() for path in Path("out").glob("*.*"))


def test_what_a_program_leaves_in_the_background_is_ended(cli):
    script = (
        """sleep 600 & echo "{\\"pids\\": [$!]}" >>starts; (sleep 0.1; printf "\\ny=$1\\n") &"""
    )
    assert not cli("run", "--trials=2", *shell(script)).returncode
    assert len(starts()) == 2 and not survivors()


def test_a_crash_leaves_no_child_even_in_another_session(cli, monkeypatch):
    monkeypatch.setattr(process, "GRACE", 0.2)
    Path("hold").touch()
    cli("run", *RANGES, "--default=rate=0.1", "--default=depth=9", "--trials=1", *TRAIN)
    assert len(starts()[0]["pids"]) == 3 and not survivors()


def test_the_deadline_ends_a_trial_which_then_waits(cli, monkeypatch):
    monkeypatch.setattr(process, "GRACE", 0.2)
    Path("hold").touch()
    result = cli("run", *RANGES, *DEFAULTS, "--hours=0.0006", *TRAIN)
    assert "No trial has finished" in result.stderr and len(starts()) == 1 and not survivors()
    Path("hold").unlink()
    cli("run", *RANGES, *DEFAULTS, "--trials=1", *TRAIN)
    assert [(t.state.name, t.params["rate"]) for t in trials()] == [("COMPLETE", 0.1)]


@pytest.mark.long
def test_the_time_before_a_checkpoint_counts(cli):
    script = "cd {dir}; [ -e half ] || { touch half; sleep 0.5; echo y=9; sleep 600; }; echo y=$1"
    cli("run", "--hours=0.0008", *shell(script))
    cli("run", "--trials=1", *shell(script))
    (trial,) = trials()
    assert trial.value == trial.params["x"] and trial.user_attrs["duration"] >= 0.5


@pytest.mark.long
@pytest.mark.parametrize(
    "order", [pytest.param("SIGINT", marks=pytest.mark.slow), "SIGTERM", "SIGKILL"]
)
def test_a_signal_leaves_nothing_running_and_loses_nothing(cli, order):
    arguments = [*RANGES, *DEFAULTS, "--workers=2", *TRAIN]
    cli("run", "--trials=3", *arguments)
    Path("hold").touch()
    with launch("--trials=7", *arguments) as driver:
        wait_for(lambda: len(starts()) == 5, driver)
        assert "Another run is using" in cli("run", *arguments).stderr
        driver.send_signal(number := getattr(signal, order))
        output = driver.communicate(timeout=60)[0]
    if order == "SIGKILL":
        wait_for(lambda: not survivors())
    else:
        assert driver.returncode == 128 + number and "Traceback" not in output and not survivors()
    Path("hold").unlink()
    assert not cli("run", "--trials=7", *arguments).returncode
    settings = [(start["rate"], start["depth"]) for start in starts()]
    assert len(settings) == 9 and set(settings[3:5]) == set(settings[5:7])
    assert len(trials()) == 7 and all(trial.state.is_finished() for trial in trials())


@pytest.mark.parametrize(
    ("text", "workers", "visible", "shares"),
    [
        ("0,1,2,3", 2, None, ["0,1", "2,3"]),
        ("0,1", None, None, ["0", "1"]),
        ("0,1", 3, None, ["0", "1", "0"]),
        ("3,", None, None, ["3"]),
        ("1", None, "GPU-a,GPU-b", ["GPU-a", "GPU-b"]),
        ("2", None, "4,5,6,7,8", ["4,5", "6,7"]),
        ("0.5", None, "2,3", ["2", "3", "2", "3"]),
        ("1", 2, None, ["0", "1"]),
        (None, 2, "0,1", [None, None]),
    ],
)
def test_each_worker_gets_its_devices(text, workers, visible, shares, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    environments = Gpus.parse(text).environments(workers)
    assert [own.get("CUDA_VISIBLE_DEVICES") for own in environments] == shares


def test_too_few_gpus_are_refused(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    with pytest.raises(InputError, match="needs 2 GPUs, and this machine shows 1"):
        Gpus.parse("1").environments(2)

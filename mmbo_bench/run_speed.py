"""What ``mmbo-tune run`` adds to the time of the program that it tunes."""

import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from mmbo_tune.history.opening import open_source

#: Sleeps, and then prints a noisy learning curve of nine epochs.
PROGRAM = """BEGIN {
    if (pause) system("sleep " pause)
    srand(seed)
    final = 0.2 + 0.01 * (log(rate) + 7) ^ 2 + 0.01 * (depth - 5) ^ 2 + (drop - 0.2) ^ 2
    for (epoch = 1; epoch <= 9; epoch++) print "loss:", final + 1 / epoch + 0.01 * rand()
}"""
RANGES = {"rate": ("1e-6:1:log", "0.1"), "depth": ("1:10", "2"), "drop": ("0:0.8", "0.5")}


@dataclass(frozen=True)
class RunTiming:
    """The seconds ``added`` to a trial, and the share of the time that 8 workers are ``busy``.

    ``fixed`` is the time to start the command and to write its report, which is in neither.
    """

    added: float
    busy: float
    fixed: float


def _seconds_of(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def _program(pause: float, values: dict[str, str]) -> list[str]:
    return ["awk", *(f"-v{n}={v}" for n, v in {"pause": pause, **values}.items()), PROGRAM]


def _tuned(trials: int, workers: int, pause: float) -> tuple[float, float]:
    """The seconds from the first trial's start to the last one's end, and of the whole command."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mmbo_tune", "run", "--metric=loss", f"--output={folder}"]
        command += [f"--trials={trials}", f"--workers={workers}"]
        for name, (text, default) in RANGES.items():
            command += [f"--range={name}={text}", f"--default={name}={default}"]
        program = _program(pause, {name: f"{{{name}}}" for name in (*RANGES, "seed")})
        whole = _seconds_of([*command, "--", *program])
        done = open_source(Path(folder, "study.db"), None).trials
    times = [t for trial in done for t in (trial.datetime_start, trial.datetime_complete) if t]
    return (max(times) - min(times)).total_seconds(), whole


def run_timing(trials: int = 60, rounds: int = 10, pause: float = 5.0) -> RunTiming:
    """One worker on a program that takes no time, and eight for ``rounds`` trials each."""
    alone = _seconds_of(_program(0, {name: default for name, (_, default) in RANGES.items()}))
    seconds, whole = _tuned(trials, 1, 0)
    busy = rounds * pause / _tuned(8 * rounds, 8, pause)[0]
    return RunTiming(seconds / trials - alone, busy, whole - seconds)

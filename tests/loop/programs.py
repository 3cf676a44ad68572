"""A training script, and the means to watch ``mmbo-tune run`` tune it."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

from mmbo_tune.history.opening import open_source

#: It records each start. While the file "hold" exists, it hangs, with children that resist.
SCRIPT = """
import json, math, os, random, subprocess, sys, time
given = dict(word.lstrip("-").partition("=")[::2] for word in sys.argv[1:])
pids = [os.getpid()]
if held := os.path.exists("hold"):
    deaf = ["sh", "-c", "trap '' TERM; while :; do sleep 1; done"]
    pids += [subprocess.Popen(deaf, start_new_session=own).pid for own in (False, True)]
seen = {name: os.environ.get(name) for name in ("CUDA_VISIBLE_DEVICES", "OMP_NUM_THREADS")}
with open("starts", "a") as file:
    print(json.dumps(given | seen | {"pids": pids}), file=file)
rate, depth = float(given["rate"]), int(given["depth"])
if depth > 8:
    sys.exit("out of memory")
final = 0.2 + 0.05 * (math.log10(rate) + 3) ** 2 + 0.01 * (depth - 5) ** 2
luck = random.Random(given.get("seed", 0)).gauss(0, 0.002)
print(f"size: {depth * 400}" if depth < 3 else f"size: {depth * 0.4:.1f}k")
for epoch in range(1, 10):
    print(f"epoch {epoch}/9 train_loss=9 loss={final + luck + 1 / epoch - 1 / 9}")
    time.sleep(600 if held else float(given.get("pause", 0)))
"""
RANGES = ["--metric=loss", "--range=rate=1e-6:1:log", "--range=depth=1:8", "--output=out"]
DEFAULTS = ["--default=rate=0.1", "--default=depth=2"]
TRAIN = ["--", sys.executable, "-S", "train.py"]


def launch(*arguments):
    """The command in a process of its own, in the present folder."""
    return subprocess.Popen(
        [sys.executable, "-m", "mmbo_tune", "run", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def starts():
    path = Path("starts")
    return list(map(json.loads, path.read_text().split("\n")[:-1])) if path.exists() else []


def trials():
    return open_source("out/study.db", None).trials


def survivors():
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [pid for start in starts() for pid in start["pids"] if is_alive(pid)]


def wait_for(condition, process=None):
    deadline = time.monotonic() + 90
    while not condition():
        assert process is None or process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.02)

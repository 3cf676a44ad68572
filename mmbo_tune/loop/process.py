"""Running a program so that none of it outlives its trial, or the process that started it.

The program leads a session of its own. A guard beside it waits on a pipe from the starter. If that
closes without a word, as after ``kill -9``, the guard runs this file to end the session. So this
file must import nothing of our own.
"""

import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from uuid import uuid4

import psutil

#: A program has this many seconds to obey SIGTERM.
GRACE = 3.0
# A silent program is looked at this often. What it left in the background is heard for this long.
POLL, LINGER = 0.1, 0.5
# A Ray worker kills its own children as it exits, so the guard is a grandchild.
GUARD = ("sh", "-c", 'exec 3<&0; (read -r _ <&3 || exec "$@") & wait', "guard")
#: This variable marks a process even after it has left the session and lost its parent.
MARK = "MMBO_TUNE_PROCESS"


@contextmanager
def started(
    arguments: Sequence[str], folder: str, environment: Mapping[str, str]
) -> Iterator["subprocess.Popen[bytes]"]:
    """The running program, with both its outputs in one pipe. No shell reads its arguments."""
    quiet, pipe, mark = subprocess.DEVNULL, subprocess.PIPE, uuid4().hex
    with subprocess.Popen(
        arguments,
        cwd=folder,
        env={**environment, MARK: mark},
        stdin=quiet,
        stdout=pipe,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as process:
        guard = None
        try:
            words = [*GUARD, sys.executable, "-P", __file__, str(process.pid), mark]
            guard = subprocess.Popen(
                words, stdin=pipe, stdout=quiet, stderr=quiet, start_new_session=True
            )
            yield process
        finally:
            # A program that ends well may leave a daemon on purpose, as a compiler's cache does.
            end_session(process.pid, None if process.poll() == 0 else mark)
            if guard is not None:
                guard.communicate(b"\n")


def output_of(process: "subprocess.Popen[bytes]") -> Iterator[bytes]:
    """The output as it comes, until the program has ended. A silence gives empty pieces."""
    assert process.stdout is not None
    pipe, last_call = process.stdout.fileno(), None
    while True:
        is_ready = select.select([pipe], [], [], POLL)[0]
        piece = os.read(pipe, 1 << 20) if is_ready else b""
        if is_ready and not piece:
            break
        # The time is looked at before the piece is handed on, which may take long.
        is_late = last_call is not None and time.monotonic() > last_call
        if last_call is None and process.poll() is not None:
            last_call = time.monotonic() + LINGER
        yield piece
        if is_late:
            return
    while process.poll() is None:
        with suppress(subprocess.TimeoutExpired):
            process.wait(POLL)
        yield b""


def end_session(leader: int, mark: str | None = None) -> None:
    """End the processes of a session or with a mark, and their descendants. SIGTERM comes first."""
    members: set[psutil.Process] = set()
    for order in signal.SIGTERM, signal.SIGKILL:
        members |= _members(leader, mark)
        for member in members:
            with suppress(psutil.Error):
                member.send_signal(order)
        deadline = time.monotonic() + GRACE
        while any(map(_is_alive, members)) and time.monotonic() < deadline:
            time.sleep(0.005)


def _members(leader: int, mark: str | None) -> set[psutil.Process]:
    """A launcher such as torchrun gives its children sessions of their own."""
    members = set()
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            is_marked = mark and psutil.Process(pid).environ().get(MARK) == mark
            if is_marked or (pid and os.getsid(pid) == leader):
                member = psutil.Process(pid)
                members |= {member, *member.children(recursive=True)}
    return members


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


if __name__ == "__main__":
    end_session(int(sys.argv[1]), sys.argv[2])

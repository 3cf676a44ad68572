"""The GPUs and the cores that each worker on this machine gets."""

import math
import os
import shutil
import subprocess
from dataclasses import dataclass

from mmbo_tune.errors import InputError
from mmbo_tune.text.numbers import parse_number
from mmbo_tune.text.words import counted

VISIBLE, THREADS = "CUDA_VISIBLE_DEVICES", "OMP_NUM_THREADS"


@dataclass(frozen=True)
class Gpus:
    """The option ``--gpus``: a ``count`` for each trial, or the ``listed`` devices for all."""

    count: float = 0.0
    listed: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str | None) -> "Gpus":
        """A list has a comma."""
        if text is None:
            return cls()
        if "," in text and (listed := _items(text)):
            return cls(listed=listed)
        if (count := parse_number(text)) is None or count <= 0 or (count > 1 and count % 1):
            raise InputError(
                f"--gpus {text} is neither the GPUs for each trial, such as 1 or 0.5, nor a list "
                "of devices, such as 0,1. A list of one device ends in a comma: --gpus 0,"
            )
        return cls(count)

    def environments(self, workers: int | None) -> list[dict[str, str]]:
        """The variables of each worker. By default there are as many as the GPUs allow, or one."""
        devices, each = self.listed, max(len(self.listed) // (workers or math.inf), 1)
        if self.count:
            sharing, each = max(int(1 / self.count + 1e-9), 1), math.ceil(self.count)
            needed = math.ceil((workers or 1) / sharing) * each
            # Where nothing lists the devices, as with AMD's, they are taken to be there.
            devices = tuple(map(str, range(needed))) if (found := _present()) is None else found
            if len(devices) < needed:
                raise InputError(
                    f"--gpus {self.count:g} for {counted(workers or 1, 'worker')} needs "
                    f"{counted(needed, 'GPU')}, and this machine shows {len(devices)}."
                )
            workers = workers or len(devices) // each * sharing
        workers, each = workers or len(devices) or 1, int(each)
        environments: list[dict[str, str]] = [{} for _ in range(workers)]
        for worker, own in enumerate(environments):
            if devices:
                first = worker * each % len(devices)
                own[VISIBLE] = ",".join(devices[first : first + each])
            if workers > 1 and THREADS not in os.environ:  # each would start a thread a core
                own[THREADS] = str(max(_cores() // workers, 1))
        return environments


def _items(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, map(str.strip, text.split(",")))))


def _present() -> tuple[str, ...] | None:
    """The devices that this process may use, if anything tells."""
    if VISIBLE in os.environ:
        return tuple(item for item in _items(os.environ[VISIBLE]) if item != "-1")
    if shutil.which("nvidia-smi") is None:
        return None
    words = ["nvidia-smi", "--query-gpu=index", "--format=csv,noheader"]
    result = subprocess.run(words, capture_output=True, text=True)
    return () if result.returncode else tuple(result.stdout.split())


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

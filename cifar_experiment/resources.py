"""What each trial gets of a cluster, and how many run at once."""

import math
from dataclasses import dataclass

from mmbo_tune.errors import InputError

Node = dict[str, float]
# An autoscaler adds nodes only for trials that wait, so this many are asked for unless more fit.
WAITING_TRIALS = 4


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Where trials run and what each gets. ``gpus=None`` means one, if any is or is to come."""

    address: str | None = None
    cpus: float = 1
    gpus: float | None = None
    concurrency: int | None = None
    wait_for_nodes: bool = False

    def __post_init__(self) -> None:
        if not self.cpus > 0:
            raise InputError(f"--cpus must be above 0, not {self.cpus:g}.")
        if self.gpus is not None and not (0 <= self.gpus <= 1 or self.gpus % 1 == 0 < self.gpus):
            raise InputError(f"--gpus must be a fraction or a whole number, not {self.gpus:g}.")
        if self.concurrency is not None and self.concurrency < 1:
            raise InputError(f"--concurrency must be at least 1, not {self.concurrency}.")


@dataclass(frozen=True)
class Allocation:
    """What a trial gets on the connected cluster, and how many run at once."""

    per_trial: dict[str, float]
    concurrency: int
    cpu_only: bool = False


def allocate(wanted: Resources, nodes: list[Node]) -> Allocation:
    """Fit the request to the nodes that there are or can be. Tune would wait for ever."""
    any_gpu = wanted.wait_for_nodes or any(node.get("GPU") for node in nodes)
    gpus = float(any_gpu) if wanted.gpus is None else wanted.gpus
    slots = _slots(nodes, wanted.cpus, gpus)
    if slots < (wanted.concurrency or 1) and not wanted.wait_for_nodes:
        have = "; ".join(f"{n.get('CPU', 0):g} CPU, {n.get('GPU', 0):g} GPU" for n in nodes[:8])
        raise InputError(
            f"The cluster has room for {slots} trials of {wanted.cpus:g} CPU and {gpus:g} GPU, "
            f"not {wanted.concurrency or 1} (nodes: {have}). "
            "Lower --cpus, --gpus or --concurrency. If more nodes will come, give --wait-for-nodes."
        )
    concurrency = wanted.concurrency or max(slots, WAITING_TRIALS if wanted.wait_for_nodes else 1)
    if 0 < gpus < 1:
        # Ray fills one GPU with fractions before it uses the next, so reserve as much as all can.
        wider = (math.floor(1e4 / parts) / 1e4 for parts in range(1, min(int(1 / gpus), 100)))
        gpus = next((g for g in wider if _slots(nodes, wanted.cpus, g) >= concurrency), gpus)
    return Allocation(_needs(wanted.cpus, gpus), concurrency, cpu_only=wanted.gpus == 0)


def _needs(cpus: float, gpus: float) -> dict[str, float]:
    return {name: need for name, need in (("CPU", cpus), ("GPU", gpus)) if need}


def _slots(nodes: list[Node], cpus: float, gpus: float) -> int:
    """How many such trials fit on the nodes."""
    needs = _needs(cpus, gpus).items()
    return sum(min(_shares(node.get(name, 0), need) for name, need in needs) for node in nodes)


def _shares(available: float, need: float) -> int:
    """How often ``need`` fits. A fraction of a device cannot straddle two."""
    return int(available) * int(1 / need + 1e-9) if need < 1 else int(available / need)

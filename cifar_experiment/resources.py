"""What each trial gets of a cluster, and how many run at once."""

from dataclasses import dataclass

from mmbo_tune.errors import InputError

Node = dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Where trials run and what each gets. ``gpus=None`` means one if the cluster has any."""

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
    gpus = float(any(node.get("GPU") for node in nodes)) if wanted.gpus is None else wanted.gpus
    per_trial = {name: need for name, need in (("CPU", wanted.cpus), ("GPU", gpus)) if need}
    slots = sum(
        min(_shares(node.get(n, 0), need) for n, need in per_trial.items()) for node in nodes
    )
    if slots < (wanted.concurrency or 1) and not wanted.wait_for_nodes:
        have = "; ".join(f"{n.get('CPU', 0):g} CPU, {n.get('GPU', 0):g} GPU" for n in nodes[:8])
        raise InputError(
            f"The cluster has room for {slots} trials of {wanted.cpus:g} CPU and {gpus:g} GPU, "
            f"not {wanted.concurrency or 1} (nodes: {have}). "
            "Lower --cpus, --gpus or --concurrency. If more nodes will come, give --wait-for-nodes."
        )
    return Allocation(per_trial, wanted.concurrency or max(slots, 1), cpu_only=wanted.gpus == 0)


def _shares(available: float, need: float) -> int:
    """How often ``need`` fits. A fraction of a device cannot straddle two."""
    return int(available) * int(1 / need + 1e-9) if need < 1 else int(available / need)

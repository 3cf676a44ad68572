"""Which device trains a network, and what each kind of device needs."""

import gc
import os
import socket
from collections.abc import Sequence

import torch

# Besides torch's own exception, these words in an error mean that memory ran out.
OUT_OF_MEMORY = (
    "out of memory",
    "can't allocate memory",
    "_STATUS_ALLOC_FAILED",
    "_DEVICE_ALLOCATION_FAILED",  # this and the next are cuDNN 9's
    "_HOST_ALLOCATION_FAILED",
    "ErrorMemoryAllocation",
)
# cuDNN says this if memory runs out while it seeks an algorithm. It has other causes too.
NO_ENGINE = "unable to find an engine"
# A network is blamed for lack of memory only if this much of its share of the GPU was there for it.
LEAST_FREE = 0.75


def best_device() -> torch.device:
    """CUDA, then MPS, then the CPU."""
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


def allotted_device(gpus: Sequence[object], *, cpu_only: bool) -> torch.device:
    """The device of a worker to which Ray gave these GPUs."""
    if not gpus:
        # A cluster that was already running shows such a worker the GPUs of other trials.
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
        return torch.device("mps" if torch.backends.mps.is_available() and not cpu_only else "cpu")
    if (device := best_device()).type == "cpu":
        cause = (
            "is a build without CUDA" if torch.version.cuda is None else "finds no working driver"
        )
        raise RuntimeError(
            f"Ray gave this trial GPU {','.join(map(str, gpus))}, but torch {torch.__version__} "
            f"{cause}. Mend that on the workers, or train on CPUs with --gpus 0."
        )
    return device


def fast_dtype(device: torch.device) -> torch.dtype:
    """The half precision that ``device`` has hardware for. Emulating one is slower than fp32."""
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.bfloat16 if native else torch.float16
    if device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)():
        return torch.bfloat16
    return torch.float32


def fast_layout(device: torch.device, narrowest: int) -> torch.memory_format:
    """Channels last, unless that is unsafe for a network with so few channels in some layer.

    BatchNorm has given wrong results with it on MPS, and on a CPU torch crashes with it when a
    layer has fewer than four channels.
    """
    unsafe = device.type == "mps" or (device.type == "cpu" and narrowest < 4)
    return torch.contiguous_format if unsafe else torch.channels_last


def why_out_of_memory(error: Exception) -> str | None:
    """What to say if any device's allocator, or a library on it, ran out; else None."""
    known = isinstance(error, MemoryError | torch.OutOfMemoryError)
    if known or any(words in str(error) for words in OUT_OF_MEMORY):
        return "out of memory"
    return (
        "cuDNN found no engine, and is probably out of memory" if NO_ENGINE in str(error) else None
    )


def check_free_memory(device: torch.device, share: float) -> None:
    """Raise an error if others hold much of the ``share`` of a GPU that this process was given."""
    if device.type != "cuda":
        return
    try:
        free, total = torch.cuda.mem_get_info(device)
        amounts = f"only {free / 2**30:.1f} of its {total / 2**30:.1f} GiB are free"
    except RuntimeError:  # there is no room even for torch's context
        free, total, amounts = 0, 1, "nothing is free"
    if free < LEAST_FREE * min(share, 1) * total:
        others = "another program" if share >= 1 else "another program, or a trial that shares it,"
        raise RuntimeError(
            f"A network ran out of memory on GPU {os.environ.get('CUDA_VISIBLE_DEVICES', '0')} of "
            f"{socket.gethostname()}, because {others} holds that memory: {amounts}"
        )


def free_cache(device: torch.device) -> None:
    """Give back what torch keeps, since the worker goes on to another trial and may share a GPU."""
    gc.collect()
    if device.type != "cpu":
        getattr(torch, device.type).empty_cache()

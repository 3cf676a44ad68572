"""Joining a Ray cluster for a command, whose own output should not drown in Ray's."""

import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

import ray

from mmbo_tune.errors import InputError

# Ray's own reports of a lost worker or node, each a paragraph long.
LOSS_REPORTS = ("A worker died or was killed", "has been marked dead")
TUNE_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",
    "RAY_AIR_NEW_OUTPUT": "0",  # the newer output prints a banner at any verbosity
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_WARN_EXCESSIVE_EXPERIMENT_CHECKPOINT_SYNC_THRESHOLD_S": "0",
}


class _Remarks(io.TextIOBase):
    """Takes Ray's remarks off standard output, which is for results."""

    def write(self, text: str) -> int:
        if text.strip() and not any(report in text for report in LOSS_REPORTS):
            print(text.rstrip("\n"), file=sys.stderr)
        return len(text)


@contextmanager
def connected(address: str) -> Iterator[None]:
    """Join the cluster at an address or, for "local", run a Ray on this machine."""
    if address.startswith(("ray://", "http://", "https://")):
        raise InputError(
            f"Through {address} the search would run, and its results stay, out of reach. Run this "
            "on a node with --address auto, or send it there with: ray job submit -- COMMAND"
        )
    for name, value in TUNE_ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    if address == "local":
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    try:
        ray.init(address, include_dashboard=False, log_to_driver=False, logging_level=logging.ERROR)
    except (ConnectionError, ValueError) as error:
        raise InputError(f"Cannot reach Ray at {address}: {error}") from error
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)  # the command says what went wrong
    try:
        with redirect_stdout(_Remarks()):  # type: ignore[type-var]
            yield
    finally:
        ray.shutdown()

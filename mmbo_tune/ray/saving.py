"""The file that a searcher is saved in, and the formats of earlier releases."""

import math
from pathlib import Path
from typing import Any

from ray import cloudpickle

from mmbo_tune.errors import check_version
from mmbo_tune.ray.referee import Referee, Standing

#: The version of a saved searcher, and of its mark on a trial.
FORMAT_VERSION = 3


def write_state(path: str, state: dict[str, Any]) -> None:
    """Save a searcher's fields. Unlike plain pickle, this takes a space that holds a lambda."""
    Path(path).write_bytes(cloudpickle.dumps({**state, "_version": FORMAT_VERSION}))


def read_state(path: str) -> dict[str, Any]:
    """A saved searcher's fields, in the present format."""
    state = cloudpickle.loads(Path(path).read_bytes())
    check_version("This searcher", state.pop("_version"), FORMAT_VERSION)
    if "_referee" not in state:  # before format 3
        steps = state.pop("_last_steps").items()
        running = {trial_id: Standing(step, math.nan, {}) for trial_id, step in steps}
        state["_referee"] = Referee(running, passed=state.pop("_best_continuing"))
    return {"_evaluated": [], "_costs": (), **state}

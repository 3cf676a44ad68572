"""The tuning problems by name."""

from functools import lru_cache
from pathlib import Path

from mmbo_bench.tuning.folds import FOLDS, CrossValidated
from mmbo_bench.tuning.grids import DEFAULT_GRIDS, GRIDS, load_grid
from mmbo_bench.tuning.live import LIVE, LiveSweep
from mmbo_bench.tuning.task import Task
from mmbo_bench.tuning.taskset import RECORDED, RecordedRuns
from mmbo_bench.tuning.yahpo import SURROGATES, YahpoSurrogate

#: Names that stand for several problems.
GROUPS = {
    "grids": DEFAULT_GRIDS,
    "all-grids": GRIDS,
    "yahpo": SURROGATES,
    "lcbench": [name for name in SURROGATES if name.startswith("lcbench")],
    "taskset": RECORDED,
    "live": [LIVE],
    "folds": [FOLDS],
}
PROBLEMS = [*GRIDS, *SURROGATES, *RECORDED, LIVE, FOLDS]


def relatives_of(name: str) -> list[str]:
    """The problems of the same model on other data sets, where those share their parameters."""
    family = name.split("/")[0]
    return [p for p in [*GRIDS, *SURROGATES] if p != name and p.split("/")[0] == family]


@lru_cache(maxsize=2)
def load_task(name: str, data: Path | None = None) -> Task:
    """One of ``PROBLEMS``. ``data`` is the folder of the user's clones."""
    if name in SURROGATES:
        return YahpoSurrogate(name, data)
    if name in RECORDED:
        return RecordedRuns(name, data)
    if name == FOLDS:
        return CrossValidated()
    return LiveSweep() if name == LIVE else load_grid(name)

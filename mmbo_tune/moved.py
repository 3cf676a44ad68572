"""Keeps the module paths of earlier releases alive. Their pickles name them."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_LEFT_STUDY = {
    "space": "parameter space bounds",
    "trials": "history ledger reader learning costs stored labels limits",
    "samplers": "base_sampler multimodal joint_posterior grid_chooser independent claims peers",
    "results": "optima alternatives reasons surroundings",
    "cli": "remarks",
}
#: For each old module, those that now hold its names.
HOMES = {
    **{
        f"study.{name}": [f"{package}.{name}"]
        for package, names in _LEFT_STUDY.items()
        for name in names.split()
    },
    "study": [],
    "study.optima": ["results.optima", "results.analysis", "results.rows"],
    "study.alternatives": ["results.alternatives", "results.rows"],
    "study.stored": ["trials.stored", "trials.storage"],
    "search.grid": ["samplers.grid"],
    "search.domain": ["domain.domain", "domain.axes"],
    "search.pool": ["domain.pool"],
    **{f"model.{n}": [f"domain.{n}"] for n in ("axes", "conditions", "domain", "pool", "rules")},
    "replay.table": ["tables.table"],
}


def _look_up(homes: Sequence[str], name: str) -> Any:
    for home in () if name.startswith("__") else homes:
        if hasattr(module := import_module(f"mmbo_tune.{home}"), name):
            return getattr(module, name)
    raise AttributeError(name)


class _Forwarder(MetaPathFinder, Loader):
    """Makes an old module when it is imported, and has it forward each name to its new home."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "mmbo_tune" or old not in HOMES:
            return None
        return ModuleSpec(name, self, is_package=not HOMES[old])

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, HOMES[module.__name__.partition(".")[2]])


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.insert(0, _Forwarder())

"""Keeps alive the module paths that the pickles of earlier releases name."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: For each old module, those that now hold its names.
HOMES: dict[str, list[str]] = {
    "study": [],
    "study.stored": ["trials.stored"],
    **{f"study.{name}": [f"space.{name}"] for name in ("parameter", "space")},
    **{f"study.{n}": [f"samplers.{n}"] for n in ("grid_chooser", "joint_posterior", "multimodal")},
    "search.grid": ["samplers.grid"],
    "search.domain": ["domain.domain", "domain.axes"],
    "search.pool": ["domain.pool"],
    **{f"model.{name}": [f"domain.{name}"] for name in ("axes", "domain", "pool", "rules")},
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

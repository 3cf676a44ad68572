"""Opens the pickles of earlier releases, which name inner classes that have since moved or gone.

Such a class is read as a ``Retired`` object, which only holds its fields. The public object around
it then takes its options from those. Today's pickles name public classes alone.
"""

import sys
from functools import cache
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: The modules that those pickles name, by package.
OLD_MODULES = {
    "study": ("grid_chooser", "joint_posterior", "multimodal", "parameter", "space", "stored"),
    "search": ("domain", "grid", "pool"),
    "model": ("axes", "domain", "pool", "rules"),
    "domain": ("axes", "domain", "pool", "rules"),
    "samplers": ("earlier", "grid", "grid_chooser"),
    "trials": ("budget", "stored"),
    "results": ("settling",),
}
_PUBLIC = ("JointPosteriorSampler", "MultimodalSampler", "StopWhenSettled")


class Retired:
    """The fields of an object whose class is gone."""


@cache
def _class_named(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    if name == "ListedSpace":
        return import_module("mmbo_tune.space.space").ListedSpace
    return (
        getattr(import_module("mmbo_tune"), name) if name in _PUBLIC else type(name, (Retired,), {})
    )


class _Finder(MetaPathFinder, Loader):
    """Makes an old module when it is imported. Python asks only if there is no such file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        root, package, module = [*name.split("."), "", ""][:3]
        known = root == "mmbo_tune" and package in OLD_MODULES
        if not known or module not in ("", *OLD_MODULES[package]):
            return None
        return ModuleSpec(name, self, is_package=not module)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _class_named


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.append(_Finder())


def with_plain_options(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of a sampler of versions 1 to 5, as version 6 has them."""
    emptied, settings = state.pop("_emptied", ()), vars(state.pop("_settings"))
    state["_given"] = {
        name: value
        for name, value in settings.items()
        if value is not None and (value or name in ("threshold", "bans", *emptied))
    }
    budget, lifted = state.get("_budget"), "budget" in emptied
    state["_budget"] = {budget.name: budget.amount} if budget else {} if lifted else None
    state["_starts"] = tuple((start.study, start.params) for start in state.get("_starts", ()))
    if method := state.get("_method"):
        state["_method"] = vars(method)
        state["_method"] |= vars(state["_method"].pop("criterion"))
    return state

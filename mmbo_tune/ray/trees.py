"""Configurations as trees of dictionaries, lists and tuples."""

import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

Path: TypeAlias = tuple[Any, ...]

# Tune hides every value but plain numbers and text behind a pair that starts with one of these.
HIDDEN, SAMPLED = "__ref_ph", "__fn_ph"


def is_placeholder(value: object) -> bool:
    """Whether a value is Tune's stand-in for an object or for ``sample_from``."""
    return (
        type(value) is tuple
        and len(value) == 2
        and isinstance(value[0], str)
        and value[0] in (HIDDEN, SAMPLED)
    )


def hidden_objects() -> dict[str, Any]:
    """What each of Tune's placeholders stands for, by its hash.

    Tune tells a searcher only with the first result, which is too late to name or order choices.
    Until then its table is a variable of the calling ``tune.run``. Empty if that is not found.
    """
    frame = inspect.currentframe()
    while frame and "placeholder_resolvers" not in frame.f_code.co_varnames:
        frame = frame.f_back
    groups = frame.f_locals.get("placeholder_resolvers", {}).values() if frame else ()
    return {
        r.hash: r.resolve() for group in groups for r in group if getattr(r, "TOKEN", "") == HIDDEN
    }


def branches(tree: Any) -> list[tuple[Any, Any]]:
    """Each key or index with its subtree; none for a leaf."""
    if isinstance(tree, Mapping):
        return list(tree.items())
    return (
        list(enumerate(tree)) if isinstance(tree, list | tuple) and not is_placeholder(tree) else []
    )


def leaves(tree: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Every leaf, with the keys that lead to it."""
    if not branches(tree):
        yield path, tree
    for key, subtree in branches(tree):
        yield from leaves(subtree, (*path, key))


def mapped(tree: Any, change: Callable[[Path, Any], Any], path: Path = ()) -> Any:
    """A tree of the same shape, with each leaf changed."""
    if not branches(tree):
        return change(path, tree)
    items = {key: mapped(subtree, change, (*path, key)) for key, subtree in branches(tree)}
    return (
        items
        if isinstance(tree, Mapping)
        else (list if isinstance(tree, list) else tuple)(items.values())
    )


def at(tree: Any, path: Path) -> list[Any]:
    """The subtree at a path, in a list that is empty if there is none."""
    if not path:
        return [tree]
    found = [subtree for key, subtree in branches(tree) if key == path[0]]
    return at(found[0], path[1:]) if found else []


def native(value: Any) -> Any:
    """A NumPy number as Python's own."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def label_of(value: Any) -> str:
    """A short text for any value, which is the same in every process."""
    if branches(value):
        parts = [f"{k!r}: " * isinstance(value, Mapping) + label_of(v) for k, v in branches(value)]
        return (
            "{%s}" if isinstance(value, Mapping) else "[%s]" if isinstance(value, list) else "(%s)"
        ) % ", ".join(parts)
    name = getattr(value, "__name__", None)
    return name if isinstance(name, str) else repr(native(value)).split(" at 0x")[0][:200]


def as_json(tree: Any) -> Any:
    """The tree as JSON holds it, with text for what it cannot."""
    if isinstance(tree, Mapping):
        return {
            key if isinstance(key, str) else label_of(key): as_json(v) for key, v in tree.items()
        }
    if isinstance(tree, list | tuple):
        return list(map(as_json, tree))
    try:
        return json.loads(json.dumps(native(tree), allow_nan=False))
    except (TypeError, ValueError):
        return label_of(tree)

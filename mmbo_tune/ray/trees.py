"""Configurations as trees of dictionaries, lists and tuples."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from mmbo_tune.ray.driver import HIDDEN, SAMPLED, hidden_objects
from mmbo_tune.text.labels import label_of, native

Path: TypeAlias = tuple[Any, ...]


def is_placeholder(value: Any) -> bool:
    """Whether a value is Tune's stand-in for an object or for ``sample_from``."""
    is_pair = type(value) is tuple and len(value) == 2
    return is_pair and isinstance(value[0], str) and value[0] in (HIDDEN, SAMPLED)


def revealed(tree: Any) -> Any:
    """The tree with each placeholder replaced by its object, where that can be found."""
    hidden = hidden_objects()
    return mapped(tree, lambda _, x: native(hidden.get(x[1], x)) if is_placeholder(x) else x)


def branches(tree: Any) -> list[tuple[Any, Any]]:
    """Each key or index with its subtree; none for a leaf."""
    if isinstance(tree, Mapping):
        return list(tree.items())
    is_sequence = isinstance(tree, list | tuple) and not is_placeholder(tree)
    return list(enumerate(tree)) if is_sequence else []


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
    kind = list if isinstance(tree, list) else tuple
    return items if isinstance(tree, Mapping) else kind(items.values())


def at(tree: Any, path: Path) -> list[Any]:
    """The subtree at a path, in a list that is empty if there is none."""
    if not path:
        return [tree]
    found = [subtree for key, subtree in branches(tree) if key == path[0]]
    return at(found[0], path[1:]) if found else []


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

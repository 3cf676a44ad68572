"""Texts that stand for choices which a storage cannot hold, such as classes and lists."""

from collections.abc import Mapping
from typing import Any

# A label is cut after this many characters.
LONGEST = 200


def native(value: Any) -> Any:
    """A NumPy number as Python's own."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def is_plain(value: Any) -> bool:
    """Whether a storage gives the value back as it was."""
    return value is None or isinstance(value, int | float | str)


def label_of(value: Any) -> str:
    """A short text for any value, which is the same in every process."""
    if isinstance(value, Mapping) and value:
        return "{" + ", ".join(f"{key!r}: {label_of(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple) and value:
        inner = ", ".join(map(label_of, value))
        return f"[{inner}]" if isinstance(value, list) else f"({inner})"
    name = getattr(value, "__name__", None)
    return name if isinstance(name, str) else repr(native(value)).split(" at 0x")[0][:LONGEST]


def label_for(value: Any) -> Any:
    """What a study holds for a value: the value itself if it is plain, and otherwise its label."""
    return native(value) if is_plain(native(value)) else label_of(value)


def is_same(a: Any, b: Any) -> bool:
    """Whether two values are one choice. ``==`` would fail on arrays, and take 1.0 for 1."""
    return a is b or (type(native(a)) is type(native(b)) and repr(native(a)) == repr(native(b)))


def labels_for(value: Any, choices: Mapping[Any, Any]) -> list[Any]:
    """The labels of the ``choices`` that are this value. That of the very object comes first."""
    found = [label for label, choice in choices.items() if is_same(choice, value)]
    return sorted(found, key=lambda label: choices[label] is not value)


def distinct(labels: list[Any]) -> list[Any]:
    """The labels, each with its number in front if any two are the same."""
    if len(set(labels)) == len(labels):
        return labels
    return [f"{index}: {label}" for index, label in enumerate(labels)]

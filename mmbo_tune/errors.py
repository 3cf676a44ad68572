"""The errors and the log that are meant for the user. Commands print errors with no traceback."""

import logging
import sys
from collections.abc import Collection, Set
from importlib.util import find_spec
from math import inf, isfinite
from numbers import Integral, Real

from mmbo_tune.text.passwords import without_passwords

#: A child of Optuna's logger, so that ``optuna.logging.set_verbosity`` holds for it too.
logger = logging.getLogger("optuna.mmbo_tune")


class InputError(ValueError):
    """A mistake in the user's options or data. Its message has no secret of a URL."""

    def __init__(self, message: str = "") -> None:
        super().__init__(without_passwords(message))


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require_extra(extra: str, *modules: str) -> None:
    """Raise an error that carries the install command unless all of ``modules`` are installed."""
    # A module that is loaded may have no spec to find.
    missing = [name for name in modules if not (sys.modules.get(name) or find_spec(name))]
    if missing:
        raise MissingExtraError(
            f"Not installed: {', '.join(missing)}. "
            f'In a clone of mmbo-tune, run: pip install ".[{extra}]"'
        )


def check_number(
    name: str, value: object, *, above: float = -inf, least: float = -inf, most: float = inf
) -> None:
    """Refuse an option, by name, unless it is a finite number in the given range."""
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if float(value) <= above:
        raise InputError(f"{name} must be above {above:g}, not {value!r}.")
    if float(value) < least:
        raise InputError(f"{name} must be at least {least:g}, not {value!r}.")
    if float(value) > most:
        raise InputError(f"{name} must be at most {most:g}, not {value!r}.")


def check_integer(name: str, value: object, *, least: int) -> None:
    """Refuse an option, by name, unless it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {value!r}.")


def check_version(what: object, version: int, known: int) -> None:
    """Refuse something that is stored in a later format than the last ``known`` one."""
    if version > known:
        raise InputError(f"{what} was written by a newer mmbo-tune. Upgrade to read it.")


def names_of(option: str, names: Collection[str]) -> tuple[str, ...]:
    """Check an option that lists names, and give each once."""
    if (
        isinstance(names, str)
        or not isinstance(names, Collection)
        or not all(isinstance(n, str) for n in names)
    ):
        raise InputError(f"{option} must be a list of names, not {names!r}.")
    return tuple(sorted(names) if isinstance(names, Set) else dict.fromkeys(names))

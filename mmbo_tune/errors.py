"""Errors whose message is meant for the user. The command line prints them without a traceback."""

from importlib.util import find_spec


class InputError(ValueError):
    """A mistake in the user's options or data."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require_extra(extra: str, *modules: str) -> None:
    """Raise an error that carries the install command unless all of ``modules`` are installed."""
    missing = [module for module in modules if find_spec(module) is None]
    if missing:
        raise MissingExtraError(
            f"This needs {' and '.join(missing)}. "
            f'In a clone of mmbo-tune, run: pip install ".[{extra}]"'
        )

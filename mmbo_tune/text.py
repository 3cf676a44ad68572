"""Users' names and values as text that stays text."""

import unicodedata
from collections.abc import Iterable
from itertools import islice

from mmbo_tune.errors import InputError
from mmbo_tune.passwords import without_passwords

MOST_LISTED = 12
#: What stands for the integer 1 in a column that also has 1.0, with another meaning.
ONE_AS_COUNT = "1 (count)"
# Python calls these unprintable, but Persian, Japanese and emoji are written with them.
_JOINERS_AND_SPACES = frozenset("\u200c\u200d\u3000\u00a0\u202f")


def printable(text: object) -> str:
    """Spell out control characters, which a terminal would obey, and mask passwords."""
    if (masked := without_passwords(str(text))).isprintable():
        return masked
    return "".join(
        c if c.isprintable() or c in _JOINERS_AND_SPACES else ascii(c)[1:-1] for c in masked
    )


def brief(value: object) -> str:
    """A value for people to read: floats get five significant digits."""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.5g}"
    return printable(value)


def listing(items: Iterable[object]) -> str:
    """Items joined by commas; a long list is cut short, with a count of the rest."""
    rest = iter(items)
    shown = ", ".join(map(str, islice(rest, MOST_LISTED)))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def key_of(name: str) -> str:
    """A name without its letter case and stray spaces, and with its accents composed."""
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def find_column(wanted: str, names: Iterable[str], prefixes: Iterable[str] = ()) -> str:
    """The column that the user means, whatever its case, with or without a tool's prefix."""
    if wanted in (names := list(names)):
        return wanted
    by_key = {key_of(name): name for name in names}
    for prefix in ("", *prefixes):
        if prefix + key_of(wanted) in by_key:
            return by_key[prefix + key_of(wanted)]
    raise InputError(f"There is no column {wanted!r}. Columns: {listing(by_key.values())}.")

"""Users' names and values as text that stays text."""

import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import islice

from mmbo_tune.errors import InputError
from mmbo_tune.text.labels import label_of
from mmbo_tune.text.numbers import DIGITS, RESULT_DIGITS, Figures
from mmbo_tune.text.passwords import without_passwords

MOST_LISTED = 12
#: The space between two columns of a table.
GAP = "  "
#: What stands for the integer 1 in a column that also has 1.0, with another meaning.
ONE_AS_COUNT = "1 (count)"
# Python calls these unprintable, but Persian, Japanese and emoji are written with them.
_JOINERS_AND_SPACES = frozenset("\u200c\u200d\u3000\u00a0\u202f")


def printable(text: object, *, exact: bool = False) -> str:
    """Spell out control characters, which a terminal would obey. Mask secrets, unless ``exact``."""
    if (masked := str(text) if exact else without_passwords(str(text))).isprintable():
        return masked
    return "".join(
        c if c.isprintable() or c in _JOINERS_AND_SPACES else ascii(c)[1:-1] for c in masked
    )


def column_of(
    values: Sequence[object], choices: Iterable[object] = (), digits: int = DIGITS
) -> list[str]:
    """The values of one parameter or attribute, with the floats all written alike.

    Text is quoted if it would be invisible, or would look like another of the ``choices``.
    """
    floats = [value for value in values if isinstance(value, float) and value == value]
    figures = replace(Figures.exact(floats, digits), grouped=False)
    lookalikes = {"", *(str(choice) for choice in choices if not isinstance(choice, str))}

    def text(value: object) -> str:
        if isinstance(value, str) and (value in lookalikes or value != value.strip(" ")):
            return f'"{printable(value)}"'
        if hasattr(value, "__name__"):  # its own text has brackets and more
            return printable(label_of(value))
        return figures(value) or "nan" if isinstance(value, float) else printable(value)

    return list(map(text, values))


def shown(value: object) -> str:
    """One value of a parameter."""
    return column_of([value])[0]


def brief(value: object) -> str:
    """One value, with as many digits as a result gets."""
    return column_of([value], digits=RESULT_DIGITS)[0]


def listing(items: Iterable[object]) -> str:
    """Items joined by commas; a long list is cut short, with a count of the rest."""
    rest = iter(items)
    shown = ", ".join(map(str, islice(rest, MOST_LISTED)))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown


def joined(words: Sequence[str]) -> str:
    """Words as a phrase: "a", "a and b", "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def table_lines(rows: Sequence[Sequence[str]], left: Collection[int] = ()) -> list[str]:
    """A table of plain text, ruled under its first row. Only ``left`` columns are set left."""
    from rich.console import Console
    from rich.rule import Rule
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, len(GAP), 0, 0))
    for index in range(len(rows[0])):
        table.add_column(justify="left" if index in left else "right", no_wrap=True)
    table.add_row(*map(Text, rows[0]))
    table.add_row(*[Rule(characters="-")] * len(rows[0]))
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    lines = Console(width=10**7).render_lines(table, pad=False)
    return ["".join(segment.text for segment in line).rstrip() for line in lines]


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

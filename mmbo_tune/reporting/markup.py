"""Users' text as HTML in which no word is broken or turned round, and the room that it takes."""

import re
from collections.abc import Iterable

from markupsafe import Markup, escape
from rich.cells import cell_len

from mmbo_tune.text.words import printable

_LETTER = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff]"
_WORD = rf"{_LETTER}(?:{_LETTER}|[\w\u200c\u200d])*"
#: Words that are written from right to left. Unless isolated, they reorder the figures beside them.
RIGHT_TO_LEFT = rf"{_WORD}(?: {_WORD})*"
# A longer word than this may be broken, since it would fit no column.
LONGEST_WORD = 40
# Widths in ems, for the widest of the usual fonts.
LETTER, CAPITAL = 0.66, 0.9


def _words(text: str) -> list[str]:
    """The pieces between which a line may break."""
    return re.split(r"(?<=[ =])", text)


def _unbroken(word: str) -> Markup:
    if len(word) > LONGEST_WORD:
        return Markup('<span class="long">{}</span>').format(word)
    if re.search(r"[^\w\s.,:=%()']\S", word):  # a browser would break it, as after a hyphen
        whole, space = word.rstrip(" "), " " if word.endswith(" ") else ""
        return Markup('<span class="whole">{}</span>{}').format(whole, space)
    return escape(word)


def marked_up(value: object) -> Markup:
    """A value's text, masked and escaped."""
    parts = re.split(f"({RIGHT_TO_LEFT})", printable(value))
    html = (
        Markup("<bdi>{}</bdi>").format(part)
        if index % 2
        else Markup().join(map(_unbroken, _words(part)))
        for index, part in enumerate(parts)
    )
    return Markup().join(html)


def least_width(texts: Iterable[str]) -> float:
    """The width in ems of the longest word in these texts, as far as it cannot be broken."""
    words = (word.strip() for text in texts for word in text.split(" "))
    return max(
        LETTER * cell_len(word) + (CAPITAL - LETTER) * sum(map(str.isupper, word))
        for word in (word[:LONGEST_WORD] for word in words)
    )
